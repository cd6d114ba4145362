package mysql

import (
	"context"
	"errors"
	"fmt"
	"strings"

	gomysql "github.com/go-sql-driver/mysql"

	"herdfs/dal"
)

// NDB keeps a disk-data table in a tablespace, which logs to the cluster's one logfile
// group. Neither belongs to a database, so all stores in a cluster share them, and none
// ever drops them.
const (
	tablespace = "herdfs"
	// logfileGroup is made only if the cluster has none.
	logfileGroup = "herdfs_undo"

	logfileGroupSQL = "CREATE LOGFILE GROUP " + logfileGroup +
		" ADD UNDOFILE 'herdfs_undo_1.log' INITIAL_SIZE=256M UNDO_BUFFER_SIZE=16M ENGINE=NDB"
	tablespaceRemedy = "delete small files, or run ALTER TABLESPACE " + tablespace +
		" ADD DATAFILE 'a_new_name.dat' INITIAL_SIZE=4G"

	// outOfExtents is NDB's word that a tablespace is full.
	outOfExtents = "Got error 1601 "
)

func tablespaceSQL(group string) string {
	return "CREATE TABLESPACE " + tablespace + " ADD DATAFILE 'herdfs_1.dat' USE LOGFILE GROUP " + group +
		" INITIAL_SIZE=512M ENGINE=NDB"
}

// createTablespace succeeds too if somebody else gets there first.
func createTablespace(ctx context.Context, c *conn) error {
	group, err := ensureLogfileGroup(ctx, c)
	if err != nil {
		return adviseTablespace(err, logfileGroupSQL+"; "+tablespaceSQL(logfileGroup)+
			"; (if the cluster has a logfile group already, only the second, with that group's name)")
	}
	if _, err := ensureDiskObject(ctx, c, "type='Tablespace' AND name='"+tablespace+"'", tablespaceSQL(group)); err != nil {
		return adviseTablespace(err, tablespaceSQL(group)+";")
	}
	return nil
}

// ensureLogfileGroup returns the group's quoted name.
func ensureLogfileGroup(ctx context.Context, c *conn) (string, error) {
	name, err := ensureDiskObject(ctx, c, "type='Log file group'", logfileGroupSQL)
	return quote(name), err
}

// ensureDiskObject returns the name of the object in ndbinfo.files that meets condition,
// and runs ddl first if there is none. A creator that has lost a race gets the same code
// as one that has failed, so it looks again.
func ensureDiskObject(ctx context.Context, c *conn, condition, ddl string) (string, error) {
	find := func() (string, error) {
		found, err := c.pairs(ctx, "SELECT 'name', name FROM ndbinfo.files WHERE "+condition)
		return found["name"], err
	}
	if name, err := find(); name != "" || err != nil {
		return name, err
	}
	failure := c.exec(ctx, ddl)
	if hasCode(failure, codeCreateFailed) {
		failure = fmt.Errorf("%w (%s)", failure, c.warnings(ctx))
	}
	if name, err := find(); name != "" || failure == nil {
		return name, err
	}
	return "", failure
}

func adviseTablespace(err error, sql string) error {
	return fmt.Errorf("small files need the tablespace %s, which could not be created: %w. "+
		"Grant the account CREATE TABLESPACE ON *.*, %s, or have an administrator run: %s", tablespace, err, gaugeGrants, sql)
}

// blameTablespace turns the error of c's last statement into [dal.ErrBulkFull], if that is
// what it was. The error itself is the same as for a lack of memory, and may name any table.
func blameTablespace(ctx context.Context, c *conn, err error) error {
	if server, ok := errors.AsType[*gomysql.MySQLError](err); ok && isFull(server) && strings.Contains(c.warnings(ctx), outOfExtents) {
		return fmt.Errorf("%w: the tablespace %s has no free extent: %s", dal.ErrBulkFull, tablespace, tablespaceRemedy)
	}
	return err
}
