package main

import (
	"context"
	"fmt"
	"time"

	"herdfs/bench/internal/load"
	"herdfs/bench/internal/systems"
	"herdfs/internal/logging"
	"herdfs/ndbschema"
)

const (
	// root holds the directories of every round.
	root = load.Base
	// provokeFor is far longer than any lock wait should be allowed to last.
	provokeFor = 30 * time.Second
)

// cluster is the namenodes of one store, and their clients.
type cluster struct {
	*options
	db        *systems.MySQL
	store     *systems.Store
	nodes     systems.Namenodes
	generator *load.Generator
}

func (c *cluster) start(ctx context.Context) (err error) {
	if c.store, err = c.db.NewStore(ctx, nil); err != nil {
		return err
	}
	if c.nodes, err = c.launcher.StartNamenodes(ctx, "namenode", c.namenodes, c.store, nil); err != nil {
		return err
	}
	if c.generator, err = load.NewGenerator(ctx, nil, c.clients, load.Direct(c.nodes.Addrs()...)); err != nil {
		return c.nodes.Explain(err)
	}
	return c.generator.Superuser.Grant(root)
}

// stop stops as much as was started.
func (c *cluster) stop() {
	if c.generator != nil {
		c.generator.Close()
	}
	c.nodes.Stop()
}

// provokeTimeout shows that a count of no conflicts means something. It holds a
// directory's lock until a namenode that wants it has logged one.
func (c *cluster) provokeTimeout(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, provokeFor)
	defer cancel()
	node, conn := c.nodes[0], c.generator.Superuser
	earlier, err := node.Logged(logging.Conflict)
	if err != nil {
		return err
	}
	id, err := conn.ID(root)
	if err != nil {
		return err
	}
	holder, err := c.db.DB().BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	defer func() { _ = holder.Rollback() }() // It has changed nothing.
	guards := ndbschema.Directories.Layout()
	lock := fmt.Sprintf("SELECT 1 FROM `%s`.`%s` WHERE `%s` = ? FOR UPDATE", c.store.Database, guards.Name, guards.Key[0].Name)
	if err := holder.QueryRowContext(ctx, lock, id).Scan(new(int)); err != nil {
		return err
	}

	made := make(chan error, 1)
	go func() { made <- conn.Mkdirs(root + "/late") }()
	if _, err := node.AwaitLogged(ctx, logging.Conflict, len(earlier)); err != nil {
		return err
	}
	if err := holder.Rollback(); err != nil {
		return err
	}
	return <-made
}
