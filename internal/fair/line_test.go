package fair

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

// A bench drives a line by hand, with no rounds but those that it asks for.
type bench struct {
	*line
	begun, refused []*Ticket
}

func newBench(burst, window, places, limit int) *bench {
	b := &bench{line: newLine(burst)}
	b.window, b.places, b.limit, b.refusal = window, places, limit, Retry
	return b
}

func (b *bench) note(act func(*tickets)) {
	var decided tickets
	act(&decided)
	for t := decided.first; t != nil; t = decided.first {
		if decided.remove(t); t.verdict == Proceed {
			b.begun = append(b.begun, t)
		} else {
			b.refused = append(b.refused, t)
		}
	}
}

func (b *bench) send(count int, like Ticket) {
	for range count {
		b.note(func(d *tickets) { b.submit(new(like), d) })
	}
}

func (b *bench) turn(budget int) { b.note(func(d *tickets) { b.round(budget, d) }) }

// finish ends the calls that have begun, and returns their users in order.
func (b *bench) finish(reply int) string {
	users := usersOf(b.begun)
	for _, t := range b.begun {
		b.end(t, reply)
	}
	b.begun = nil
	return users
}

func usersOf(calls []*Ticket) (users string) {
	for _, t := range calls {
		users += t.User
	}
	return users
}

func check[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func TestALightUserPassesAFlood(t *testing.T) {
	b := newBench(4, 100, 1000, 1000)
	b.send(50, Ticket{User: "f"})
	b.send(1, Ticket{User: "l"})
	check(t, "at once", b.finish(0), "ffffl")
	b.turn(3)
	b.send(1, Ticket{User: "l"})
	check(t, "with a round", b.finish(0), "fffl")
}

func TestAFloodThatNeverOverlapsIsHeldToo(t *testing.T) {
	b := newBench(4, 100, 1000, 1000)
	var users string
	for source := range uint64(10) {
		b.send(1, Ticket{User: "f", Source: 1 + source})
		users += b.finish(0)
	}
	check(t, "from ten connections", users, "ffff")
	for range 10 {
		b.send(1, Ticket{User: "l", Source: 99})
		check(t, "from one connection", b.finish(0), "l")
	}
}

func TestFloodsShareByCost(t *testing.T) {
	b := newBench(1, 1000, 10_000, 10_000)
	b.send(2000, Ticket{User: "s"})
	b.send(500, Ticket{User: "b", Kind: Listing})
	var users string
	for range 130 {
		b.turn(10)
		users += b.finish(10 * listingBytes)
	}
	users = users[100:] // The cost of a listing has been learnt.
	if small, big := strings.Count(users, "s"), strings.Count(users, "b"); small < 9*big || small > 11*big {
		t.Errorf("%d lookups began for %d listings that cost ten each", small, big)
	}
}

func TestIdlenessEarnsNoTurns(t *testing.T) {
	b := newBench(1, 1000, 1000, 1000)
	b.send(1, Ticket{User: "b"})
	b.send(500, Ticket{User: "a"})
	b.turn(100)
	b.finish(0)
	b.send(100, Ticket{User: "b"})
	b.turn(20)
	check(t, "the newcomer's calls, one at once and half a round", strings.Count(b.finish(0), "b"), 11)
}

func TestAWindowHoldsOnlyItsUser(t *testing.T) {
	b := newBench(100, 16, 1000, 1000)
	b.send(20, Ticket{User: "a"})
	b.send(20, Ticket{User: "b", extra: 5})
	b.turn(1000)
	check(t, "begun", usersOf(b.begun), strings.Repeat("a", 16)+strings.Repeat("b", leastAbreast))
	check(t, "a round is wanted", b.wantsRound(), false)
	b.stepAside(b.begun[0])
	b.turn(1000)
	check(t, "after one has stepped aside", strings.Count(usersOf(b.begun), "a"), 17)
}

func TestBlockedCallsLeavePlacesForOthers(t *testing.T) {
	b := newBench(100, unbounded, 16, 1000)
	for _, user := range []string{"a", "b", "c", "d"} {
		b.send(20, Ticket{User: user})
	}
	b.turn(1000)
	check(t, "begun", usersOf(b.begun), "aaaaaaaabbbbccd")
}

func TestALongCallDoesNotHoldUpItsUserOncePlacesAreFree(t *testing.T) {
	b := newBench(100, unbounded, 4, 1000)
	for _, user := range []string{"l", "a", "b", "l"} {
		b.send(1, Ticket{User: user})
	}
	check(t, "with one place free", usersOf(b.begun), "lab")
	b.begun = b.begun[1:] // The first call never ends.
	b.finish(0)
	b.turn(1)
	check(t, "once the others have ended", usersOf(b.begun), "l")
}

func TestTheHeaviestIsRefused(t *testing.T) {
	b := newBench(1, 1, 0, 6)
	b.send(7, Ticket{User: "a"})
	check(t, "alone", usersOf(b.refused), "a")
	b.send(4, Ticket{User: "b"})
	check(t, "beside another", usersOf(b.refused), "aaaab")
	b.send(1, Ticket{User: "c", Size: 10 * roomBytes})
	check(t, "beside a large request", usersOf(b.refused), "aaaabc")
}

func TestIdleUsersAreForgotten(t *testing.T) {
	b := newBench(1, 1, 10, 10)
	for i := range 20 * idleLanes {
		b.send(2, Ticket{User: fmt.Sprint(i)})
		b.turn(1)
		b.finish(0)
	}
	if len(b.lanes) > 2*idleLanes {
		t.Errorf("%d lanes are kept", len(b.lanes))
	}
}

// Whatever happens, the bounds hold, no call waits without cause, and every call is begun or refused in the end.
func TestNoCallIsLost(t *testing.T) {
	for seed := range uint64(300) {
		rng := rand.New(rand.NewPCG(seed, 0))
		small := func() int { return 1 + rng.IntN(12) }
		b := newBench(small(), small(), small(), small())
		sent, ended := 0, 0
		for range 200 {
			switch action, i := rng.IntN(8), rng.IntN(max(1, len(b.begun))); {
			case action == 0:
				b.window = small()
				b.reviewAll()
			case action == 1:
				b.turn(small())
			case action == 2 || len(b.begun) == 0:
				count := small()
				sent += count
				b.send(count, Ticket{User: fmt.Sprint(rng.IntN(4)), Kind: Kind(rng.IntN(int(Change) + 1)), Size: rng.IntN(3 * roomBytes), Source: rng.Uint64N(3)})
			case action == 3:
				b.stepAside(b.begun[i])
			default:
				b.end(b.begun[i], small()*listingBytes)
				b.begun, ended = slices.Delete(b.begun, i, i+1), ended+1
			}
			if b.running != len(b.begun) || b.running > b.places || b.room > b.limit && b.queued > 1 {
				t.Fatalf("seed %d: %d run and %d wait, in a room of %d", seed, b.running, b.queued, b.room)
			}
			for user, l := range b.lanes {
				if l.queued > 0 && b.fits(l, 0) && l.readyAt == 0 {
					t.Fatalf("seed %d: %s could begin a call, and no round would", seed, user)
				}
			}
		}
		for len(b.begun) > 0 || b.wantsRound() {
			ended += len(b.finish(0))
			b.turn(1)
		}
		if ended+len(b.refused) != sent || b.queued != 0 || b.room != 0 || b.longest.Len() != 0 {
			t.Fatalf("seed %d: of %d calls, %d ended, %d were refused and %d wait", seed, sent, ended, len(b.refused), b.queued)
		}
	}
}

func TestChangesPassTheirUsersReads(t *testing.T) {
	b := newBench(2, 100, 1000, 1000)
	b.send(10, Ticket{User: "a"})
	b.turn(2)
	b.finish(0)
	for range 2 {
		b.send(3, Ticket{User: "a", Kind: Change})
		check(t, "changes running before the next round", b.changes, 2)
		b.turn(2)
		check(t, "after it, which begins older calls", b.changes, 2)
		check(t, "begun", b.finish(0), "aaaa")
	}
	check(t, "changes running at the end", b.changes, 0)
}

func TestAChangeTakesNoWaitingCallsPlace(t *testing.T) {
	for name, b := range map[string]*bench{"in the window": newBench(2, 4, 1000, 1000), "in the server": newBench(2, 100, 8, 1000)} {
		b.send(4, Ticket{User: "a"})
		b.passes, b.lanes["a"].passes = 2, 2
		b.send(1, Ticket{User: "a", Kind: Change})
		check(t, name, b.finish(0), "aa")
	}
}

func TestChangesThatPassTakeOnlyTheirUsersShare(t *testing.T) {
	const burst, readers, rounds = 16, 8, 400
	b := newBench(burst, 100_000, 1_000_000, 1_000_000)
	for reader := range readers {
		b.send(rounds*burst, Ticket{User: fmt.Sprint(reader)})
	}
	var users string
	for range rounds {
		b.turn(burst)
		b.send(12, Ticket{User: "w", Kind: Change})
		users += b.finish(0)
	}
	if reads, writes := strings.Count(users, "0"), strings.Count(users, "w"); max(reads, writes)-min(reads, writes) > 2*burst {
		t.Errorf("%d of one user's reads began, and %d of another's changes", reads, writes)
	}
}

func TestChangesThatPassDoNotStarveTheirUsersRead(t *testing.T) {
	const burst, readers = 16, 8
	b := newBench(burst, 64, 1000, 1_000_000)
	for reader := range readers {
		b.send(2000, Ticket{User: fmt.Sprint(reader)})
	}
	b.send(burst, Ticket{User: "w", Kind: Change})
	b.send(1, Ticket{User: "w"})
	for range 2 * burst {
		b.turn(burst)
		if slices.ContainsFunc(b.begun, func(t *Ticket) bool { return t.User == "w" && t.Kind == Ordinary }) {
			return
		}
		b.finish(0)
		b.send(12, Ticket{User: "w", Kind: Change})
	}
	t.Error("the read has not begun")
}
