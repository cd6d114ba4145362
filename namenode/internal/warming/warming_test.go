package warming

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"herdfs/internal/ring"
)

type rig struct {
	*Warmer
	t       *testing.T
	self    string
	members []string
	now     time.Time
	mu      sync.Mutex
	sent    map[string][]string
}

func newRig(t *testing.T, self string, members ...string) *rig {
	r := &rig{t: t, self: self, members: members, now: time.Now()}
	r.Warmer = New(Config{
		Namenodes: func() (string, []string) { return r.self, r.members },
		Now:       func() time.Time { return r.now },
		Send: func(_ context.Context, addr string, dirs []string) error {
			r.mu.Lock()
			defer r.mu.Unlock()
			r.sent[addr] = dirs
			return nil
		},
	})
	r.round()
	return r
}

func (r *rig) use(dir string, times int) {
	for range times {
		r.Note(dir)
	}
}

func (r *rig) round() map[string][]string {
	r.t.Helper()
	r.sent = map[string][]string{}
	if err := r.Round(r.t.Context()); err != nil {
		r.t.Fatal(err)
	}
	return r.sent
}

func (r *rig) want(when, want string) {
	r.t.Helper()
	if got := fmt.Sprint(r.round()); got != want {
		r.t.Errorf("%s: sent %s, want %s", when, got, want)
	}
}

func TestAHotDirectoryGoesToTheOthersOfItsPlace(t *testing.T) {
	members := strings.Fields("a:1 b:1 c:1 d:1 e:1 f:1")
	place := ring.New(members).Locate("/hot")
	for self, want := range map[string][]string{place.Owner: {place.Next, place.Previous}, place.Next: {place.Owner, place.Previous}} {
		r := newRig(t, self, members...)
		r.use("/hot", hotUses)
		r.use("/cool", hotUses-1)
		sent := r.round()
		if slices.Sort(want); !slices.Equal(slices.Sorted(maps.Keys(sent)), want) || !slices.Equal(sent[want[0]], []string{"/hot"}) {
			t.Errorf("%s sent %v, want /hot to %v", self, sent, want)
		}
	}
}

func TestADirectoryIsSentOnceAPeriodOrWhenTheNamenodesChange(t *testing.T) {
	r := newRig(t, "a:1", "a:1", "b:1")
	r.use("/d", 1000)
	r.want("at first", "map[b:1:[/d]]")
	r.use("/d", 1000)
	r.now = r.now.Add(period)
	r.want("in the same period", "map[]")
	r.use("/d", hotUses)
	r.want("in the next", "map[b:1:[/d]]")

	r.members = []string{"a:1", "c:1"}
	r.round()
	r.use("/d", hotUses)
	r.want("with a new neighbour", "map[c:1:[/d]]")
}

func TestWhatDoesNotFitInARoundGoesInALaterOne(t *testing.T) {
	r := newRig(t, "a:1", "a:1", "b:1")
	for _, want := range []int{MaxDirectories, 10, 0} {
		for i := range MaxDirectories + 10 {
			r.use(fmt.Sprint("/", i), hotUses)
		}
		r.use("/"+strings.Repeat("x", maxPath), hotUses)
		if got := len(r.round()["b:1"]); got != want {
			t.Errorf("sent %d directories, want %d", got, want)
		}
	}
}
