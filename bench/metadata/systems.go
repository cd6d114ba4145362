package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"maps"
	"os/exec"
	"path/filepath"
	"slices"
	"time"

	"herdfs/internal/hadooptest"
	"herdfs/internal/mysqltest"
)

// The systems that are measured.
const (
	apache    = "apache"
	embedded  = "embedded"
	mysql     = "mysql"
	unbatched = "mysql-batch1"
)

var systems = []string{apache, embedded, mysql, unbatched}

// apacheWarmups is the JVM's number of warm-up passes, where Go gets one. Its
// compiler needs them when it shares the cores with a full load.
const apacheWarmups = 4

var apacheJVMFlags = []string{"-Xms4g", "-Xmx4g", "-XX:+AlwaysPreTouch", "-XX:+UseParallelGC"}

// benchmark is one run of the program.
type benchmark struct {
	*options
	dir     string // for the servers' files
	results results
}

// server is a running namenode.
type server struct {
	*hadooptest.Daemon
	system    string
	databases []int // the processes of its store
}

func (b *benchmark) wants(system string) bool { return slices.Contains(b.systems, system) }

func (b *benchmark) measureSystems(ctx context.Context) error {
	if b.wants(apache) {
		if err := b.measureApache(ctx); err != nil {
			return err
		}
	}
	if b.wants(embedded) {
		if err := b.measureHerdFS(ctx, embedded, filepath.Join(b.dir, embedded), nil); err != nil {
			return err
		}
	}
	if b.wants(mysql) || b.wants(unbatched) {
		return b.measureMySQL(ctx)
	}
	return nil
}

// commonSettings spare both systems from asking the operating system for the
// groups of a user that it does not know.
func commonSettings() map[string]string {
	return map[string]string{"hadoop.user.group.static.mapping.overrides": owner + "=" + owner}
}

func (b *benchmark) measureApache(ctx context.Context) error {
	settings := commonSettings()
	settings["dfs.namenode.handler.count"] = fmt.Sprint(b.clients)
	maps.Copy(settings, b.apacheSettings)
	d, err := hadooptest.StartNamenode(ctx, hadooptest.Options{Dir: filepath.Join(b.dir, apache), Settings: settings, JVMFlags: apacheJVMFlags})
	if err != nil {
		return err
	}
	return b.drive(ctx, server{Daemon: d, system: apache}, newTree(b.files))
}

func (b *benchmark) measureMySQL(ctx context.Context) (err error) {
	db, err := mysqltest.Start()
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, db.Close()) }()
	store, drop, err := db.NewDatabase()
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, drop()) }()
	pids := db.PIDs()
	log.Printf("mysql: engine %s; CPU counts the local database processes %v", db.Engine(), pids)
	return b.measureHerdFS(ctx, mysql, store, pids)
}

// measureHerdFS formats a store and measures a system on it. On MySQL it goes on
// to the unbatched system, which would take too long to build a tree of its own.
func (b *benchmark) measureHerdFS(ctx context.Context, system, store string, databases []int) error {
	settings := commonSettings()
	maps.Copy(settings, b.herdfsSettings)
	if out, err := b.herdfsCommand(ctx, "format", store, settings).CombinedOutput(); err != nil {
		return fmt.Errorf("%s: format: %w\n%s", system, err, out)
	}
	t := newTree(b.files)
	measure := func(system string) error {
		addr, err := hadooptest.FreeAddr(ctx)
		if err != nil {
			return err
		}
		settings["dfs.namenode.rpc-address"] = addr
		cmd := b.herdfsCommand(context.WithoutCancel(ctx), "namenode", store, settings)
		if b.profiles != "" {
			cmd.Args = append(cmd.Args, "--cpu-profile", filepath.Join(b.profiles, system+".prof"))
		}
		d, err := hadooptest.StartDaemon(ctx, cmd, addr, filepath.Join(b.dir, system+".log"))
		if err != nil {
			return fmt.Errorf("%s: %w", system, err)
		}
		return b.drive(ctx, server{Daemon: d, system: system, databases: databases}, t)
	}
	if err := measure(system); err != nil || system != mysql || !b.wants(unbatched) {
		return err
	}
	settings["herdfs.store.batch.size"] = "1"
	return measure(unbatched)
}

func (b *benchmark) herdfsCommand(ctx context.Context, verb, store string, settings map[string]string) *exec.Cmd {
	// An empty --conf keeps out whatever $HADOOP_CONF_DIR names.
	args := []string{verb, "--conf=", "--store", store}
	for key, value := range settings {
		args = append(args, "-D", key+"="+value)
	}
	return exec.CommandContext(ctx, b.herdfs, args...)
}

// drive measures a server, and stops it.
func (b *benchmark) drive(ctx context.Context, s server, t *tree) error {
	defer s.Stop()
	log.Printf("%s: process %d on %s", s.system, s.PID(), s.Addr)
	if err := b.measureWorkloads(ctx, s, t); err != nil {
		return fmt.Errorf("%s: %w\nits log ends:\n%s", s.system, err, s.LogTail())
	}
	return nil
}

func (b *benchmark) measureWorkloads(ctx context.Context, s server, t *tree) error {
	g, err := newGenerator(ctx, s.Addr, t, b.clients)
	if err != nil {
		return err
	}
	defer g.close()
	if s.system != unbatched {
		start := time.Now()
		if err := g.populate(ctx); err != nil {
			return fmt.Errorf("build the tree: %w", err)
		}
		log.Printf("%s: built %d files in %d directories in %.0f s", s.system, len(t.files), len(t.dirs), time.Since(start).Seconds())
	}
	if !b.wants(s.system) {
		return nil
	}
	if err := b.warm(ctx, g, s.system); err != nil {
		return fmt.Errorf("warm up: %w", err)
	}

	// The workloads take turns, so that a bad spell on the machine spoils one
	// round of several rather than all rounds of one.
	cpu := processes(append([]int{s.PID()}, s.databases...))
	for round := range b.rounds {
		for _, w := range b.workloads {
			m, err := g.measure(ctx, w, b.duration, cpu)
			if err != nil {
				return fmt.Errorf("%s: %w", w.name, err)
			}
			log.Printf("%s: round %d: %-12s %7.0f ops/s", s.system, round+1, w.name, m.throughput)
			key := cell{s.system, w.name}
			b.results[key] = append(b.results[key], m)
		}
	}
	return g.reset(ctx, 0)
}

func (b *benchmark) warm(ctx context.Context, g *generator, system string) error {
	passes := 1
	if system == apache {
		passes = apacheWarmups
	}
	for range passes {
		for _, w := range b.workloads {
			if err := g.prepare(ctx, w, b.warmup); err != nil {
				return err
			}
			if _, err := g.load(ctx, w, b.warmup); err != nil {
				return err
			}
		}
	}
	return nil
}
