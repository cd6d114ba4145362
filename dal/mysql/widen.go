package mysql

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"herdfs/dal"
)

// alterPatience is how long an ALTER TABLE waits for the transactions that use its table, and
// then how long it stands back. Every statement on the table queues behind it meanwhile.
const alterPatience = time.Second

// addColumns gives each table the value columns that it lacks. Anyone else may be adding
// them too. It never copies a table, and statements that name only the old columns go on.
func (s *Store) addColumns(ctx context.Context) error {
	for tries := 0; ; tries++ {
		err := s.pool.use(ctx, func(c *conn) error { return s.widen(ctx, c) })
		if contested := hasCode(err, codeColumnExists) || errors.Is(err, dal.ErrConflict); !contested || tries == maxYields {
			return err
		}
		if err := sleep(ctx, alterPatience); err != nil {
			return err
		}
	}
}

func (s *Store) widen(ctx context.Context, c *conn) error {
	// The name holds no quote or backslash: see [mysqlurl.URL].
	found, err := c.pairs(ctx, "SELECT CONCAT(table_name,'.',column_name), data_type FROM information_schema.columns"+
		" WHERE table_schema='"+s.schema.database+"'")
	if err != nil {
		return err
	}
	for _, t := range s.schema.tables {
		has := func(column dal.Column) bool { return found[t.Name+"."+column.Name] != "" }
		missing := slices.DeleteFunc(slices.Clone(t.Values), has)
		// A table that is not listed yet has only just been made, by another SQL node.
		if len(missing) == 0 || !has(t.Key[0]) {
			continue
		}
		if err := alter(ctx, c, t.widening(missing, s.engine)); err != nil {
			return fmt.Errorf("add the column %s.%s: %w", t.Name, missing[0].Name, err)
		}
	}
	return nil
}

func alter(ctx context.Context, c *conn, sql string) error {
	const setWait = "SET SESSION lock_wait_timeout=%v;"
	err := c.exec(ctx, fmt.Sprintf(setWait, alterPatience.Seconds())+sql)
	if hasCode(err, codeLockTimeout) {
		err = fmt.Errorf("a long transaction, such as a backup, is using the table: %w", err)
	}
	return cmp.Or(err, c.exec(ctx, fmt.Sprintf(setWait, tableLockTimeout.Seconds())))
}

// widening returns the statement that adds columns. InnoDB does that instantly. NDB does it
// in place only for a column that is in memory, dynamic, and null by default, so null reads
// as zero. It is told to fail rather than copy: other SQL nodes would write to the original.
func (t *table) widening(columns []dal.Column, e engine) string {
	var changes []string
	for _, column := range columns {
		if e == ndb {
			changes = append(changes, "ADD COLUMN "+nameAndType(column)+" NULL COLUMN_FORMAT DYNAMIC STORAGE MEMORY")
		} else {
			changes = append(changes, "ADD COLUMN "+columnDefinition(column))
		}
	}
	if e == ndb {
		changes = append(changes, "ALGORITHM=INPLACE")
	}
	return "ALTER TABLE " + t.name + " " + strings.Join(changes, ", ")
}
