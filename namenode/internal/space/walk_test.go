package space

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"path"
	"slices"
	"sort"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"herdfs/internal/bubble"
	"herdfs/internal/hdfspb"
)

type entry = hdfspb.HdfsFileStatus

func file(name, owner string, length uint64) *entry {
	return &entry{FileType: hdfspb.HdfsFileStatus_IS_FILE.Enum(), Path: []byte(name), Owner: &owner, Length: &length, BlockReplication: new(uint32(3))}
}

func dir(name, owner string) *entry {
	return &entry{FileType: hdfspb.HdfsFileStatus_IS_DIR.Enum(), Path: []byte(name), Owner: &owner}
}

// A tree has the entries of each directory, in order. Those named "locked" cannot be listed.
type tree map[string][]*entry

func (tr tree) lister(page int) Lister {
	return func(_ context.Context, dir string, after []byte) (*hdfspb.DirectoryListing, error) {
		if path.Base(dir) == "locked" {
			return nil, ErrDenied
		}
		entries, ok := tr[dir]
		if !ok {
			return nil, nil
		}
		entries = entries[sort.Search(len(entries), func(i int) bool { return len(after) == 0 || string(entries[i].Path) > string(after) }):]
		n := min(page, len(entries))
		return &hdfspb.DirectoryListing{PartialListing: entries[:n], RemainingEntries: new(uint32(len(entries) - n))}, nil
	}
}

func (tr tree) grow(r *rand.Rand, at string, depth int) {
	for i := range r.IntN(12) {
		name, owner := fmt.Sprintf("e%02d", i), fmt.Sprint("user", r.IntN(4))
		if depth > 0 && r.IntN(3) == 0 {
			tr[at] = append(tr[at], dir(name, owner))
			tr.grow(r, path.Join(at, name), depth-1)
		} else {
			tr[at] = append(tr[at], file(name, owner, r.Uint64N(1<<r.IntN(33))))
		}
	}
}

// total is the plain way to count an entry of a directory.
func (tr tree) total(at string, e *entry, owner string) (t Tally) {
	if owner == "" || owner == e.GetOwner() {
		t = tallyOf(e)
	}
	at = path.Join(at, string(e.Path))
	for _, child := range tr[at] {
		t.add(1, tr.total(at, child, owner))
	}
	return t
}

func finish(t *testing.T, q Query, list Lister, o Order) Report {
	t.Helper()
	report, err := NewWalks(time.Now).Advance(t.Context(), q, list, time.Hour, o)
	if err != nil || !report.Done {
		t.Fatalf("done: %v, error: %v", report.Done, err)
	}
	return report
}

func TestWhatIsCounted(t *testing.T) {
	tr := tree{
		"/":         {dir("a", "ann"), file("big", "bob", 1<<30+1), dir("gone", "ann"), dir("replaced", "ann")},
		"/a":        {file("edge", "ann", SmallLimit), file("empty", "ann", 0), dir("locked", "bob"), file("over", "bob", SmallLimit+1)},
		"/replaced": {file("", "ann", 5)},
	}
	got := finish(t, Query{Top: "/"}, tr.lister(2), BySmall)
	const length = 2*SmallLimit + 1
	want := []Row{
		{Name: "a", IsDir: true, Tally: Tally{Files: 3, Small: 2, Directories: 2, Length: length, Space: 3 * length, Unread: 1}},
		{Name: "big", Tally: Tally{Files: 1, Length: 1<<30 + 1, Space: 3<<30 + 3}},
		{Name: "gone", IsDir: true, Tally: Tally{Directories: 1}},
		{Name: "replaced", IsDir: true, Tally: Tally{Directories: 1}},
	}
	if !slices.Equal(got.Entries.Rows, want) || got.Seen != 8 || got.Finished != 4 || got.Total.Unread != 1 {
		t.Errorf("got %+v, want the rows %+v", got, want)
	}
	var sizes []int64
	for _, class := range got.Sizes {
		sizes = append(sizes, class.Files)
	}
	if want := []int64{1, 0, 1, 1, 0, 0, 0, 1}; !slices.Equal(sizes, want) {
		t.Errorf("files by size: %v, want %v", sizes, want)
	}
	if ann := got.Owners.Rows[0]; ann.Name != "ann" || ann.Small != 2 || got.Owners.Rest != (Tally{}) {
		t.Errorf("owners: %+v", got.Owners)
	}
}

func TestFailedStepsChangeNoTotal(t *testing.T) {
	errBusy := errors.New("busy")
	for seed := range uint64(30) {
		tr, q := tree{}, Query{Top: "/top", Owner: []string{"", "user1"}[seed%2]}
		tr.grow(rand.New(rand.NewPCG(seed, 0)), q.Top, 4)
		var calls atomic.Int64
		flaky := func(ctx context.Context, dir string, after []byte) (*hdfspb.DirectoryListing, error) {
			if calls.Add(1)%7 == 0 {
				return nil, errBusy
			}
			return tr.lister(3)(ctx, dir, after)
		}
		walks, got := NewWalks(time.Now), Report{}
		for !got.Done {
			var err error
			if got, err = walks.Advance(t.Context(), q, flaky, time.Hour, BySpace); got.Done == errors.Is(err, errBusy) {
				t.Fatalf("seed %d: done: %v, error: %v", seed, got.Done, err)
			}
		}
		var total Tally
		for _, e := range tr[q.Top] {
			want := tr.total(q.Top, e, q.Owner)
			total.add(1, want)
			listed := slices.ContainsFunc(got.Entries.Rows, func(r Row) bool { return r.Name == string(e.Path) && r.Tally == want && !r.Counting() })
			if listed == (want == Tally{}) {
				t.Errorf("seed %d: %s has %+v, but the rows are %+v", seed, e.Path, want, got.Entries.Rows)
			}
		}
		if got.Total != total || got.Finished != int64(len(tr[q.Top])) {
			t.Errorf("seed %d: got %+v, want a total of %+v", seed, got, total)
		}
	}
}

func TestTheLeadersOfAHugeDirectoryAreExact(t *testing.T) {
	const files = mostOwners + 500
	tr := tree{"/": {dir("a-crumbs", "u0")}, "/a-crumbs": {file("x", "u0", 1), file("y", "u0", 1)}}
	for i, length := range rand.Perm(files) {
		tr["/"] = append(tr["/"], file(fmt.Sprintf("f%05d", i), fmt.Sprint("u", i), uint64(length+10)))
	}
	walks := NewWalks(func() time.Time { return time.Time{} })
	bySpace, _ := walks.Advance(t.Context(), Query{Top: "/"}, tr.lister(1000), time.Hour, BySpace)
	for i, row := range bySpace.Entries.Rows {
		if want := int64(files + 9 - i); row.Length != want {
			t.Fatalf("row %d has %d bytes, want %d", i, row.Length, want)
		}
	}
	if rest := bySpace.Entries.Rest.Files; rest != files+2-shownRows || !bySpace.ManyOwners {
		t.Errorf("the rest has %d files; many owners: %v", rest, bySpace.ManyOwners)
	}
	bySmall, _ := walks.Advance(t.Context(), Query{Top: "/"}, nil, time.Hour, BySmall)
	if first := bySmall.Entries.Rows[0].Name; first != "a-crumbs" {
		t.Errorf("%s has the most small files", first)
	}
	if w := walks.find(Query{Top: "/"}); len(w.closed) >= keptRows || len(w.owners) > mostOwners {
		t.Errorf("it keeps %d rows and %d owners", len(w.closed), len(w.owners))
	}
}

func TestTheStackIsBounded(t *testing.T) {
	// The last of each level's directories holds the next level.
	const depth, fanOut = 7, 2000
	tr, at := tree{}, "/"
	for range depth {
		for i := range fanOut {
			tr[at] = append(tr[at], dir(fmt.Sprintf("d%04d", i), "u"))
		}
		at = path.Join(at, fmt.Sprintf("d%04d", fanOut-1))
	}
	w, highest := newWalk(Query{Top: "/"}, time.Time{}), 0
	for !w.found.Done {
		if err := w.step(t.Context(), tr.lister(fanOut)); err != nil {
			t.Fatal(err)
		}
		highest = max(highest, len(w.stack))
	}
	if got := w.found.Total.Directories; got != depth*fanOut || highest < roomyStack || highest > roomyStack+2*width+depth {
		t.Errorf("it counts %d directories, with up to %d on the stack", got, highest)
	}
}

// An endless tree has two directories in each, which take a second to list.
type endless struct {
	mu                  sync.Mutex
	calls, active, most int
}

func (e *endless) list(ctx context.Context, _ string, _ []byte) (*hdfspb.DirectoryListing, error) {
	change := func(by int) {
		e.mu.Lock()
		defer e.mu.Unlock()
		e.calls, e.active = e.calls+max(by, 0), e.active+by
		e.most = max(e.most, e.active)
	}
	change(1)
	defer change(-1)
	select {
	case <-time.After(time.Second):
		return &hdfspb.DirectoryListing{PartialListing: []*entry{dir("a", "u"), dir("b", "u")}}, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func TestAWalkMovesOnlyWhileSomebodyWaits(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		walks, q, e := NewWalks(time.Now), Query{Top: "/"}, new(endless)
		first, err := walks.Advance(t.Context(), q, e.list, time.Millisecond, BySpace)
		if err != nil || first.Done || first.Seen != 2 || !first.Entries.Rows[0].Counting() {
			t.Fatalf("a step that outlasts its patience gives %+v, %v", first, err)
		}
		ctx, cancel := context.WithTimeout(t.Context(), 1500*time.Millisecond)
		defer cancel()
		if second, err := walks.Advance(ctx, q, e.list, time.Hour, BySpace); !errors.Is(err, context.DeadlineExceeded) || second.Seen != 6 {
			t.Fatalf("a caller that leaves gets %+v, %v", second, err)
		}
		calls := e.calls
		time.Sleep(time.Minute)
		synctest.Wait()
		if paused, _ := walks.Advance(t.Context(), q, e.list, 0, BySpace); e.calls != calls || e.active != 0 || paused.Seen != 6 {
			t.Errorf("with nobody waiting, it went from %d listings to %d", calls, e.calls)
		}
	})
}

func TestListingsAtOnceAreBounded(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		walks, e := NewWalks(time.Now), new(endless)
		var callers sync.WaitGroup
		for i := range 20 {
			callers.Go(func() {
				if r, err := walks.Advance(t.Context(), Query{User: fmt.Sprint(i / 2), Top: "/"}, e.list, time.Minute, BySpace); r.Seen == 0 {
					t.Errorf("caller %d had no turn: %v", i, err)
				}
			})
		}
		if callers.Wait(); e.most != width*mostSteps {
			t.Errorf("%d listings ran at once, want %d", e.most, width*mostSteps)
		}
	})
}

func TestWhatIsRemembered(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		walks := NewWalks(time.Now)
		cost := time.Minute
		fresh := func(user, top string) (listed bool) {
			time.Sleep(time.Second)
			_, _ = walks.Advance(t.Context(), Query{User: user, Top: top}, func(context.Context, string, []byte) (*hdfspb.DirectoryListing, error) {
				time.Sleep(cost)
				listed = true
				return nil, nil
			}, time.Hour, BySpace)
			return listed
		}
		began := time.Now().Add(time.Second)
		if !fresh("ann", "/") || fresh("ann", "/") || !fresh("bob", "/") {
			t.Error("a walk must be remembered for its user, and for no other")
		}
		for _, want := range []bool{true, false} {
			if walks.Forget(Query{User: "ann", Top: "/"}, began); fresh("ann", "/") != want {
				t.Error("only a walk that began in time must be forgotten")
			}
		}
		for i := range 2 * mostWalks {
			walks.find(Query{User: "bob", Top: strings.Repeat("/x", i+1)})
		}
		if fresh("ann", "/") || len(walks.walks) != mostWalks || !fresh("bob", "/") {
			t.Errorf("bob's walks must push out only his own; there are %d", len(walks.walks))
		}
		if time.Sleep(shelfLife); !fresh("ann", "/") || len(walks.walks) != 1 {
			t.Errorf("old walks must go; there are %d", len(walks.walks))
		}
		cost = time.Millisecond
		if fresh("ann", "/tiny"); !fresh("ann", "/tiny") {
			t.Error("a walk that cost next to nothing must be done again")
		}
	})
}
