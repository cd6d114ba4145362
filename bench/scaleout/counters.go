package main

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"strconv"

	"github.com/go-sql-driver/mysql"

	"herdfs/internal/mysqlurl"
)

// A figure is something that is counted, and reported for each operation.
type figure int

const (
	statements figure = iota
	commits
	rowsRead
	rowsWritten
	lockWaits
	namenodeCPU // in microseconds
	databaseCPU
	figures
)

// counts has a number for each figure.
type counts [figures]float64

// The status variables that add up to each figure, over all SQL nodes.
var (
	innoDBStatus = map[string]figure{
		"Questions": statements, "Com_commit": commits, "Innodb_rows_read": rowsRead, "Innodb_row_lock_waits": lockWaits,
		"Innodb_rows_inserted": rowsWritten, "Innodb_rows_updated": rowsWritten, "Innodb_rows_deleted": rowsWritten,
	}
	ndbStatus = map[string]figure{"Questions": statements, "Com_commit": commits, "Ndb_api_read_row_count": rowsRead}
)

// dataNodeSQL has the figures that only NDB's data nodes know, for the tables of one database.
// Every replica of a fragment counts its writes.
var dataNodeSQL = map[figure]string{
	rowsWritten: "SELECT SUM(n) FROM (SELECT MAX(tot_key_inserts + tot_key_updates + tot_key_writes + tot_key_deletes) AS n" +
		" FROM ndbinfo.operations_per_fragment WHERE LOCATE(?, fq_name) = 1 GROUP BY fq_name, fragment_num) AS fragments",
	lockWaits: "SELECT SUM(ex_wait_ok + ex_wait_fail + sh_wait_ok + sh_wait_fail) FROM ndbinfo.locks_per_fragment WHERE LOCATE(?, fq_name) = 1",
}

// counters reads a database's own counts.
type counters struct {
	servers  []*sql.DB
	database string
	ndb      bool
}

func openCounters(location string, ndb bool) (*counters, error) {
	u, err := mysqlurl.Parse(location)
	if err != nil {
		return nil, err
	}
	c := &counters{database: u.Database, ndb: ndb}
	for _, addr := range u.Addrs {
		connector, err := mysql.NewConnector(u.Config(addr))
		if err != nil {
			return nil, errors.Join(err, c.close())
		}
		c.servers = append(c.servers, sql.OpenDB(connector))
	}
	return c, nil
}

func (c *counters) close() (err error) {
	for _, db := range c.servers {
		err = errors.Join(err, db.Close())
	}
	return err
}

// read returns the totals so far, all but those of CPU.
func (c *counters) read(ctx context.Context) (total counts, _ error) {
	variables := innoDBStatus
	if c.ndb {
		variables = ndbStatus
		for f, query := range dataNodeSQL {
			if err := c.servers[0].QueryRowContext(ctx, query, c.database+"/").Scan(&total[f]); err != nil {
				return total, fmt.Errorf("read the data nodes' counters: %w", err)
			}
		}
	}
	for _, db := range c.servers {
		if err := total.addStatus(ctx, db, variables); err != nil {
			return total, fmt.Errorf("read a server's status: %w", err)
		}
	}
	return total, nil
}

func (total *counts) addStatus(ctx context.Context, db *sql.DB, variables map[string]figure) (err error) {
	rows, err := db.QueryContext(ctx, "SHOW GLOBAL STATUS")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, rows.Close()) }()
	found := 0
	for rows.Next() {
		var name, text string
		if err := rows.Scan(&name, &text); err != nil {
			return err
		}
		if f, wanted := variables[name]; wanted {
			value, err := strconv.ParseFloat(text, 64)
			if err != nil {
				return err
			}
			total[f], found = total[f]+value, found+1
		}
	}
	if err := rows.Err(); err != nil || found == len(variables) {
		return err
	}
	return fmt.Errorf("it has only %d of the %d variables that are needed", found, len(variables))
}
