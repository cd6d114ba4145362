package main

import (
	"cmp"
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

// The numbers of clients, unless a flag says otherwise.
const (
	embeddedClients = 64
	mysqlClients    = 256
)

// benchmark is one run of the program.
type benchmark struct {
	*options
	results results
}

// server is a running namenode, with its tree built and its clients connected.
type server struct {
	*systems.Namenode
	system string
	// name is that of its files.
	name        string
	connections int
	tree        *load.Tree
	clients     *load.Generator
	warmed      bool
}

// A starter starts a server and builds its tree.
type starter func(context.Context, *server) error

func (o *options) wants(part string) bool {
	if part == onMySQL {
		return slices.Contains(o.parts, part) && (slices.Contains(o.systems, mysql) || slices.Contains(o.systems, unbatched))
	}
	return slices.Contains(o.parts, part) && (slices.Contains(o.systems, embedded) || slices.Equal(o.systems, []string{apache}))
}

func (b *benchmark) measureEmbedded(ctx context.Context) error {
	if !b.wants(busy) && !b.wants(alone) && !b.wants(java) {
		return nil
	}
	starters := map[string]starter{apache: b.startApache, embedded: b.startEmbedded}
	return b.withServers(ctx, "", b.clientsOf(busy), starters, func(servers []*server) (err error) {
		if b.wants(busy) {
			err = b.measurePart(ctx, busy, servers, flatOut())
		}
		if err == nil && b.wants(alone) {
			err = b.measurePart(ctx, alone, servers, oneByOne())
		}
		if err == nil && b.wants(java) {
			err = withJava(ctx, &b.launcher, func(d driver) error { return b.measurePart(ctx, java, servers, d) })
		}
		return err
	})
}

func (b *benchmark) measureMySQL(ctx context.Context) error {
	if !b.wants(onMySQL) {
		return nil
	}
	return b.launcher.WithMySQL(func(db *systems.MySQL) error {
		b.results.engine = db.Engine()
		start := func(ctx context.Context, s *server) error {
			store, err := db.NewStore(ctx, nil)
			if err != nil {
				return err
			}
			return b.startHerdFS(ctx, s, store)
		}
		starters := map[string]starter{apache: b.startApache, mysql: start, unbatched: start}
		return b.withServers(ctx, "-2", b.clientsOf(onMySQL), starters, func(servers []*server) error {
			if err := db.Flush(ctx); err != nil {
				return err
			}
			return b.measurePart(ctx, onMySQL, servers, flatOut())
		})
	})
}

// withServers starts those of some systems that are wanted. Apache's files take a suffix.
func (b *benchmark) withServers(ctx context.Context, suffix string, clients int, starters map[string]starter, use func([]*server) error) error {
	var servers []*server
	for _, system := range b.systems {
		if start := starters[system]; start != nil {
			s := &server{system: system, name: system, connections: clients}
			if system == apache {
				s.name += suffix
			}
			defer s.close()
			if err := start(ctx, s); err != nil {
				return err
			}
			servers = append(servers, s)
		}
	}
	return use(servers)
}

func (o *options) clientsOf(part string) int {
	if part == onMySQL {
		return cmp.Or(o.clients, mysqlClients)
	}
	return cmp.Or(o.clients, embeddedClients)
}

// close stops as much of a server as was started.
func (s *server) close() {
	if s.clients != nil {
		s.clients.Close()
	}
	if s.Namenode != nil {
		s.Stop()
	}
}

func (b *benchmark) startApache(ctx context.Context, s *server) (err error) {
	if s.Namenode, err = b.launcher.StartApache(ctx, s.name, s.connections); err != nil {
		return err
	}
	return b.populate(ctx, s)
}

func (b *benchmark) startEmbedded(ctx context.Context, s *server) error {
	store, err := b.launcher.NewEmbedded(ctx, s.name, nil)
	if err != nil {
		return err
	}
	return b.startHerdFS(ctx, s, store)
}

// startHerdFS serves a new store. The unbatched system would take too long to
// build its tree, so it has batching on until then.
func (b *benchmark) startHerdFS(ctx context.Context, s *server, store *systems.Store) (err error) {
	if s.Namenode, err = b.launcher.StartHerdFS(ctx, s.name, store, nil); err != nil {
		return err
	}
	if err := b.populate(ctx, s); err != nil || s.system != unbatched {
		return err
	}
	s.close()
	if s.Namenode, err = b.launcher.StartHerdFS(ctx, s.name, store, systems.Settings{"herdfs.store.batch.size": "1"}); err != nil {
		return err
	}
	if s.clients, err = load.NewGenerator(ctx, s.tree, s.connections, load.Direct(s.Addr)); err != nil {
		return err
	}
	return s.clients.VisitDirectories(ctx, 1) // for the hints that building the tree has given the others
}

func (b *benchmark) populate(ctx context.Context, s *server) (err error) {
	s.tree = load.NewTree(load.Base, b.files)
	if s.clients, err = s.Populate(ctx, s.tree, s.connections); err != nil {
		return s.Explain(err)
	}
	return nil
}
