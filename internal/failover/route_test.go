package failover_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"herdfs/hadooprpc"
	"herdfs/internal/bubble"
	"herdfs/internal/failover"
	"herdfs/internal/hdfspb"
	"herdfs/internal/ring"
)

var routings = []failover.Routing{failover.Sticky, failover.Random, failover.RoundRobin, failover.OwnZone, failover.Ring}

func eachRouting(t *testing.T, test func(*testing.T, failover.Routing)) {
	for _, routing := range routings {
		t.Run(string(routing), func(t *testing.T) { bubble.Test(t, func(t *testing.T) { test(t, routing) }) })
	}
}

func TestRoutingsLearnFromOneSeed(t *testing.T) {
	eachRouting(t, func(t *testing.T, routing failover.Routing) {
		c := newCluster(t, "a1", "b1", "c1")
		u := c.settled(routing, "b1")
		want := map[failover.Routing]string{failover.Sticky: "b1", failover.OwnZone: "a1"}[routing]
		if want == "" {
			want = "a1 b1 c1"
		}
		u.wantServers(want)
		c.edit(func() {
			attributes := map[string]string{hdfspb.AttributeZone: "a"}
			if routing == failover.Ring {
				attributes[hdfspb.AttributeRouting] = hdfspb.RoutingRing
			}
			if got := c.namenodes[want[:2]].attributes; !maps.Equal(got, attributes) {
				t.Errorf("the attributes are %v, want %v", got, attributes)
			}
			for addr, dials := range c.dials {
				if dials != 1 || addr != "b1" && !strings.Contains(want, addr) {
					t.Errorf("%s was dialled %d times", addr, dials)
				}
			}
		})
	})
}

func TestRoundRobinIsEvenAndFollowsTheList(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		c := newCluster(t, "a1", "b1")
		u := c.settled(failover.RoundRobin, "a1")
		wantSoon := func(want tally) {
			t.Helper()
			u.work(7 * time.Second)
			if got, _ := u.work(6 * time.Second); !maps.Equal(got, want) {
				t.Errorf("calls went to %v, want %v", got, want)
			}
		}
		c.join("c1")
		wantSoon(tally{"a1": 100, "b1": 100, "c1": 100})
		c.evict("a1")
		c.evict("b1")
		wantSoon(tally{"c1": 300})

		// Only the seed leads to a namenode that joins after all the known ones have gone.
		c.set(dead, "b1", "c1")
		c.evict("c1")
		c.edit(func() { c.listed = []string{"a1"} })
		c.join("d1")
		wantSoon(tally{"a1": 150, "d1": 150})
	})
}

func TestOwnZoneIsLeftAndReturnedTo(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		c := newCluster(t, "a1", "a2", "b1")
		u := c.settled("", "b1")
		first, _ := u.work(time.Second)
		second := map[string]string{"a1": "a2", "a2": "a1"}[first.names()]
		c.set(dead, first.names())
		u.wantServers(second)
		c.set(standby, second)
		u.wantServers("b1")
		c.set(well, second)
		u.work(4 * time.Second)
		u.wantServers(second)
	})
}

func TestClientsSpreadOverTheirZone(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		c, chosen := newCluster(t, "a1", "a2", "b1"), tally{}
		for range 40 {
			u := c.client(failover.OwnZone, "a1", "a2", "b1")
			u.work(100 * time.Millisecond)
			got, _ := u.work(100 * time.Millisecond)
			chosen[got.names()]++
		}
		if chosen.names() != "a1 a2" {
			t.Errorf("the clients chose %v", chosen)
		}
	})
}

func TestCallsLeaveALostZoneUnderOneIdentity(t *testing.T) {
	lost := []string{"a1", "a2", "a3", "a4", "a5"}
	for name, loss := range map[string]state{"dead": dead, "standby": standby, "cut off": cutOff, "frozen": frozen} {
		t.Run(name, func(t *testing.T) {
			eachRouting(t, func(t *testing.T, routing failover.Routing) {
				c := newCluster(t, append(lost, "b1")...)
				u := c.settled(routing, lost...)
				c.edit(func() { clear(c.copies) })
				c.set(loss, lost...)
				// They stay listed, so the client must find out for itself.
				if got, waited := u.work(2 * time.Second); !maps.Equal(got, tally{"b1": 100}) || waited > 8*time.Second {
					t.Errorf("calls went to %v and waited %v", got, waited)
				}
				c.edit(func() {
					if len(c.copies) != 100 {
						t.Errorf("100 calls had %d identities", len(c.copies))
					}
				})
				u.wantServers("b1")
				if took := c.client(routing, append(lost, "b1")...).call(change, "/d"); took > 4*time.Second {
					t.Errorf("a new client took %v", took)
				}
			})
		})
	}
}

func TestSilenceIsNoticedInSeconds(t *testing.T) {
	for name, loss := range map[string]state{"cut off": cutOff, "frozen": frozen} {
		t.Run(name, func(t *testing.T) {
			bubble.Test(t, func(t *testing.T) {
				c := newCluster(t, "a1", "b1")
				connected, hurried := c.settled(failover.Sticky, "a1"), c.settled(failover.Sticky, "a1")
				c.set(loss, "a1")
				if took := connected.call(change, "/d"); took > 4*time.Second {
					t.Errorf("a connected client took %v", took)
				}
				if took := c.client(failover.Sticky, "a1", "b1").call(change, "/d"); took > 2*time.Second {
					t.Errorf("a new client took %v", took)
				}
				// These callers never wait long enough to see a failure.
				for _, u := range []user{hurried, c.client(failover.Sticky, "a1", "b1")} {
					for range 40 {
						ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
						_ = u.try(ctx, read, "/d")
						cancel()
					}
					u.wantServers("b1")
				}
			})
		})
	}
}

func TestLongCallIsNotResent(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		c := newCluster(t, "a1", "b1")
		c.edit(func() { c.namenodes["a1"].latency = time.Minute })
		c.client(failover.Sticky, "a1").call(change, "/d")
		if got := c.tally(); !maps.Equal(got, tally{"a1": 1}) {
			t.Errorf("the call was served by %v", got)
		}
	})
}

func TestPatienceGrowsWhenAllAreSlow(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		c := newCluster(t, "a1", "b1")
		u := c.settled(failover.Sticky, "a1")
		// Each copy of the call silences its namenode for as long as the reply would take to cross a slow network.
		c.edit(func() { c.jam = 10 * time.Second })
		u.call(read, "/d")
	})
}

func TestLoneNamenode(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		c := newCluster(t, "a1")
		for _, u := range []user{c.settled(failover.Sticky, "a1"), c.client(failover.Sticky, "a1")} {
			c.set(frozen, "a1")
			time.AfterFunc(time.Minute, func() { c.set(well, "a1") })
			u.call(change, "/d")
		}
		c.set(dead, "a1")
		began := time.Now()
		if err := c.client(failover.Sticky, "a1").Connect(t.Context()); !errors.Is(err, syscall.ECONNREFUSED) || time.Since(began) > 0 {
			t.Errorf("got %v after %v", err, time.Since(began))
		}
	})
}

func TestStandbysAreWaitedFor(t *testing.T) {
	eachRouting(t, func(t *testing.T, routing failover.Routing) {
		all := strings.Fields("a1 a2 a3 b1 b2 b3 c1 c2 c3")
		c := newCluster(t, all...)
		for _, seeds := range [][]string{all[:1], all} {
			c.set(well, all...)
			u := c.settled(routing, seeds...)
			c.set(standby, all...)
			began := time.Now()
			if err := u.try(t.Context(), change, "/d"); !failover.IsRemote(err, hadooprpc.StandbyException) || time.Since(began) < 2*time.Minute {
				t.Errorf("with %d seeds, got %v after %v", len(seeds), err, time.Since(began))
			}
			c.set(well, "c2")
			u.call(change, "/d")
		}
	})
}

func TestApacheIsAskedOnce(t *testing.T) {
	eachRouting(t, func(t *testing.T, routing failover.Routing) {
		c := newCluster(t, "a1", "b1")
		c.edit(func() { c.namenodes["a1"].apache, c.namenodes["b1"].apache = true, true })
		c.set(standby, "a1")
		u := c.settled(routing, "a1", "b1")
		u.wantServers("b1")
		// Without a probe, a pause cannot be told from a long call.
		c.set(frozen, "b1")
		time.AfterFunc(time.Minute, func() { c.set(well, "b1") })
		u.call(change, "/d")
		c.edit(func() {
			if c.probes != 2 {
				t.Errorf("two namenodes were asked for the list %d times", c.probes)
			}
		})
	})
}

func TestPublishedAddressesOutOfReach(t *testing.T) {
	eachRouting(t, func(t *testing.T, routing failover.Routing) {
		c := newCluster(t, "a1", "b1", "c1")
		c.edit(func() { c.namenodes = map[string]*namenode{"nat:1": c.namenodes["a1"], "nat:2": c.namenodes["b1"]} })
		u := c.client(routing, "nat:2", "nat:1")
		if _, waited := u.work(7 * time.Second); waited != 0 {
			t.Errorf("the first calls waited %v", waited)
		}
		u.wantServers(map[failover.Routing]string{
			failover.Sticky: "b1", failover.OwnZone: "a1", failover.Random: "a1 b1", failover.RoundRobin: "a1 b1", failover.Ring: "a1 b1",
		}[routing])
		c.set(dead, "nat:2")
		u.wantServers("a1")
	})
}

func TestPublishedAddressOfAStranger(t *testing.T) {
	eachRouting(t, func(t *testing.T, routing failover.Routing) {
		c := newCluster(t, "a1", "a2", "b1")
		c.edit(func() { c.namenodes["a1"].pool, c.namenodes["a2"].apache = "theirs", true })
		u := c.settled(routing, "b1")
		u.wantServers("b1")
		c.set(dead, "b1")
		if err := u.try(t.Context(), change, "/d"); err == nil {
			t.Error("a call succeeded without a namenode")
		}
		c.edit(func() {
			for _, at := range c.copies {
				if slices.Contains(at, "a1") || slices.Contains(at, "a2") {
					t.Fatalf("a call went to %v", at)
				}
			}
		})
	})
}

func TestIdleClientSendsNothing(t *testing.T) {
	eachRouting(t, func(t *testing.T, routing failover.Routing) {
		c := newCluster(t, "a1", "b1", "c1")
		c.set(dead, "c1")
		c.settled(routing, "b1")
		traffic := func() (s string) {
			time.Sleep(time.Minute)
			c.edit(func() { s = fmt.Sprint(c.probes, " probes and the dials ", c.dials) })
			return s
		}
		if before, after := traffic(), traffic(); before != after {
			t.Errorf("%s became %s", before, after)
		}
	})
}

func TestRingNeighboursTakeOver(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		all := []string{"a1", "a2", "b1", "b2", "c1"}
		c, place := newCluster(t, all...), ring.New(all).Locate("/d")
		u := c.settled(failover.Ring, "a1")
		wantAt := func(want string) {
			t.Helper()
			u.tally()
			u.call(change, "/d")
			u.call(read, "/d")
			if got := u.tally(); got.names() != want {
				t.Errorf("calls went to %v, want %s", got, want)
			}
		}
		wantAt(place.Owner)
		c.set(dead, place.Owner)
		wantAt(place.Next)
		c.set(dead, place.Next)
		wantAt(place.Previous)
		c.set(well, place.Owner)
		u.work(3 * time.Second)
		wantAt(place.Owner)
	})
}

func TestRingNeighboursShareReads(t *testing.T) {
	all := []string{"a1", "a2", "b1", "b2", "c1"}
	place := ring.New(all).Locate("/d")
	for _, tc := range []struct {
		name, method string
		callers      int
		latency      time.Duration // the owner's
		shared       bool
	}{
		{"few reads", read, 8, time.Millisecond, false},
		{"many reads", read, 100, time.Millisecond, true},
		{"slow reads", read, 1, 100 * time.Millisecond, true},
		{"many slow changes", change, 100, 100 * time.Millisecond, false},
	} {
		t.Run(tc.name, func(t *testing.T) {
			bubble.Test(t, func(t *testing.T) {
				c := newCluster(t, all...)
				u := c.settled(failover.Ring, "a1")
				c.edit(func() {
					for _, n := range c.namenodes {
						n.latency = time.Millisecond
					}
					c.namenodes[place.Owner].latency = tc.latency
				})
				var callers sync.WaitGroup
				for range tc.callers {
					callers.Go(func() {
						for range 10 {
							u.call(tc.method, "/d")
						}
					})
				}
				callers.Wait()
				got := u.tally()
				moved := got[place.Next] + got[place.Previous]
				if got[place.Owner] == 0 || got[place.Owner]+moved != 10*tc.callers || moved > 0 != tc.shared {
					t.Errorf("calls for %+v went to %v", place, got)
				}
				time.Sleep(2 * time.Second)
				u.call(read, "/d")
				if got := u.tally(); got.names() != place.Owner {
					t.Errorf("after a rest, a read for %+v went to %v", place, got)
				}
			})
		})
	}
}

func TestALearntAddressIsProbedAgainAfterItHasHungUp(t *testing.T) {
	eachRouting(t, func(t *testing.T, routing failover.Routing) {
		c := newCluster(t, "a1", "a2")
		u := c.settled(routing, "a1")
		time.Sleep(time.Minute)
		c.set(dead, "a2")
		c.evict("a2")
		c.edit(func() { c.namenodes["a2"].state, c.namenodes["a2"].pool = well, "theirs" })
		u.wantServers("a1")
	})
}

func TestAddressesThatWereNeverReachedCostNoAttempts(t *testing.T) {
	eachRouting(t, func(t *testing.T, routing failover.Routing) {
		others := strings.Fields("b1 b2 b3 b4 b5 b6 b7 b8 b9 c1 c2 c3 c4 c5 c6 c7 c8 c9")
		c := newCluster(t, append(others, "a1")...)
		c.set(dead, others...)
		u := c.settled(routing, "a1")
		c.set(dead, "a1")
		time.AfterFunc(100*time.Millisecond, func() { c.set(well, "a1") })
		if took := u.call(change, "/d"); took > time.Second {
			t.Errorf("the call took %v", took)
		}
	})
}

func TestACallOutlastsAStallOfEveryNamenode(t *testing.T) {
	eachRouting(t, func(t *testing.T, routing failover.Routing) {
		c := newCluster(t, "a1", "a2")
		u := c.settled(routing, "a1", "a2")
		c.set(frozen, "a1", "a2")
		time.AfterFunc(100*time.Second, func() { c.set(well, "a1", "a2") })
		u.call(change, "/d")
	})
}
