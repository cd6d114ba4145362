//go:build compat

package compat_test

import (
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"syscall"
	"time"
)

const (
	// longFault outlasts every timeout in [chaosSettings], and a datanode's life.
	longFault = 14 * time.Second
	// faultsAtOnce leaves a namenode, and a replica of each healthy block.
	faultsAtOnce = 2
)

// A chaosFault harms one node, or the database if that is nil.
type chaosFault struct {
	what   string
	victim *chaosNode
	begin  func() (end func())
}

// A chaosRound is faults that overlap, and the calm that follows them.
type chaosRound struct {
	faults []chaosFault
	// stagger is the time between their beginnings, and hold that from the last until they end.
	stagger, hold, calm time.Duration
}

func (r chaosRound) length() time.Duration {
	return time.Duration(len(r.faults)-1)*r.stagger + r.hold + r.calm
}

func (r chaosRound) String() string {
	var all []string
	for _, f := range r.faults {
		all = append(all, f.what)
	}
	return fmt.Sprintf("%s, for %v", strings.Join(all, " and "), r.hold)
}

// schedule deals every kind of fault from a shuffled deck, at least once and then until the
// rounds fill the time.
func (c *chaosCluster) schedule(seed uint64, length time.Duration) (rounds []chaosRound) {
	random := rand.New(rand.NewPCG(seed, 0))
	upTo := func(most time.Duration) time.Duration {
		return time.Duration(random.Int64N(most.Milliseconds())) * time.Millisecond
	}
	kinds := c.faultKinds(random)
	var deck [][]chaosFault
	for dealt := 0; length > 0 || dealt < len(kinds); {
		r := chaosRound{stagger: upTo(2 * time.Second), hold: upTo(6 * time.Second), calm: upTo(4 * time.Second)}
		if len(rounds)%4 == 1 {
			r.hold = longFault
		}
		for len(r.faults) < faultsAtOnce {
			if len(deck) == 0 {
				deck = slices.Clone(kinds)
				random.Shuffle(len(deck), func(i, j int) { deck[i], deck[j] = deck[j], deck[i] })
			}
			unharmed := slices.DeleteFunc(slices.Clone(deck[0]), func(f chaosFault) bool {
				return slices.ContainsFunc(r.faults, func(other chaosFault) bool { return other.victim == f.victim })
			})
			if len(unharmed) == 0 {
				break
			}
			r.faults, deck, dealt = append(r.faults, oneOf(random, unharmed)), deck[1:], dealt+1
		}
		rounds, length = append(rounds, r), length-r.length()
	}
	return rounds
}

func oneOf[T any](random *rand.Rand, choices []T) T { return choices[random.IntN(len(choices))] }

// faultKinds returns, for each kind of fault, the faults of that kind.
func (c *chaosCluster) faultKinds(random *rand.Rand) (kinds [][]chaosFault) {
	for _, role := range []struct {
		nodes []*chaosNode
		calls string
	}{{c.nns, "the store"}, {c.dns, "the namenodes"}} {
		var kills, freezes []chaosFault
		for _, n := range role.nodes {
			if freezes = append(freezes, freezeOf(n)); !n.spared {
				kills = append(kills, c.killOf(n))
			}
		}
		kinds = append(kinds, kills, kills, freezes)

		delay := time.Duration(20+random.IntN(60)) * time.Millisecond
		for _, way := range []struct {
			verb string
			harm linkHarm
		}{{"silence", linkHarm{silent: true}}, {"reset", linkHarm{reset: true}}, {"delay", linkHarm{delay: delay}}} {
			var in, out []chaosFault
			for _, n := range role.nodes {
				in = append(in, harmOf(fmt.Sprint(way.verb, " the way to ", n.name), n, n.in, way.harm))
				what := fmt.Sprint(way.verb, " the way from ", n.name, " to ", role.calls)
				out = append(out, harmOf(what, n, n.out, way.harm))
				if i := random.IntN(len(n.out)); len(n.out) > 1 {
					out = append(out, harmOf(fmt.Sprint(what, " (only no. ", i+1, ")"), n, n.out[i:i+1], way.harm))
				}
			}
			kinds = append(kinds, in, out)
		}
	}
	if c.database.Private() {
		kinds = append(kinds, []chaosFault{{what: "kill mysqld", begin: func() func() {
			restart := c.database.Kill()
			return func() { must(c.t, restart()) }
		}}})
	}
	return kinds
}

func (c *chaosCluster) killOf(n *chaosNode) chaosFault {
	return chaosFault{"kill " + n.name, n, func() func() {
		if code := n.Stop(os.Kill); code != -1 {
			c.t.Fatalf("%s had ended by itself, with %d", n.name, code)
		}
		return func() { c.launch(n) }
	}}
}

func freezeOf(n *chaosNode) chaosFault {
	return chaosFault{"freeze " + n.name, n, func() func() {
		n.Signal(syscall.SIGSTOP)
		return func() { n.Signal(syscall.SIGCONT) }
	}}
}

func harmOf(what string, n *chaosNode, links []*chaosLink, harm linkHarm) chaosFault {
	return chaosFault{what, n, func() func() {
		var mends []func()
		for _, l := range links {
			mends = append(mends, l.suffer(harm))
		}
		return func() {
			for _, mend := range mends {
				mend()
			}
		}
	}}
}

// suffer goes through the rounds, and calls check after each.
func (c *chaosCluster) suffer(rounds []chaosRound, check func()) {
	start, faults := time.Now(), 0
	for _, r := range rounds {
		c.t.Log(time.Now().Format(time.TimeOnly), r)
		var ends []func()
		for i, f := range r.faults {
			if i > 0 {
				time.Sleep(r.stagger)
			}
			at := len(ends)
			if f.victim == nil {
				at = 0 // A namenode does not start without its database.
			}
			ends, faults = slices.Insert(ends, at, f.begin()), faults+1
		}
		time.Sleep(r.hold)
		for _, end := range ends {
			end()
		}
		c.awaitReady()
		time.Sleep(r.calm)
		check()
	}
	c.t.Logf("%d faults in %v", faults, since(start))
}
