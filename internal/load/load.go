// Package load fills an empty store with rows that come in key order, from an image or a
// backup.
//
// From [Begin] until [Load.Finish] a marker keeps everyone else from using the store. It
// names the source and says how far the rows have come, so a load that was cut short is
// resumed by making the same calls again. Every write checks that the marker is still its
// own, so a process that was given up for dead cannot harm its successor's work.
package load

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"math/rand/v2"
	"slices"
	"time"

	"herdfs/dal"
	"herdfs/ndbschema"
)

var (
	// ErrFormatted means that the store holds a namespace, or rows of one.
	ErrFormatted = errors.New("already formatted")
	// ErrUnfinished means that the store holds part of a load.
	ErrUnfinished = errors.New("only partly loaded")
	// ErrSuperseded means that another process has taken the load up.
	ErrSuperseded = errors.New("another process has taken over loading this store")
)

// startOver is what to do with a load that is not to be finished.
const startOver = "delete the store's directory or drop its database"

// Rows yields all of a source's rows in rising order of key, or an error and then no more.
// They are of tables that a load [Carries].
type Rows = iter.Seq2[dal.Entry, error]

// Carries reports whether a table's rows are loaded. The others are the store's own.
func Carries(table *dal.Layout) bool {
	return table != ndbschema.Loads.Layout() && !slices.Contains(dal.Layouts(), table)
}

// A Source is where rows come from.
type Source struct {
	// Command is what the operator runs to load it, and Name what they call it.
	Command, Name string
	// Digest is the same only for sources that have the same rows.
	Digest string
}

// Options tune a [Load]. The zero value is ready to use.
type Options struct {
	// Now reads the wall clock.
	Now func() time.Time
	// Stride is the most rows that a crash makes a load write again. The default suits the store.
	Stride int
}

// A Load is one process's part in filling a store. It is for one goroutine.
type Load struct {
	store  dal.Store
	opts   Options
	marker ndbschema.Load
	// Resumed says that an earlier process began the load.
	Resumed bool
}

// Check refuses a store that has an unfinished load, with [ErrUnfinished].
func Check(tx *dal.Tx) error {
	marker, err := ndbschema.Loads.Get(tx, ndbschema.Only)
	if marker == nil {
		return err
	}
	return unfinished(marker)
}

func unfinished(marker *ndbschema.Load) error {
	return fmt.Errorf("%w: `%s` of %q began at %s and has not finished. Run it again with the same source to resume, or %s",
		ErrUnfinished, marker.Command, marker.Name, time.UnixMilli(marker.StartedAt).UTC().Format(time.RFC3339), startOver)
}

// Admit makes the refusals of [Begin], and changes nothing.
func Admit(ctx context.Context, store dal.Store, source Source) error {
	runner := newRunner(store, nil)
	defer runner.Close()
	marker, err := dal.View(ctx, runner, func(tx *dal.Tx) (*ndbschema.Load, error) { return markerOf(tx, source) })
	if marker != nil || (err != nil && !errors.Is(err, dal.ErrNoTable)) {
		return err
	}
	for _, table := range tables() {
		results, err := store.Read(ctx, dal.Step{Range: dal.Range{Prefix: table.Prefix(), Limit: 1}})
		switch {
		case errors.Is(err, dal.ErrNoTable):
		case err != nil:
			return err
		case len(results[0].Entries) > 0:
			return fmt.Errorf("%w: its table %s has rows", ErrFormatted, table.Name)
		}
	}
	return nil
}

// markerOf returns the marker of an unfinished load of source, or nil for a store with no namespace.
func markerOf(tx *dal.Tx, source Source) (*ndbschema.Load, error) {
	version, err := ndbschema.Versions.Get(tx, ndbschema.Only)
	if version == nil {
		return nil, err
	}
	switch marker, err := ndbschema.Loads.Get(tx, ndbschema.Only); {
	case marker == nil:
		return nil, cmp.Or(err, ErrFormatted)
	case marker.Command != source.Command || marker.Digest != source.Digest:
		return nil, unfinished(marker)
	default:
		return marker, nil
	}
}

// Begin marks an empty store as being loaded from source, or takes up an unfinished load of
// the same source. It leaves any other store as it was, and returns [ErrFormatted] or
// [ErrUnfinished].
func Begin(ctx context.Context, store dal.Store, source Source, opts Options) (*Load, error) {
	if err := Admit(ctx, store, source); err != nil {
		return nil, err
	}
	if err := store.CreateTables(ctx); err != nil {
		return nil, err
	}
	if opts.Now == nil {
		opts.Now = time.Now
	}
	l, run, now := &Load{store: store, opts: opts}, rand.Int64(), opts.Now()
	err := l.update(ctx, func(tx *dal.Tx) error {
		marker, err := markerOf(tx, source)
		if err != nil {
			return err
		}
		if l.Resumed = marker != nil; !l.Resumed {
			// Formatting inserts this row too, so of two that race only one succeeds.
			ndbschema.Versions.Insert(tx, ndbschema.Current().Fresh())
			marker = &ndbschema.Load{Key: ndbschema.Only, Command: source.Command, Digest: source.Digest, StartedAt: now.UnixMilli()}
		}
		marker.Name, marker.Run = source.Name[:min(len(source.Name), ndbschema.MaxLoadText)], run
		ndbschema.Loads.Put(tx, marker)
		l.marker = *marker
		return nil
	})
	if err != nil {
		return nil, err
	}
	return l, nil
}

// Finish makes the store usable, in one transaction with last, if that is set. Call it
// after [Load.Verify].
func (l *Load) Finish(ctx context.Context, last func(*dal.Tx) error) error {
	err := l.update(ctx, func(tx *dal.Tx) error {
		if err := l.own(ndbschema.Loads.Get(tx, ndbschema.Only)); err != nil {
			return err
		}
		if ndbschema.Loads.Delete(tx, ndbschema.Only); last == nil {
			return nil
		}
		return last(tx)
	})
	if err != nil {
		return err
	}
	return l.store.Sync(ctx)
}

// checkpoint records that every row up to a key has been written.
func (l *Load) checkpoint(ctx context.Context, through dal.Key) error {
	l.marker.Through = through
	return l.update(ctx, func(tx *dal.Tx) error {
		if err := l.own(ndbschema.Loads.Get(tx, ndbschema.Only)); err != nil {
			return err
		}
		ndbschema.Loads.Put(tx, &l.marker)
		return nil
	})
}

// own takes the result of reading the marker, and fails unless that is this process's.
func (l *Load) own(marker *ndbschema.Load, err error) error {
	if err == nil && (marker == nil || marker.Run != l.marker.Run) {
		return ErrSuperseded
	}
	return err
}

func (l *Load) update(ctx context.Context, op func(*dal.Tx) error) error {
	runner := newRunner(l.store, l.opts.Now)
	defer runner.Close()
	return runner.Update(ctx, op)
}

// newRunner returns a runner for one transaction, which has no use for many hints.
func newRunner(store dal.Store, now func() time.Time) *dal.Runner {
	return dal.NewRunner(store, dal.Options{HintRows: 1024, Now: now})
}

// tables returns those that a load carries, in key order.
func tables() []*dal.Layout {
	carried := slices.DeleteFunc(ndbschema.Layouts(), func(table *dal.Layout) bool { return !Carries(table) })
	slices.SortFunc(carried, func(a, b *dal.Layout) int { return cmp.Compare(a.ID, b.ID) })
	return carried
}
