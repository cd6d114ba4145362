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

// server is a running namenode, with its tree built and its clients connected.
type server struct {
	*hadooptest.Daemon
	system    string
	databases []int // the processes of its store
	clients   *generator
}

// explain adds to an error what the server had to say.
func (s *server) explain(err error) error {
	return fmt.Errorf("%s: %w\nits log ends:\n%s", s.system, err, s.LogTail())
}

func (b *benchmark) wants(system string) bool { return slices.Contains(b.systems, system) }

// measureSystems runs each system beside the one that it is judged against.
func (b *benchmark) measureSystems(ctx context.Context) error {
	err := b.measureTogether(ctx, map[string]starter{
		apache: b.startApache,
		embedded: func(ctx context.Context, s *server) error {
			return b.startHerdFS(ctx, s, filepath.Join(b.dir, embedded))
		},
	})
	if err != nil || !b.wants(mysql) && !b.wants(unbatched) {
		return err
	}
	return b.measureMySQL(ctx)
}

// commonSettings spare both systems from asking the operating system for the
// groups of a user that it does not know.
func commonSettings() map[string]string {
	return map[string]string{"hadoop.user.group.static.mapping.overrides": owner + "=" + owner}
}

// A starter starts a server and builds its tree.
type starter func(context.Context, *server) error

func (b *benchmark) startApache(ctx context.Context, s *server) (err error) {
	settings := commonSettings()
	settings["dfs.namenode.handler.count"] = fmt.Sprint(b.clients)
	maps.Copy(settings, b.apacheSettings)
	opts := hadooptest.Options{Dir: filepath.Join(b.dir, apache), Settings: settings, JVMFlags: apacheJVMFlags}
	if s.Daemon, err = hadooptest.StartNamenode(ctx, opts); err != nil {
		return err
	}
	return b.populate(ctx, s)
}

func (b *benchmark) measureMySQL(ctx context.Context) (err error) {
	db, err := mysqltest.Start()
	if err != nil {
		return err
	}
	var drops []func() error
	defer func() {
		for _, drop := range drops {
			err = errors.Join(err, drop())
		}
		err = errors.Join(err, db.Close())
	}()
	log.Printf("mysql: engine %s; CPU counts the local database processes %v", db.Engine(), db.PIDs())
	start := func(ctx context.Context, s *server) error {
		store, drop, err := db.NewDatabase()
		if err != nil {
			return err
		}
		drops, s.databases = append(drops, drop), db.PIDs()
		return b.startHerdFS(ctx, s, store)
	}
	return b.measureTogether(ctx, map[string]starter{mysql: start, unbatched: start})
}

// startHerdFS formats a store for a system. The unbatched one would take too long
// to build its tree, so it has batching on until then.
func (b *benchmark) startHerdFS(ctx context.Context, s *server, store string) error {
	settings := commonSettings()
	maps.Copy(settings, b.herdfsSettings)
	if out, err := b.herdfsCommand(ctx, "format", store, settings).CombinedOutput(); err != nil {
		return fmt.Errorf("%s: format: %w\n%s", s.system, err, out)
	}
	addr, err := hadooptest.FreeAddr(ctx)
	if err != nil {
		return err
	}
	settings["dfs.namenode.rpc-address"] = addr
	start := func() (err error) {
		cmd := b.herdfsCommand(context.WithoutCancel(ctx), "namenode", store, settings)
		if b.profiles != "" {
			cmd.Args = append(cmd.Args, "--cpu-profile", filepath.Join(b.profiles, s.system+".prof"))
		}
		s.Daemon, err = hadooptest.StartDaemon(ctx, cmd, addr, filepath.Join(b.dir, s.system+".log"))
		return err
	}
	if err := start(); err != nil {
		return err
	}
	if err := b.populate(ctx, s); err != nil || s.system != unbatched {
		return err
	}
	s.clients.close()
	s.Stop()
	settings["herdfs.store.batch.size"] = "1"
	if err := start(); err != nil {
		return err
	}
	s.clients, err = newGenerator(ctx, addr, s.clients.tree, b.clients)
	return err
}

func (b *benchmark) herdfsCommand(ctx context.Context, verb, store string, settings map[string]string) *exec.Cmd {
	// An empty --conf keeps out whatever $HADOOP_CONF_DIR names.
	args := []string{verb, "--conf=", "--store", store}
	for key, value := range settings {
		args = append(args, "-D", key+"="+value)
	}
	return exec.CommandContext(ctx, b.herdfs, args...)
}
