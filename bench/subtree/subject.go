package main

import (
	"context"
	"log"

	"herdfs/bench/internal/load"
	"herdfs/bench/internal/systems"
)

// otherFiles is the size of the tree in which the other clients work.
const otherFiles = 20_000

// A subject is a system under measurement.
type subject struct {
	*options
	result
	*systems.Namenode
	others *load.Generator
}

func (s *subject) run(ctx context.Context) (err error) {
	switch s.system {
	case systems.Apache:
		if s.Namenode, err = s.launcher.StartApache(ctx, s.system, max(builders, s.clients)); err != nil {
			return err
		}
		return s.measure(ctx)
	case systems.Embedded:
		store, err := s.launcher.NewEmbedded(ctx, s.system, nil)
		if err != nil {
			return err
		}
		return s.runOn(ctx, store)
	default:
		return s.launcher.WithMySQL(func(db *systems.MySQL) error {
			store, err := db.NewStore(ctx, nil)
			if err != nil {
				return err
			}
			return s.runOn(ctx, store)
		})
	}
}

func (s *subject) runOn(ctx context.Context, store *systems.Store) (err error) {
	if s.Namenode, err = s.launcher.StartHerdFS(ctx, s.system, store, nil); err != nil {
		return err
	}
	return s.measure(ctx)
}

// measure takes the trials, and stops the namenode.
//
// A tree can be deleted only once. Noise only adds to that one sample, and what it
// is compared with is a median, so noise can make a trial miss a target but not
// meet it. After a miss, therefore, further trees have their say.
func (s *subject) measure(ctx context.Context) (err error) {
	defer func() {
		if s.Stop(); err != nil {
			err = s.Explain(err)
		}
	}()
	if s.others, err = s.Populate(ctx, load.NewTree(load.Base, otherFiles), s.clients); err != nil {
		return err
	}
	defer s.others.Close()
	if err := s.warm(ctx); err != nil {
		return err
	}
	for wanted := 1; len(s.trials) < wanted; {
		t, err := s.takeTrial(ctx)
		if err != nil {
			return err
		}
		log.Printf("%s: %s", s.system, t)
		if s.trials = append(s.trials, t); s.missed() != nil {
			wanted = 1 + s.retakes
		}
	}
	return nil
}

func (s *subject) warm(ctx context.Context) error {
	passes := 1
	if s.system == systems.Apache {
		passes = systems.ApacheWarmups
	}
	for range passes {
		if _, err := s.runOthers(ctx, load.Schedule{Length: s.duration}); err != nil {
			return err
		}
	}
	return nil
}

// runOthers runs a round of the other clients, on a tree of its first size.
func (s *subject) runOthers(ctx context.Context, schedule load.Schedule) (load.Round, error) {
	if err := s.others.Prepare(ctx, load.Spotify, schedule.Length); err != nil {
		return load.Round{}, err
	}
	return s.others.Load(ctx, load.Spotify.Step, schedule)
}
