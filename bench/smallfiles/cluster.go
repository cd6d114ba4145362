package main

import (
	"context"
	"errors"
	"fmt"
	"strconv"

	"herdfs/bench/internal/load"
	"herdfs/bench/internal/measure"
	"herdfs/bench/internal/systems"
	"herdfs/internal/admin"
	"herdfs/internal/config"
)

const (
	// replication is Hadoop's default, and also the number of datanodes.
	replication = 3
	base        = "/bench"
)

// A cluster is a namenode and its datanodes.
type cluster struct {
	system    string
	namenode  *systems.Namenode
	datanodes []*systems.Datanode
	admin     *admin.Client // nil for Apache
	// flush, if set, writes out what the store would otherwise write at its leisure.
	flush func(context.Context) error

	spans map[series][]span // the files of the last writes, by thread
	files int               // written so far
}

// startCluster starts a system. Even after an error, c must be closed.
func (b *benchmark) startCluster(ctx context.Context, c *cluster, db *systems.MySQL) (err error) {
	if c.system == apache {
		err = b.startApache(ctx, c)
	} else {
		err = b.startHerdFS(ctx, c, db)
	}
	if err != nil {
		return err
	}
	if err := c.namenode.AwaitDatanodes(ctx, replication); err != nil {
		return err
	}
	return b.makeDirectories(c)
}

func (b *benchmark) startApache(ctx context.Context, c *cluster) (err error) {
	c.namenode, err = b.launcher.StartApacheOn(ctx, apache, systems.Settings{
		"dfs.namenode.handler.count": strconv.Itoa(b.threads),
		// It would otherwise pass over a busy datanode, and copy the block there later.
		"dfs.namenode.redundancy.considerLoad": "false",
	}, nil)
	if err != nil {
		return err
	}
	return c.startDatanodes(func(name string) (*systems.Datanode, error) {
		return b.launcher.StartApacheDatanode(ctx, name, c.namenode)
	})
}

func (b *benchmark) startHerdFS(ctx context.Context, c *cluster, db *systems.MySQL) (err error) {
	// No replica may fall due to be freed during a later round.
	settings := systems.Settings{"herdfs.smallfiles.grace": "24h"}
	if c.system == freeing {
		// Deletions are ordered in heartbeats. Waiting for one is no part of their cost.
		settings = systems.Settings{"herdfs.smallfiles.grace": "0s", "dfs.heartbeat.interval": "200ms"}
	}
	var store *systems.Store
	if c.system == mysql {
		c.flush = db.Flush
		store, err = db.NewStore(ctx, settings)
	} else {
		store, err = b.launcher.NewEmbedded(ctx, c.system, settings)
	}
	if err != nil {
		return err
	}
	if c.namenode, err = b.launcher.StartHerdFS(ctx, c.system, store, settings); err != nil {
		return err
	}
	conf, err := config.Load("", map[string]string{"fs.defaultFS": "hdfs://" + c.namenode.Addr})
	if err != nil {
		return err
	}
	if c.admin, err = admin.New(conf, config.UserName()); err != nil {
		return err
	}
	return c.startDatanodes(func(name string) (*systems.Datanode, error) {
		return b.launcher.StartHerdFSDatanode(ctx, name, systems.Namenodes{c.namenode}, settings)
	})
}

func (c *cluster) startDatanodes(start func(name string) (*systems.Datanode, error)) error {
	for i := range replication {
		d, err := start(fmt.Sprintf("%s-datanode%d", c.system, i+1))
		if err != nil {
			return err
		}
		c.datanodes = append(c.datanodes, d)
	}
	return nil
}

// makeDirectories gives each thread a directory for each series, which an ordinary user owns.
func (b *benchmark) makeDirectories(c *cluster) (err error) {
	root, err := dial(c.namenode.Addr, config.UserName())
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, root.Close()) }()
	for _, s := range b.seriesOn(c.system) {
		c.spans[s] = make([]span, b.threads)
		for thread := range b.threads {
			dir := threadDir(s.dir(), thread)
			if err := errors.Join(root.MkdirAll(dir, 0o755), root.Chown(dir, load.Owner, load.Owner)); err != nil {
				return err
			}
		}
	}
	return nil
}

// awaitMoves waits until the store holds every file and, if there is no grace period, until
// no replica is left.
func (c *cluster) awaitMoves(ctx context.Context) error {
	return measure.Await(ctx, func() (lacking string, _ error) {
		s, err := c.admin.SmallFiles(ctx)
		if err != nil {
			return "", err
		}
		if s.Memory.Closed != "" || s.Disk.Closed != "" {
			return "", fmt.Errorf("the store takes no more files:\n%s", s)
		}
		if stored := s.Memory.Files + s.Disk.Files; stored != int64(c.files) || s.MovesDue > 0 {
			return fmt.Sprintf("the store has %d of %d files:\n%s", stored, c.files, s), nil
		}
		if c.system == freeing {
			return c.compareReplicas(0)
		}
		return "", nil
	})
}

// compareReplicas says how a datanode differs from having so many replicas, if one does.
func (c *cluster) compareReplicas(want int) (difference string, _ error) {
	for _, d := range c.datanodes {
		if got, err := d.Replicas(); err != nil || got != want {
			return fmt.Sprintf("the datanode %s has %d replicas, not %d", d.Addr, got, want), err
		}
	}
	return "", nil
}

func (c *cluster) datanodePIDs() []int {
	pids := make([]int, len(c.datanodes))
	for i, d := range c.datanodes {
		pids[i] = d.PID()
	}
	return pids
}

func (c *cluster) cpu() measure.CPUClock {
	return measure.Sum(c.namenode.CPU(), measure.Processes(c.datanodePIDs()...))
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
	if c.admin != nil {
		c.admin.Close()
	}
	for _, d := range c.datanodes {
		d.Stop()
	}
	if c.namenode != nil {
		c.namenode.Stop()
	}
}
