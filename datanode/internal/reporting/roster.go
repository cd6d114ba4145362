package reporting

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"
)

// A service's actors, as they come and go, and what operators ask of them.

func (s *Service) newActor(addr string, markKnown func()) *actor {
	return &actor{
		service:   s,
		log:       s.opts.Log.WithField("namenode", addr),
		link:      link{addr: addr, opts: &s.opts},
		changes:   newChangeQueue(),
		notices:   make(chan notice, maxQueuedNotices),
		contact:   contact{Contact: Contact{Addr: addr, Heartbeat: time.Now(), Report: time.Now()}},
		markKnown: markKnown,
	}
}

func (s *Service) allActors() []*actor { return *s.actors.Load() }

// SetNamenodes has the service report to these from now on, even to one that it had given
// up on. It does nothing once [Service.Run] has returned.
func (s *Service) SetNamenodes(addrs []string) {
	select {
	case s.relisted <- addrs:
	case <-s.stopped:
	}
}

// runActors returns once every actor has, with the reasons of those that gave up.
func (s *Service) runActors(ctx context.Context) (err error) {
	defer close(s.stopped)
	type ending struct {
		*actor
		err error
	}
	running, ended := 0, make(chan ending)
	start := func(a *actor) {
		ctx, cancel := context.WithCancel(ctx)
		running, a.dismiss = running+1, cancel
		go func() { ended <- ending{a, a.run(ctx)} }()
	}
	for _, a := range s.allActors() {
		start(a)
	}
	for running > 0 {
		select {
		case addrs := <-s.relisted:
			for _, a := range s.relist(addrs) {
				start(a)
			}
		case e := <-ended:
			running--
			s.drop(e.actor)
			if e.err != nil {
				e.log.WithError(e.err).Error("giving up on a namenode")
				err = errors.Join(err, fmt.Errorf("namenode %s: %w", e.link.addr, e.err))
			}
			s.disobey(e.actor)
		}
	}
	return err
}

// relist dismisses the actors of other addresses, and returns those that it has added.
func (s *Service) relist(addrs []string) (added []*actor) {
	for _, a := range s.allActors() {
		if !slices.Contains(addrs, a.link.addr) {
			s.drop(a)
			a.markKnown()
			a.log.Info("no longer reporting to a namenode")
		}
	}
	for _, addr := range addrs {
		if !slices.ContainsFunc(s.allActors(), func(a *actor) bool { return a.link.addr == addr }) {
			added = append(added, s.newActor(addr, func() {}))
		}
	}
	s.actors.Store(new(slices.Concat(s.allActors(), added)))
	return added
}

func (s *Service) drop(a *actor) {
	a.dismiss()
	s.actors.Store(new(slices.DeleteFunc(slices.Clone(s.allActors()), func(other *actor) bool { return other == a })))
}

// Report has the namenodes that match told at once of the replicas that have changed or, if
// full, of all. It returns how many matched.
func (s *Service) Report(full bool, match func(addr string) bool) (matched int) {
	for _, a := range s.allActors() {
		if match(a.link.addr) {
			if full {
				a.owed.Store(true)
			}
			a.hurry()
			matched++
		}
	}
	return matched
}

// VolumesChanged has the node register and report anew, as if it had restarted.
func (s *Service) VolumesChanged() {
	for _, a := range s.allActors() {
		a.reshaped.Store(true)
		a.hurry()
	}
}
