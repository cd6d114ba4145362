package dal

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"herdfs/internal/turn"
)

// layingCalls is the most calls of [Runner.Replenish] that a new reserve is spread
// over, so that laying it slows nobody down.
const layingCalls = 64

var errShortage = fmt.Errorf("%w: delete something, or give the database more room", ErrFull)

// A reserve is the room that a database holds back, as [padding], for when it is
// full. It deals with the store directly, since it serves batches that have failed.
type reserve struct {
	store    Store
	shortage *shortage
	// chunks is how much padding there should be.
	chunks int64

	// drawing is held to change shortage and changes, and lets one failed commit at a time
	// draw on the padding.
	drawing turn.Lock
	// changes rises when a commit that has failed for lack of room is worth another
	// try.
	changes atomic.Int64
}

// draw answers a commit that met [ErrFull], and reports whether to try it again.
// The commit's operations began when changes stood at seen.
//
// The first answer is only to declare the shortage, since that may turn them away.
// Each later one gives up a chunk.
func (r *reserve) draw(ctx context.Context, seen int64) (again bool, err error) {
	if err := r.drawing.Take(ctx); err != nil {
		return false, err
	}
	defer r.drawing.End()
	if r.changes.Load() != seen {
		return true, nil
	}
	known := r.shortage.get() != nil
	r.shortage.set(errShortage)
	err = changePadding(ctx, r.store, func(p *padding) {
		switch again = true; {
		case p.sealed:
			p.unseal()
		case known && p.chunks > 0:
			p.shrink()
		case known:
			again = false
		}
	})
	if errors.Is(err, ErrConflict) || errors.Is(err, ErrCommitUnknown) {
		again, err = true, nil // If nothing came of it, the commit will be back.
	}
	if again {
		r.changes.Add(1)
	}
	return again, err
}

// check learns whether any runner has declared a shortage.
func (r *reserve) check(ctx context.Context, runner *Runner) error {
	seen := r.changes.Load()
	broken, err := View(ctx, runner, sealBroken)
	if err != nil {
		return err
	}
	if err := r.drawing.Take(ctx); err != nil {
		return err
	}
	defer r.drawing.End()
	switch {
	case r.changes.Load() != seen: // Then draw knows better.
	case !broken:
		r.shortage.set(nil)
	case r.shortage.get() == nil:
		r.shortage.set(errShortage)
		r.changes.Add(1)
	}
	return nil
}

// replenish lays a part of the reserve. In a shortage it lays all that there is
// room for.
func (r *reserve) replenish(ctx context.Context) error {
	for {
		switch more, err := r.step(ctx); {
		case errors.Is(err, ErrFull), errors.Is(err, ErrDuplicate), errors.Is(err, ErrConflict), errors.Is(err, ErrCommitUnknown):
			return nil // The next call finds out how things stand.
		case err != nil || !more:
			return err
		}
	}
}

// step adds or removes a chunk, or seals the padding. To end a shortage it adds a
// chunk too many, which proves that there is room, and then frees it. A wider margin
// might never be reached: NDB frees no page while one row on it lives.
func (r *reserve) step(ctx context.Context) (more bool, err error) {
	err = changePadding(ctx, r.store, func(p *padding) {
		switch {
		case !p.founded:
			p.found()
			more = true
		case !p.sealed && p.chunks <= r.chunks:
			p.grow()
			more = true
		case !p.sealed:
			p.shrink()
			p.seal()
		case p.chunks < r.chunks:
			p.grow()
			more = p.chunks%(1+r.chunks/layingCalls) != 0
		case p.chunks > r.chunks:
			p.shrink()
			more = true
		}
	})
	return more, err
}
