package main

import (
	"bufio"
	"context"
	"fmt"
	"log"
	"maps"
	"os"

	"herdfs/bench/internal/systems"
	"herdfs/internal/buckets"
)

const (
	// apacheWarmups is how many reports the JVM's compiler gets, where Go gets one.
	apacheWarmups = 20
	// cleanPerRound is how many clean reports a round times. They are quick, and are judged.
	cleanPerRound = 10
)

// The names of the kinds of report that no number of wrong buckets describes.
const (
	clean      = "clean"
	cleanStock = "clean, stock"
	fullCheck  = "full check"
)

var wrongBuckets = []int{1, 10, 100, buckets.Default.Buckets}

func wrong(n int) string { return fmt.Sprintf("%d wrong", n) }

// timeReports loads every system first, so that they can take turns: the machine's speed drifts.
func (b *bench) timeReports(ctx context.Context) error {
	var subjects []*subject
	for _, system := range b.systems {
		s := &subject{system: system, replicas: b.replicas}
		defer s.stop()
		if err := b.load(ctx, s); err != nil {
			return s.explain(err)
		}
		subjects = append(subjects, s)
	}
	if b.pause {
		log.Print("loaded; press Enter once the machine is quiet")
		bufio.NewScanner(os.Stdin).Scan()
	}
	log.Print("timing begins")
	steps := []func(context.Context, *subject) error{b.warm}
	for range b.rounds {
		steps = append(steps, b.timeClean, b.timeWrong)
	}
	for _, step := range append(steps, b.timeFullCheck) {
		for _, s := range subjects {
			if err := step(ctx, s); err != nil {
				return s.explain(err)
			}
		}
	}
	return nil
}

func (s *subject) explain(err error) error {
	if s.Namenode == nil {
		return fmt.Errorf("%s: %w", s.system, err)
	}
	return s.Explain(err)
}

func (*bench) warm(ctx context.Context, s *subject) error {
	reports := 1
	if s.system == systems.Apache {
		reports = apacheWarmups
	}
	for range reports {
		if _, err := s.time(ctx, true); err != nil {
			return err
		}
	}
	return nil
}

// take times a report, which must cost so many buckets if it is of hashes.
func (b *bench) take(ctx context.Context, s *subject, kind string, buckets int) error {
	stock := s.system == systems.Apache || kind == cleanStock
	cost, err := s.time(ctx, stock)
	if err != nil {
		return err
	}
	if !stock && cost.wanted != buckets {
		return fmt.Errorf("a report that is %s costs %d buckets", kind, cost.wanted)
	}
	b.add(kind, s.system, cost)
	return nil
}

func (b *bench) timeClean(ctx context.Context, s *subject) (err error) {
	for i := 0; i < cleanPerRound && err == nil; i++ {
		err = b.take(ctx, s, clean, 0)
	}
	for i := 0; i < 2 && err == nil && s.system != systems.Apache; i++ {
		err = b.take(ctx, s, cleanStock, 0)
	}
	return err
}

// timeWrong has each number of replicas go without a word, and then come back.
func (b *bench) timeWrong(ctx context.Context, s *subject) error {
	for _, n := range wrongBuckets {
		for _, lacking := range []int{n, 0} {
			s.lack(lacking)
			if err := b.take(ctx, s, wrong(n), n); err != nil {
				return err
			}
		}
	}
	return nil
}

// timeFullCheck restarts the namenode, to have a check fall due.
func (b *bench) timeFullCheck(ctx context.Context, s *subject) error {
	if s.system == systems.Apache {
		return nil
	}
	s.stop()
	settings := systems.Settings{"herdfs.namenode.report.check.interval": "0"}
	maps.Copy(settings, patient)
	restarted, err := b.launcher.StartHerdFS(ctx, s.system, s.store, settings)
	if err != nil {
		return err
	}
	s.Namenode = restarted
	if err := s.register(ctx); err != nil {
		return err
	}
	return b.take(ctx, s, fullCheck, buckets.Default.Buckets)
}
