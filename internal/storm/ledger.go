package storm

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"path"
	"slices"
	"strings"
	"time"
)

// An entry is a file, or without content a directory.
type entry struct {
	mode    fs.FileMode
	content *content
	// cutTo, if set, is the length of a truncate that is in doubt.
	cutTo *int
}

func (e entry) isDir() bool { return e.content == nil }

// A tree is a directory and all below it, by path.
type tree map[string]entry

// below returns a path and those under it that the tree has, in order.
func (t tree) below(top string) []string {
	return t.paths(func(p string, _ entry) bool { return p == top || strings.HasPrefix(p, top+"/") })
}

func (t tree) paths(wanted func(string, entry) bool) []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(t)), func(p string) bool { return !wanted(p, t[p]) })
}

// A change is what a call does to a tree if it succeeds.
type change func(tree)

func adding(p string, e entry) change { return func(t tree) { t[p] = e } }

func removing(top string) change {
	return func(t tree) {
		for _, p := range t.below(top) {
			delete(t, p)
		}
	}
}

func moving(from, to string) change {
	return func(t tree) {
		for _, p := range t.below(from) {
			t[to+p[len(from):]] = t[p]
			delete(t, p)
		}
	}
}

func permitting(p string, mode fs.FileMode) change {
	return func(t tree) {
		if e, found := t[p]; found {
			e.mode = mode
			t[p] = e
		}
	}
}

// cutting is for a truncate in doubt. After a restart, it may have met an earlier file of that name.
func cutting(p string, length int) change {
	return func(t tree) {
		if e, found := t[p]; found {
			e.cutTo = &length
			t[p] = e
		}
	}
}

// A ledger is the history of a directory that one client has to itself.
type ledger struct {
	root   string
	losses *losses
	// states are those that were acknowledged. The first is empty, even of the root.
	states []state
	// doubt is the last change, if the client cannot tell what came of it. It makes no more.
	doubt change
}

type state struct {
	tree  tree
	acked time.Time
}

func newLedger(root string, l *losses) *ledger {
	return &ledger{root: root, losses: l, states: []state{{tree{}, time.Now()}}}
}

func (l *ledger) tree() tree { return l.states[len(l.states)-1].tree }

// certain reports whether the directory must be just as its client believes.
func (l *ledger) certain() bool { return l.doubt == nil && !l.losses.restartedSince(l.states[0].acked) }

// record notes what came of a change. It returns an error if that contradicts the ledger.
func (l *ledger) record(c change, outcome error) error {
	wasCertain := l.certain()
	if outcome == nil && wasCertain {
		l.states = append(l.states, state{l.tree().after(c), time.Now()})
		return nil
	}
	l.doubt = c
	if wasCertain && isVerdict(outcome) {
		return fmt.Errorf("a change that only this client could have made was refused: %w", outcome)
	}
	return nil
}

// isVerdict reports whether an error says what the namespace holds, and not that something failed.
func isVerdict(err error) bool { return errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrExist) }

func (t tree) after(c change) tree {
	next := maps.Clone(t)
	c(next)
	return next
}

// A sighting is an entry as a client found it.
type sighting struct {
	mode fs.FileMode
	reading
}

// explain returns a state that the directory may be in, and that agrees with what was seen.
func (l *ledger) explain(seen map[string]sighting) (_ tree, err error) {
	horizon, _ := l.losses.horizon(l.states[0].acked)
	for _, s := range since(l.states, horizon, func(s state) time.Time { return s.acked }) {
		candidates := []tree{s.tree}
		if l.doubt != nil {
			candidates = append(candidates, s.tree.after(l.doubt))
		}
		for _, t := range candidates {
			mismatch := l.compare(t, seen, horizon)
			if mismatch == nil {
				return t, nil
			}
			// The state that comes closest says most about what is wrong.
			if err == nil || errors.Is(err, errOtherNames) || errors.Is(mismatch, errUnreadable) {
				err = mismatch
			}
		}
	}
	return nil, err
}

// settleOn ends all doubt about the names: the directory has been found so, and must stay so.
func (l *ledger) settleOn(found tree) {
	l.states, l.doubt = []state{{found, l.states[0].acked}}, nil
}

var (
	errOtherNames = errors.New("it has other entries than were acknowledged")
	// errUnreadable is the one mismatch that time may mend.
	errUnreadable = errors.New("promised bytes cannot be read")
)

func (l *ledger) compare(t tree, seen map[string]sighting, horizon time.Time) (unreadable error) {
	if want, got := slices.Sorted(maps.Keys(t)), slices.Sorted(maps.Keys(seen)); !slices.Equal(want, got) {
		return fmt.Errorf("%s: %w: %v, and not %v", l.root, errOtherNames, got, want)
	}
	for p, e := range t {
		if seen[p].mode != e.mode {
			return fmt.Errorf("%s has the mode %v, and not %v", p, seen[p].mode, e.mode)
		}
		if e.isDir() {
			continue
		}
		got := seen[p].reading
		if err := e.content.admits(got, l.losses, horizon, e.cutTo); err != nil {
			return fmt.Errorf("%s: %w", p, err)
		}
		if safe, whole := e.content.safe(l.losses); got.err != nil && (whole || len(got.data) < safe) {
			unreadable = fmt.Errorf("%w: %d of %d were: %w", errUnreadable, len(got.data), safe, got.err)
		}
	}
	return unreadable
}

// children returns the names in a directory, in order.
func (t tree) children(dir string) (names []string) {
	for _, p := range t.paths(func(p string, _ entry) bool { return path.Dir(p) == dir }) {
		names = append(names, path.Base(p))
	}
	return names
}
