package members

import (
	"context"
	"errors"
	"testing"
	"time"

	"herdfs/dal"
	"herdfs/internal/bubble"
	"herdfs/internal/ndbrules"
	"herdfs/ndbschema"
)

var usual = Timing{Interval: 500 * time.Millisecond, Timeout: 2 * time.Second}

const idleTimeout = 4 * time.Second

// threeMembers runs a test on a fake clock, once each member has seen the others.
func threeMembers(t *testing.T, test func(t *testing.T, store dal.Store, a, b, c *process)) {
	bubble.Test(t, func(t *testing.T) {
		store := ndbrules.New(1, ndbrules.Options{IdleTimeout: idleTimeout})
		a, b, c := start(t, store, "a:1", usual), start(t, store, "b:1", usual), start(t, store, "c:1", usual)
		await(t, "all to meet", func() bool { return len(a.View().Members)+len(b.View().Members) == 6 })
		if !a.leads() || b.leads() || c.leads() {
			t.Fatalf("the leaders are %v, %v, %v, want only the first to join", a.leads(), b.leads(), c.leads())
		}
		test(t, store, a, b, c)
	})
}

func touch(tx *dal.Tx) error {
	ndbschema.Counters.Put(tx, &ndbschema.Counter{Name: "touched"})
	return nil
}

func TestASilentLeaderIsSucceededAndFenced(t *testing.T) {
	threeMembers(t, func(t *testing.T, _ dal.Store, a, b, c *process) {
		reign := a.View()
		a.cut.Store(true)
		if took := await(t, "a successor", b.leads); took < usual.Timeout-usual.Interval || took > usual.Timeout+2*usual.Interval {
			t.Errorf("the successor took over after %v", took)
		}
		await(t, "the leader to know that it is cut off", func() bool { return a.View().CutOff() })

		a.cut.Store(false)
		if err := a.work.Update(reign.Fenced(t.Context()), touch); !errors.Is(err, ErrEvicted) {
			t.Errorf("the old leader's work gave %v", err)
		}
		await(t, "it to join again", func() bool { return a.id() > c.id() && !a.View().CutOff() })
		if a.leads() || c.leads() || !b.leads() {
			t.Errorf("the leaders are %v, %v, %v, want only the second", a.leads(), b.leads(), c.leads())
		}
		if got := timeoutOf(&a.View().Members[2]); got != 3*time.Second {
			t.Errorf("having been taken for dead, it asks for %v", got)
		}
	})
}

func TestTheLastOneStandingEvictsAllOthers(t *testing.T) {
	threeMembers(t, func(t *testing.T, _ dal.Store, a, b, c *process) {
		a.stop()
		b.stop()
		await(t, "the last to lead alone", func() bool { return c.leads() && !c.View().HasPeers() })
	})
}

func TestALeaderFrozenInATransactionCommitsNothing(t *testing.T) {
	threeMembers(t, func(t *testing.T, _ dal.Store, a, b, _ *process) {
		runs, outcome := 0, make(chan error)
		go func() {
			outcome <- a.work.Update(a.View().Fenced(t.Context()), func(tx *dal.Tx) error {
				if runs++; runs == 2 { // under its locks
					a.freeze()
				}
				return touch(tx)
			})
		}()
		if took := await(t, "a successor", b.leads); took < idleTimeout || took > idleTimeout+usual.Timeout {
			t.Errorf("the successor took over after %v, and the locks last %v", took, idleTimeout)
		}
		a.thaw()
		if err := <-outcome; !errors.Is(err, ErrEvicted) {
			t.Errorf("the old leader's work gave %v", err)
		}
	})
}

func TestAnOutageEvictsNobody(t *testing.T) {
	threeMembers(t, func(t *testing.T, _ dal.Store, a, b, c *process) {
		all := []*process{c, b, a}
		for _, p := range all {
			p.cut.Store(true)
		}
		time.Sleep(time.Hour)
		for _, p := range all {
			if !p.View().CutOff() {
				t.Errorf("member %d does not know that it is cut off", p.id())
			}
			p.cut.Store(false)
		}
		back := time.Now()
		time.Sleep(time.Minute)
		for i, p := range all {
			if since := p.View().InTouchSince.Sub(back); since < 0 || since > usual.Timeout {
				t.Errorf("member %d counts itself in touch from %v after the outage", 3-i, since)
			}
			if view := p.View(); view.CutOff() || len(view.Members) != 3 || p.id() != int64(3-i) {
				t.Errorf("member %d now has the view %+v", 3-i, view)
			}
		}
	})
}

func TestLeavingAndRestartingNeedNoTimeout(t *testing.T) {
	threeMembers(t, func(t *testing.T, store dal.Store, a, b, c *process) {
		a.stop()
		must(t, a.Leave(t.Context()))
		took := await(t, "the second to lead", b.leads)
		b.stop()
		start(t, store, "b:1", usual)
		if took = max(took, await(t, "the third to lead", c.leads)); took > usual.Interval+10*time.Millisecond {
			t.Errorf("a hand-over took %v", took)
		}
	})
}

func TestLostCommitsEndEveryRole(t *testing.T) {
	threeMembers(t, func(t *testing.T, _ dal.Store, a, b, c *process) {
		earlier := a.View().Members[0]
		time.Sleep(2*time.Second + usual.Interval/2)
		must(t, c.work.Update(t.Context(), func(tx *dal.Tx) error {
			ndbschema.Namenodes.Put(tx, &earlier)
			return nil
		}))
		await(t, "a new seat and a new leader", func() bool { return a.id() == 4 && b.leads() && len(b.View().Members) == 3 })
	})
}

func TestNewsReachesTheOthers(t *testing.T) {
	threeMembers(t, func(t *testing.T, _ dal.Store, a, b, c *process) {
		<-a.stirred
		<-b.stirred
		<-c.stirred
		b.Ring()
		time.Sleep(time.Minute)
		if len(a.stirred) != 1 || len(b.stirred) != 0 || len(c.stirred) != 1 {
			t.Errorf("stirred: %d, %d, %d, want all but the one that rang", len(a.stirred), len(b.stirred), len(c.stirred))
		}
	})
}

func TestTrafficReachesTheOthers(t *testing.T) {
	threeMembers(t, func(t *testing.T, _ dal.Store, a, b, c *process) {
		for _, p := range []*process{a, b, c} {
			p.CountCall()
			p.CountInode()
		}
		await(t, "the others' traffic", func() bool { return a.Traffic() == Traffic{Calls: 1, Created: 3, PeersBusy: true} })
		await(t, "it to pass", func() bool { return a.Traffic() == Traffic{Calls: 1, Created: 3} })
	})
}

func TestAMemberSettlesAfterJoiningAgain(t *testing.T) {
	threeMembers(t, func(t *testing.T, _ dal.Store, a, b, _ *process) {
		lost := a.View().Lost()
		a.freeze()
		<-lost
		await(t, "a successor", b.leads)
		a.thaw()
		await(t, "a new seat", func() bool { return a.id() == 4 })
		if took := await(t, "it to take calls", func() bool { return !a.View().CutOff() }); took < usual.Interval {
			t.Errorf("it took calls after %v", took)
		}
		select {
		case <-a.View().Lost():
			t.Error("contact is still lost")
		default:
		}
	})
}

func TestOnlyTheLeaderDoesItsRounds(t *testing.T) {
	threeMembers(t, func(t *testing.T, _ dal.Store, a, b, _ *process) {
		done := errors.New("done")
		round := func(context.Context) error { return done }
		if leader, other := a.AsLeader(round)(t.Context()), b.AsLeader(round)(t.Context()); !errors.Is(leader, done) || other != nil {
			t.Errorf("the leader's round gave %v, and another's %v", leader, other)
		}
	})
}

func TestWhateverMayHideARestartCountsAsAnOutage(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		p := start(t, ndbrules.New(1, ndbrules.Options{}), "a:1", usual)
		cut, mend := func() { p.cut.Store(true) }, func() { p.cut.Store(false) }
		for _, pause := range []struct {
			name       string
			begin, end func()
			length     time.Duration
			outages    int64
		}{
			{"a lost connection", cut, mend, usual.Interval, 0},
			{"a slow store", p.freeze, p.thaw, shortestRestart / 2, 0},
			{"a failed heartbeat", cut, mend, 4 * usual.Interval, 1},
			{"a long freeze", p.freeze, p.thaw, shortestRestart + usual.Interval, 1},
		} {
			before := p.View().Outages
			pause.begin()
			time.Sleep(pause.length)
			pause.end()
			time.Sleep(time.Minute)
			if got := p.View().Outages - before; got != pause.outages || !p.leads() {
				t.Errorf("%s counts as %d outages, and leaves the view %+v", pause.name, got, p.View())
			}
		}
	})
}
