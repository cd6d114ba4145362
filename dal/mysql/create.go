package mysql

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"herdfs/dal"
)

const (
	rivalPoll = 100 * time.Millisecond
	// rivalPatience is how long another creator may add no table before its work
	// is taken over. A table takes NDB a second or two.
	rivalPatience = 5 * time.Second
	// maxYields is how often a creator gives way to others.
	maxYields = 50
)

// A creation makes the tables that a database lacks, and gives way to anyone else
// who is making them.
//
// It never says IF NOT EXISTS of a table: MySQL 8.4.2 can crash on that while
// another SQL node creates the same one.
type creation struct {
	*Store
	// missing are the tables that are not known to exist.
	missing []*table
}

func (s *Store) createTables(ctx context.Context) error {
	c := &creation{Store: s, missing: slices.Clone(s.schema.tables)}
	if s.engine == ndb {
		c.missing = slices.Insert(c.missing, 0, s.schema.probe)
	}
	for yields := 0; ; yields++ {
		err := s.pool.use(ctx, func(conn *conn) error { return c.create(ctx, conn) })
		if contested := hasCode(err, codeTableExists, codeNoTablespace) || errors.Is(err, dal.ErrConflict); !contested || yields == maxYields {
			return err
		}
		if err := c.yield(ctx); err != nil {
			return err
		}
	}
}

func (c *creation) create(ctx context.Context, conn *conn) error {
	found, err := c.refresh(ctx, conn)
	if err == nil && found == 0 {
		err = conn.exec(ctx, "CREATE DATABASE IF NOT EXISTS "+quote(c.schema.database))
	}
	for err == nil && len(c.missing) > 0 {
		// A table that exists may take a while to be listed on this SQL node.
		if err = c.createTable(ctx, conn, c.missing[0]); err == nil || hasCode(err, codeTableExists) {
			c.missing = c.missing[1:]
		}
	}
	if err == nil && c.engine == ndb {
		err = c.fillProbe(ctx, conn)
	}
	return err
}

// createTable tries the table before its tablespace, because only that way of learning
// whether there is one needs no further privilege.
func (c *creation) createTable(ctx context.Context, conn *conn, t *table) error {
	err := conn.exec(ctx, t.definition(c.engine))
	if !hasCode(err, codeNoTablespace) {
		return err
	}
	if err := createTablespace(ctx, conn); err != nil {
		return err
	}
	return conn.exec(ctx, t.definition(c.engine))
}

// refresh strikes off the tables that the database has, and returns their number.
func (c *creation) refresh(ctx context.Context, conn *conn) (int, error) {
	found, err := c.schema.engines(ctx, conn)
	c.missing = slices.DeleteFunc(c.missing, func(t *table) bool { return found[t.Name] != "" })
	return len(found), err
}

// yield waits until no table is missing, or none has appeared for a while.
func (c *creation) yield(ctx context.Context) error {
	for progress := time.Now(); len(c.missing) > 0 && time.Since(progress) < rivalPatience; {
		before := len(c.missing)
		if err := sleep(ctx, rivalPoll); err != nil {
			return err
		}
		err := c.pool.use(ctx, func(conn *conn) error {
			_, err := c.refresh(ctx, conn)
			return err
		})
		if err != nil {
			return fmt.Errorf("wait for another creator: %w", err)
		}
		if len(c.missing) < before {
			progress = time.Now()
		}
	}
	return nil
}

// engines returns the engine of each table that the database has.
func (s *schema) engines(ctx context.Context, c *conn) (map[string]string, error) {
	// The name holds no quote or backslash: see [mysqlurl.URL].
	return c.pairs(ctx, "SELECT table_name, engine FROM information_schema.tables WHERE table_schema='"+s.database+"'")
}
