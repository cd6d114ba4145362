package main

import (
	"context"
	"fmt"
	"log"
	"math"
	"strconv"
	"syscall"
	"time"

	"herdfs/bench/internal/load"
	"herdfs/bench/internal/measure"
	"herdfs/bench/internal/systems"
)

// A server is a system with a namespace of some size.
type server struct {
	system string
	files  int
}

func (s server) String() string { return fmt.Sprintf("%s with %d files", s.system, s.files) }

// A subject is a server that is being measured.
type subject struct {
	server
	tree   *load.Tree
	launch func(context.Context, systems.Settings) (*systems.Namenode, error)

	// These are nil while it is stopped.
	namenode *systems.Namenode
	clients  *load.Generator
}

// withSubjects starts each server on a source of its size, and stops them once use has returned.
func (o *options) withSubjects(ctx context.Context, servers []server, sourceOf func(files int) source, use func([]*subject) error) error {
	var all []*subject
	for _, server := range servers {
		s, err := o.newSubject(ctx, server.system, sourceOf(server.files))
		if err != nil {
			return err
		}
		defer s.close()
		all = append(all, s)
	}
	syscall.Sync() // Or the copies would be written out during a round.
	for _, s := range all {
		began := time.Now()
		if err := s.start(ctx, o.clients, nil); err != nil {
			return err
		}
		log.Printf("%v: process %d started in %.1f s", s, s.namenode.PID(), time.Since(began).Seconds())
	}
	return use(all)
}

// newSubject gives a system its own copy of a source.
func (o *options) newSubject(ctx context.Context, system string, source source) (*subject, error) {
	s := &subject{server: server{system, source.files}, tree: load.NewTree(load.Base, source.files)}
	name := system + "-" + source.name()
	if system == systems.Apache {
		image, err := o.image(source)
		if err != nil {
			return nil, err
		}
		s.launch = func(ctx context.Context, _ systems.Settings) (*systems.Namenode, error) {
			return o.launcher.ResumeApache(ctx, name, append(o.launcher.JVMFlags(o.heap), systems.HugePages), o.apacheSettings())
		}
		return s, o.launcher.CopyForApache(ctx, name, image)
	}
	original, err := o.store(ctx, source)
	if err != nil {
		return nil, err
	}
	store, err := o.launcher.CopyEmbedded(name, original)
	s.launch = func(ctx context.Context, settings systems.Settings) (*systems.Namenode, error) {
		return o.launcher.StartHerdFS(ctx, name, store, settings)
	}
	return s, err
}

func (o *options) apacheSettings() systems.Settings {
	never := strconv.Itoa(math.MaxInt32)
	return systems.Settings{
		"dfs.namenode.handler.count": strconv.Itoa(o.clients),
		// It would save a new image as it starts, if it found the last one stale.
		"dfs.namenode.checkpoint.period": never,
		"dfs.namenode.checkpoint.txns":   never,
	}
}

// start launches the namenode, with some settings for HerdFS, and connects so many clients.
func (s *subject) start(ctx context.Context, clients int, settings systems.Settings) (err error) {
	if s.namenode, err = s.launch(ctx, settings); err != nil {
		return err
	}
	s.clients, err = load.NewGenerator(ctx, s.tree, clients, load.Direct(s.namenode.Addr))
	return err
}

// close stops as much as was started.
func (s *subject) close() {
	if s.clients != nil {
		s.clients.Close()
	}
	if s.namenode != nil {
		s.namenode.Stop()
	}
	s.namenode, s.clients = nil, nil
}

// explain adds to an error, if there is one, what the namenode had to say.
func (s *subject) explain(err error) error {
	if err == nil || s.namenode == nil {
		return err
	}
	return s.namenode.Explain(err)
}

// peakMiB returns the most memory that the namenode has had resident.
func (s *subject) peakMiB() (float64, error) {
	bytes, err := measure.PeakResident(s.namenode.PID())
	return float64(bytes) / (1 << 20), err
}

// inTurn is [measure.InTurn], with the rounds of each server together.
func inTurn[R any](all []*subject, rounds int, run func(s *subject, round int) (R, error)) (map[server][]R, error) {
	results, err := measure.InTurn(all, rounds, func(s *subject, round int) (R, error) {
		result, err := run(s, round)
		return result, s.explain(err)
	})
	if err != nil {
		return nil, err
	}
	byServer := map[server][]R{}
	for _, s := range all {
		byServer[s.server] = measure.Of(s, results)
	}
	return byServer, nil
}
