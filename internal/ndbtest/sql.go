package ndbtest

import (
	"context"
	"database/sql"
	"errors"
	"os"
	"path/filepath"
	"time"

	"github.com/go-sql-driver/mysql"

	"herdfs/internal/child"
)

const (
	// user has every privilege, from any host, and no password.
	user      = "root"
	setupSQL  = "RENAME USER root@localhost TO root@'%';\n"
	setupFile = "setup.sql"
)

// tablespaceSQL spares each data node the 768 MiB that formatting a store would write.
var tablespaceSQL = []string{
	"CREATE LOGFILE GROUP herdfs_undo ADD UNDOFILE 'undo.log' INITIAL_SIZE=64M UNDO_BUFFER_SIZE=8M ENGINE=NDB",
	"CREATE TABLESPACE herdfs ADD DATAFILE 'data.dat' USE LOGFILE GROUP herdfs_undo INITIAL_SIZE=128M ENGINE=NDB",
}

// serverArgs are those that a SQL node needs both to be initialized and to run.
func (c *Cluster) serverArgs(n *node) []string {
	args := []string{
		"--datadir=" + c.path(n, ""),
		"--tmpdir=" + c.dir,
		"--skip-log-bin",
		"--performance-schema=OFF",
		"--innodb-redo-log-capacity=8M", // InnoDB holds only the server's dictionary
	}
	if os.Geteuid() == 0 {
		args = append(args, "--user=root")
	}
	return args
}

// initialize makes the SQL nodes' directories. All but the first are copies, which is
// much quicker.
func (c *Cluster) initialize(ctx context.Context, nodes []*node) error {
	first, setup := nodes[0], filepath.Join(c.dir, setupFile)
	if err := os.WriteFile(setup, []byte(setupSQL), 0o600); err != nil {
		return err
	}
	p, err := c.run(first, append(c.serverArgs(first), "--initialize-insecure", "--init-file="+setup))
	if err != nil {
		return err
	}
	defer context.AfterFunc(ctx, func() { child.Kill(p) })()
	if err := p.Wait(); err != nil {
		return c.explain(first, errors.Join(err, ctx.Err()))
	}
	// Without this file, each server makes up an identity of its own.
	if err := os.Remove(filepath.Join(c.path(first, ""), "auto.cnf")); err != nil {
		return err
	}
	for _, n := range nodes[1:] {
		if err := os.CopyFS(c.path(n, ""), os.DirFS(c.path(first, ""))); err != nil {
			return err
		}
	}
	return nil
}

// open returns connections to a SQL node, made from its own host.
func open(n *node) (*sql.DB, error) {
	cfg := mysql.NewConfig()
	cfg.User, cfg.Net, cfg.Addr = user, "tcp", n.Addr.String()
	cfg.DialFunc, cfg.Timeout, cfg.Logger = n.host.DialContext, 5*time.Second, new(mysql.NopLogger)
	connector, err := mysql.NewConnector(cfg)
	if err != nil {
		return nil, err
	}
	db := sql.OpenDB(connector)
	db.SetMaxIdleConns(0) // None is left over from before a restart.
	return db, nil
}

func createTablespace(ctx context.Context, db *sql.DB) error {
	for _, statement := range tablespaceSQL {
		if _, err := db.ExecContext(ctx, statement); err != nil {
			return err
		}
	}
	return nil
}
