package main

import (
	"cmp"
	"context"
	"fmt"
	"log"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"herdfs/bench/internal/load"
	"herdfs/bench/internal/measure"
	"herdfs/bench/internal/systems"
)

// A stop is a way to end a namenode, which waits for that.
type stop struct {
	name string
	end  func(*systems.Namenode)
}

var stops = []stop{
	{"kill -9", func(n *systems.Namenode) { n.Daemon.Kill() }},
	{"clean stop", func(n *systems.Namenode) { n.Stop() }},
}

// A restart lasts from launching the process to its first acknowledged write.
type restart struct {
	elapsed, cpu time.Duration
	peakMiB      float64
}

func (o *options) measureRestarts(ctx context.Context, all []*subject, r *results) error {
	r.restarts = map[string]map[server][]restart{}
	for _, how := range stops {
		rounds, err := inTurn(all, o.rounds, func(s *subject, round int) (restart, error) {
			result, err := o.restart(ctx, s, how, fmt.Sprint(how.name, " ", round))
			if err == nil {
				log.Printf("%v, %s, round %d: %.2f s", s, how.name, round+1, result.elapsed.Seconds())
			}
			return result, err
		})
		if err != nil {
			return err
		}
		r.restarts[how.name] = rounds
	}
	return nil
}

// restart stops a subject while it is writing, and times its return. The names of the files that
// it makes begin with tag.
func (o *options) restart(ctx context.Context, s *subject, how stop, tag string) (r restart, _ error) {
	last, err := o.writeUntilStopped(ctx, s, how, tag)
	if err != nil {
		return r, err
	}
	s.close()

	began := time.Now()
	if err := s.start(ctx, o.clients, nil); err != nil {
		return r, err
	}
	if _, err := s.clients.Superuser.Create(s.anyDir() + "/" + tag); err != nil {
		return r, err
	}
	r.elapsed = time.Since(began)
	if r.cpu, err = s.namenode.CPU()(); err != nil {
		return r, err
	}
	if r.peakMiB, err = s.peakMiB(); err != nil {
		return r, err
	}

	for _, path := range last {
		if _, err := s.clients.Superuser.ID(path); err != nil {
			return r, fmt.Errorf("an acknowledged file is not there after the restart: %w", err)
		}
	}
	_, _, err = measure.AwaitQuiet(s.namenode.CPU())
	return r, err
}

// writeUntilStopped has every client create files all over the tree, and ends the namenode in
// the midst of that. It returns the last file that each was told it had made.
func (o *options) writeUntilStopped(ctx context.Context, s *subject, how stop, tag string) (last []string, _ error) {
	var stopping atomic.Bool
	stopped := make(chan struct{})
	timer := time.AfterFunc(o.writing, func() {
		defer close(stopped)
		stopping.Store(true)
		how.end(s.namenode)
	})
	last = make([]string, o.clients)
	err := s.clients.Each(ctx, func(c *load.Client) error {
		for n := 0; ; n++ {
			path := fmt.Sprintf("%s/%s-%d-%d", s.anyDir(), tag, c.Number, n)
			switch _, err := c.Create(path); {
			case err == nil:
				last[c.Number] = path
			case stopping.Load() && n > 0:
				return nil
			default:
				return err
			}
		}
	})
	if !timer.Stop() {
		<-stopped
	}
	return last, cmp.Or(err, ctx.Err())
}

func (s *subject) anyDir() string {
	_, dirs := s.tree.Size()
	return s.tree.Dir(rand.IntN(dirs))
}
