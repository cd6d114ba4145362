package main

import (
	"context"
	"errors"
	"fmt"
	"maps"

	"herdfs/bench/internal/load"
	"herdfs/bench/internal/measure"
	"herdfs/bench/internal/systems"
	"herdfs/client"
	"herdfs/internal/config"
)

const (
	datanodes = 3
	base      = "/bench"
)

// deleteSoon shortens the wait, between rounds, for the last one's replicas to go.
var deleteSoon = systems.Settings{"dfs.heartbeat.interval": "500ms", "dfs.namenode.redundancy.interval.seconds": "250ms"}

// apacheTuning is what Apache gains by, beyond its defaults, which have transferTo on.
var apacheTuning = systems.Settings{
	// The packets of a read are this large, and not 64 KiB. Each read also fills a buffer of this
	// size with checksums, which works against a short one.
	"io.file.buffer.size": "131072",
	// It would otherwise pass over a busy datanode, and copy the block there later.
	"dfs.namenode.redundancy.considerLoad": "false",
	// No client sleeps because it has closed its file a moment before the datanodes' reports.
	"dfs.namenode.file.close.num-committed-allowed": "1",
}

// A cluster is a namenode and its datanodes.
type cluster struct {
	system    string
	namenode  *systems.Namenode
	datanodes []*systems.Datanode
	root      *client.Client
	replicas  int // that its datanodes should have
}

func (c *cluster) String() string { return c.system }

// start starts a system. Even after an error, c must be closed.
func (c *cluster) start(ctx context.Context, l *systems.Launcher) (err error) {
	if c.system == apache {
		err = c.startApache(ctx, l)
	} else {
		err = c.startHerdFS(ctx, l)
	}
	if err != nil {
		return err
	}
	if err := c.namenode.AwaitDatanodes(ctx, datanodes); err != nil {
		return err
	}
	if c.root, err = dial(c.namenode.Addr, config.UserName()); err != nil {
		return err
	}
	return errors.Join(c.root.Mkdir(base, 0o755), c.root.Chown(base, load.Owner, load.Owner))
}

func (c *cluster) startApache(ctx context.Context, l *systems.Launcher) (err error) {
	settings := maps.Clone(apacheTuning)
	maps.Copy(settings, deleteSoon)
	if c.namenode, err = l.StartApacheOn(ctx, apache, settings, nil); err != nil {
		return err
	}
	return c.startDatanodes(func(name string) (*systems.Datanode, error) {
		return l.StartApacheDatanodeWith(ctx, name, c.namenode, settings)
	})
}

func (c *cluster) startHerdFS(ctx context.Context, l *systems.Launcher) error {
	store, err := l.NewEmbedded(ctx, c.system, deleteSoon)
	if err != nil {
		return err
	}
	if c.namenode, err = l.StartHerdFS(ctx, c.system, store, deleteSoon); err != nil {
		return err
	}
	return c.startDatanodes(func(name string) (*systems.Datanode, error) {
		return l.StartHerdFSDatanode(ctx, name, systems.Namenodes{c.namenode}, deleteSoon)
	})
}

func (c *cluster) startDatanodes(start func(name string) (*systems.Datanode, error)) error {
	for i := range datanodes {
		d, err := start(fmt.Sprintf("%s-datanode%d", c.system, i+1))
		if err != nil {
			return err
		}
		c.datanodes = append(c.datanodes, d)
	}
	return nil
}

// awaitReplicas notes that there should be so many more block files, or fewer, and waits until there are.
func (c *cluster) awaitReplicas(ctx context.Context, more int) error {
	c.replicas += more
	return measure.Await(ctx, func() (lacking string, _ error) {
		total := 0
		for _, d := range c.datanodes {
			n, err := d.Replicas()
			if err != nil {
				return "", err
			}
			total += n
		}
		if total != c.replicas {
			lacking = fmt.Sprintf("the datanodes have %d replicas, not %d", total, c.replicas)
		}
		return lacking, nil
	})
}

func (c *cluster) pids() []int {
	pids := []int{c.namenode.PID()}
	for _, d := range c.datanodes {
		pids = append(pids, d.PID())
	}
	return pids
}

// explain adds to an error which system it is about, and what its namenode had to say.
func (c *cluster) explain(err error) error {
	if c.namenode == nil {
		return fmt.Errorf("%s: %w", c.system, err)
	}
	return c.namenode.Explain(err)
}

// close stops as much as was started.
func (c *cluster) close() {
	if c.root != nil {
		_ = c.root.Close() // It has no file open.
	}
	for _, d := range c.datanodes {
		d.Stop()
	}
	if c.namenode != nil {
		c.namenode.Stop()
	}
}
