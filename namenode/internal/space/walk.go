// Package space finds out what fills a directory: its entries and owners by bytes, by files and
// by small files.
//
// A walk has no goroutine of its own. It moves only while a caller waits in [Walks.Advance], and
// sees only what that caller's [Lister] shows. Between calls it is a stack of directories and
// some totals, whose size does not grow with the tree. An entry that is renamed meanwhile may be
// counted twice or not at all.
package space

import (
	"context"
	"errors"
	"maps"
	"path"
	"slices"
	"sync"
	"time"

	"herdfs/internal/hdfspb"
	"herdfs/internal/panics"
)

const (
	// width is how many directories a step lists at once.
	width = 4
	// roomyStack is how many directories may wait. Beyond it, each level of the tree adds one.
	roomyStack = 10_000
	// shownRows is the length of a ranking, and keptRows how many gather before they are pruned.
	shownRows, keptRows = 50, 1000
	// mostOwners are told apart. Those that are met later are only in the totals.
	mostOwners = 10_000
)

// ErrDenied is how a [Lister] says that the user may not list a directory.
var ErrDenied = errors.New("permission denied")

// A Lister returns the page of a directory's entries that follows a name, or nil if there is no
// such directory. It is called by several goroutines at once.
type Lister func(ctx context.Context, dir string, after []byte) (*hdfspb.DirectoryListing, error)

// A Query says what to count.
type Query struct {
	// User is for whom. Nobody else is shown the result.
	User string
	// Top is a directory, which is not itself counted.
	Top string
	// Owner, unless it is empty, is the only one whose entries count.
	Owner string
}

// A Report is what a walk has found so far.
type Report struct {
	Began time.Time
	Done  bool
	// Seen counts all the entries that it has met, and Finished those of the top that it is done with.
	Seen, Finished int64
	Total          Tally
	// Sizes totals the files in each class of [SizeLimits].
	Sizes           [len(SizeLimits) + 1]Tally
	Entries, Owners Ranking
	// ManyOwners means that some owners were not told apart, and may be larger than those ranked.
	ManyOwners bool
}

// A visit is a directory that has yet to be listed from some name on.
type visit struct {
	// parent is shared with its siblings, which a whole path would not be.
	parent, name string
	after        []byte
	row          *Row // nil for the top
}

type walk struct {
	Query
	// turn is held by whoever is taking a step.
	turn chan struct{}

	// mu guards the rest. Only the holder of turn changes it.
	mu     sync.Mutex
	stack  []visit
	found  Report // without the rankings
	closed []*Row // of the entries that are finished, at least those that lead
	owners map[string]*Row
}

func newWalk(q Query, now time.Time) *walk {
	return &walk{Query: q, turn: make(chan struct{}, 1), stack: []visit{{parent: q.Top}}, found: Report{Began: now}, owners: map[string]*Row{}}
}

// step lists a page of each of the deepest directories. If any fails it counts none of them, so
// it may be tried again. The caller holds the turn.
func (w *walk) step(ctx context.Context, list Lister) error {
	n := min(width, len(w.stack))
	if len(w.stack) >= roomyStack {
		n = 1
	}
	visits := slices.Clone(w.stack[len(w.stack)-n:])
	pages, errs := make([]*hdfspb.DirectoryListing, n), make([]error, n)
	var listing panics.WaitGroup
	for i, v := range visits {
		listing.Go(func() { pages[i], errs[i] = list(ctx, path.Join(v.parent, v.name), v.after) })
	}
	listing.Wait()
	for _, err := range errs {
		if err != nil && !errors.Is(err, ErrDenied) {
			return err
		}
	}

	w.mu.Lock()
	defer w.mu.Unlock()
	w.stack = slices.Delete(w.stack, len(w.stack)-n, len(w.stack))
	for i, v := range visits {
		if errs[i] != nil {
			w.count(v.row, Tally{Unread: 1})
		} else {
			w.take(v, pages[i])
		}
		if v.row != nil {
			v.row.pending--
			w.closeIfFinished(v.row)
		}
	}
	if w.found.Done = len(w.stack) == 0; w.found.Done {
		w.stack = nil
	}
	return nil
}

// take counts a page, and stacks what is left to list. Once the stack is full it stops at the
// next directory, and leaves the rest of the page to be listed again.
func (w *walk) take(v visit, page *hdfspb.DirectoryListing) {
	dir, more := path.Join(v.parent, v.name), page.GetRemainingEntries() > 0
	var below []visit
	for _, entry := range page.GetPartialListing() {
		if len(below) > 0 && len(w.stack)+len(below) >= roomyStack {
			more = true
			break
		}
		name, isDir := string(entry.GetPath()), entry.GetFileType() == hdfspb.HdfsFileStatus_IS_DIR
		if name == "" { // A file has taken the directory's place.
			return
		}
		row := v.row
		if row == nil {
			row = &Row{Name: name, IsDir: isDir}
		}
		w.note(row, entry)
		if isDir && entry.GetChildrenNum() != 0 {
			below = append(below, visit{parent: dir, name: name, row: row})
			row.pending++
		}
		w.closeIfFinished(row)
		v.after = entry.GetPath()
	}
	if more {
		w.stack = append(w.stack, v)
		if v.row != nil {
			v.row.pending++
		}
	}
	w.stack = append(w.stack, below...)
}

// note counts an entry in its row, and for its owner and its size.
func (w *walk) note(row *Row, entry *hdfspb.HdfsFileStatus) {
	w.found.Seen++
	owner, t := entry.GetOwner(), tallyOf(entry)
	if w.Owner != "" && owner != w.Owner {
		return
	}
	w.count(row, t)
	if t.Files > 0 {
		class, _ := slices.BinarySearch(SizeLimits[:], t.Length)
		w.found.Sizes[class].add(1, t)
	}
	if w.owners[owner] == nil {
		if len(w.owners) == mostOwners {
			w.found.ManyOwners = true
			return
		}
		w.owners[owner] = &Row{Name: owner}
	}
	w.owners[owner].add(1, t)
}

func (w *walk) count(row *Row, t Tally) {
	w.found.Total.add(1, t)
	if row != nil {
		row.add(1, t)
	}
}

func (w *walk) closeIfFinished(row *Row) {
	if row.Counting() {
		return
	}
	w.found.Finished++
	if row.Tally != (Tally{}) { // Otherwise it holds nothing of the owner's.
		w.closed = append(w.closed, row)
	}
	if len(w.closed) == keptRows {
		w.closed = prune(w.closed)
	}
}

func (w *walk) report(o Order) Report {
	w.mu.Lock()
	defer w.mu.Unlock()
	open := map[*Row]bool{}
	for _, v := range w.stack {
		if v.row != nil {
			open[v.row] = true
		}
	}
	r := w.found
	r.Entries = rank(slices.AppendSeq(slices.Clone(w.closed), maps.Keys(open)), o, r.Total)
	r.Owners = rank(slices.Collect(maps.Values(w.owners)), o, r.Total)
	r.Owners.Rest.Unread = 0 // Those have no known owner.
	return r
}
