package mysql

import (
	"cmp"
	"context"
	"database/sql/driver"
	"errors"
	"io"
	"strings"
	"time"
)

// driverConn is what this package needs of the driver's connections.
type driverConn interface {
	driver.ExecerContext
	driver.QueryerContext
	driver.SessionResetter
	io.Closer
}

// A conn is a connection to the server. Its errors are the driver's.
type conn struct {
	driver driverConn
	node   *node
	// release keeps [node.cut] from holding on to a closed connection.
	release   func() bool
	idleSince time.Time
}

// stale reports whether the server may be about to close an idle connection.
func (c *conn) stale() bool { return time.Since(c.idleSince) > maxIdle }

// exec sends statements in one packet. The server stops at the first that fails.
func (c *conn) exec(ctx context.Context, sql string) error {
	_, err := c.driver.ExecContext(ctx, sql, nil)
	return err
}

// query sends statements in one packet, and calls read at the first result set.
func (c *conn) query(ctx context.Context, sql string, read func(driver.Rows) error) (err error) {
	rows, err := c.driver.QueryContext(ctx, sql, nil)
	if err != nil {
		return err
	}
	defer func() { err = cmp.Or(err, rows.Close()) }() // After a panic too, so that a rollback can follow.
	return read(rows)
}

// pairs runs a query whose rows are a name and a value, both text.
func (c *conn) pairs(ctx context.Context, sql string) (map[string]string, error) {
	pairs := make(map[string]string)
	err := c.query(ctx, sql, func(rows driver.Rows) error {
		return eachRow(rows, make([]driver.Value, 2), func(row []driver.Value) error {
			name, _ := row[0].([]byte)
			value, _ := row[1].([]byte)
			pairs[string(name)] = string(value)
			return nil
		})
	})
	return pairs, err
}

// warnings returns what the server has to add about the last statement, which is where
// NDB's own errors are. It is empty if the server cannot be asked.
func (c *conn) warnings(ctx context.Context) string {
	var messages []string
	_ = c.query(ctx, "SHOW WARNINGS", func(rows driver.Rows) error {
		return eachRow(rows, make([]driver.Value, 3), func(row []driver.Value) error {
			message, _ := row[2].([]byte)
			messages = append(messages, string(message))
			return nil
		})
	})
	return strings.Join(messages, "; ")
}

func (c *conn) close() {
	c.release()
	_ = c.driver.Close() // the server cleans up after a goodbye that fails
}

// eachRow reads the rest of a result set, each row in turn into row.
func eachRow(rows driver.Rows, row []driver.Value, visit func([]driver.Value) error) error {
	for {
		err := rows.Next(row)
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err == nil {
			err = visit(row)
		}
		if err != nil {
			return err
		}
	}
}
