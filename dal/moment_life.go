package dal

import (
	"context"
	"errors"
	"math/rand/v2"
	"sync"
	"time"
)

const (
	pulseInterval = 2 * time.Second
	// momentLife is how long a moment outlasts its reader's pulse. Timing decides only whether a
	// reader fails: one that was taken for dead finds the shutter changed.
	momentLife = 30 * time.Second
)

// ErrMomentBusy means that a store which keeps one [Moment] at a time has one open.
var ErrMomentBusy = errors.New("another backup is reading this store")

// A momentState is both rows of [momentTable].
type momentState struct{ shutter, pulse momentRow }

func readMomentState(tx *Tx) (s momentState, err error) {
	if _, err = momentTable.GetInto(tx, shutterID, &s.shutter); err == nil {
		_, err = momentTable.GetInto(tx, pulseID, &s.pulse)
	}
	return s, err
}

// A vigil times how long a reader has been silent, by no clock but the watcher's own.
type vigil struct {
	seen  momentState
	since time.Time
}

func (v *vigil) findsDead(s momentState) bool {
	if v.since.IsZero() || s != v.seen {
		v.seen, v.since = s, time.Now()
	}
	return time.Since(v.since) >= momentLife
}

// newMomentRunner returns a runner that may change the shutter, since its batches do not hold it.
func newMomentRunner(store Store) *Runner { return NewRunner(store, Options{HintRows: iterationPage}) }

func openKeptMoment(ctx context.Context, store Store) (Moment, error) {
	r := newMomentRunner(store)
	shutter, err := openShutter(ctx, r)
	if err != nil {
		r.Close()
		return nil, err
	}
	var beating sync.WaitGroup
	beating.Go(func() { beat(r, shutter) })
	m := &keptMoment{store: store, shutter: shutter, close: sync.OnceValue(func() error {
		r.Close()
		beating.Wait()
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), momentLife)
		defer cancel()
		return endMoment(ctx, store, shutter)
	})}
	// An earlier batch may have let go of the shutter before all of its rows showed.
	if err := store.Sync(ctx); err != nil {
		return nil, errors.Join(err, m.Close())
	}
	return m, nil
}

// openShutter waits to see whether a moment that is open has a reader.
func openShutter(ctx context.Context, r *Runner) (momentRow, error) {
	var watch vigil
	seen, err := View(ctx, r, readMomentState)
	for first := seen; err == nil && seen.shutter.isOpen() && !watch.findsDead(seen); {
		if seen != first {
			return momentRow{}, ErrMomentBusy
		}
		sleep(ctx, pulseInterval/2)
		seen, err = View(ctx, r, readMomentState)
	}
	if err != nil {
		return momentRow{}, err
	}
	opened := momentRow{ID: shutterID, Number: seen.shutter.Number + 1, Reader: rand.Int64() | 1}
	return opened, r.Update(ctx, func(tx *Tx) error {
		switch shutter, err := momentTable.Get(tx, shutterID); {
		case err != nil:
			return err
		case shutter == nil:
			momentTable.Insert(tx, &opened)
		case shutter.Number != seen.shutter.Number:
			return ErrMomentBusy
		default:
			momentTable.Put(tx, &opened)
		}
		return nil
	})
}

// beat goes on until r is closed. If it fails for long, the reader hears that its moment has ended.
func beat(r *Runner, shutter momentRow) {
	pulse := momentRow{ID: pulseID, Reader: shutter.Reader}
	for sleep(r.ctx, pulseInterval) {
		pulse.Number++
		_ = r.Update(r.ctx, func(tx *Tx) error {
			momentTable.Put(tx, &pulse)
			return nil
		})
	}
}

// endMoment closes the shutter, if it is still as it was seen.
func endMoment(ctx context.Context, store Store, seen momentRow) error {
	r := newMomentRunner(store)
	defer r.Close()
	return r.Update(ctx, func(tx *Tx) error {
		shutter, err := momentTable.Get(tx, shutterID)
		if shutter != nil && *shutter == seen {
			shutter.Reader = 0
			momentTable.Put(tx, shutter)
		}
		return err
	})
}

// TendMoments ends a moment whose reader has died, and removes the images of those that have ended.
// Call it every few seconds, from one goroutine, on one of the runners that share a store.
func (r *Runner) TendMoments(ctx context.Context) error {
	if !r.keepsMoments {
		return nil
	}
	state, err := View(ctx, r, readMomentState)
	if err != nil || state.shutter.Number == 0 {
		return err
	}
	if state.shutter.isOpen() && r.vigil.findsDead(state) {
		return endMoment(ctx, r.store, state.shutter)
	}
	wanted := state.shutter
	if !wanted.isOpen() {
		wanted.Number++
	}
	for end, limit := string(wanted.imagesBelow("")[TablePrefixLen:]), 1; ; limit = prunePage {
		page, err := View(ctx, r, func(tx *Tx) ([]image, error) { return imageTable.Browse(tx, nil, limit) })
		if err != nil || len(page) == 0 || page[0].Key >= end {
			return err
		}
		err = r.Update(ctx, func(tx *Tx) error {
			for _, i := range page {
				if i.Key < end {
					imageTable.Delete(tx, i.Key)
				}
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
}
