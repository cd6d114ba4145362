package main

import (
	"context"
	"slices"

	"herdfs/bench/internal/load"
	"herdfs/bench/internal/systems"
)

// The systems that are measured.
const (
	apache    = systems.Apache
	embedded  = systems.Embedded
	mysql     = systems.OnMySQL
	unbatched = "mysql-batch1"
)

// benchmark is one run of the program.
type benchmark struct {
	*options
	results results
}

// server is a running namenode, with its tree built and its clients connected.
type server struct {
	*systems.Namenode
	system  string
	tree    *load.Tree
	clients *load.Generator
}

// A starter starts a server and builds its tree.
type starter func(context.Context, *server) error

func (b *benchmark) wants(system string) bool { return slices.Contains(b.systems, system) }

// measureSystems runs each system beside the one that it is judged against.
func (b *benchmark) measureSystems(ctx context.Context) error {
	err := b.measureTogether(ctx, map[string]starter{apache: b.startApache, embedded: b.startEmbedded})
	if err != nil || !b.wants(mysql) && !b.wants(unbatched) {
		return err
	}
	return b.launcher.WithMySQL(func(db *systems.MySQL) error {
		start := func(ctx context.Context, s *server) error {
			store, err := db.NewStore(ctx, nil)
			if err != nil {
				return err
			}
			return b.startHerdFS(ctx, s, store)
		}
		return b.measureTogether(ctx, map[string]starter{mysql: start, unbatched: start})
	})
}

func (b *benchmark) startApache(ctx context.Context, s *server) (err error) {
	if s.Namenode, err = b.launcher.StartApache(ctx, apache, b.clients); err != nil {
		return err
	}
	return b.populate(ctx, s)
}

func (b *benchmark) startEmbedded(ctx context.Context, s *server) error {
	store, err := b.launcher.NewEmbedded(ctx, embedded, nil)
	if err != nil {
		return err
	}
	return b.startHerdFS(ctx, s, store)
}

// startHerdFS serves a new store. The unbatched system would take too long to
// build its tree, so it has batching on until then.
func (b *benchmark) startHerdFS(ctx context.Context, s *server, store *systems.Store) (err error) {
	if s.Namenode, err = b.launcher.StartHerdFS(ctx, s.system, store, nil); err != nil {
		return err
	}
	if err := b.populate(ctx, s); err != nil || s.system != unbatched {
		return err
	}
	s.close()
	if s.Namenode, err = b.launcher.StartHerdFS(ctx, s.system, store, systems.Settings{"herdfs.store.batch.size": "1"}); err != nil {
		return err
	}
	s.clients, err = load.NewGenerator(ctx, s.tree, b.clients, load.Direct(s.Addr))
	return err
}

func (b *benchmark) populate(ctx context.Context, s *server) (err error) {
	s.tree = load.NewTree(load.Base, b.files)
	if s.clients, err = s.Populate(ctx, s.tree, b.clients); err != nil {
		return s.Explain(err)
	}
	return nil
}
