package replicas

import (
	"context"
	"errors"

	"herdfs/internal/blocklist"
)

// A start may find two replicas of a block: a crash has cut a move short or undone a
// deletion, or a volume that had failed is back. The better is served. The second goes once
// it is sure to be of no use.

// settleSecond deals with a replica that was found at start, besides the one in the index.
// It goes at once if that is finalized and sound.
func (p *Pool) settleSecond(ctx context.Context, second holding) error {
	sound := func(h holding) bool {
		r, err := p.newReader(h)
		return err == nil && errors.Join(r.verifyAll(func(int64) error { return ctx.Err() }, nil), r.Close()) == nil
	}
	first, ok := p.lookup(second.id)
	finalized := ok && p.Slice(int(second.volume)) != nil && first.state == blocklist.Finalized
	switch {
	case finalized && sound(first):
	case finalized && first.replica() == second.replica() && sound(second):
		p.put(second, Quiet)
		second = first
	default:
		p.logOf(second).Warn("found a second replica; serving the better and leaving the other on disk")
		p.mu.Lock()
		defer p.mu.Unlock()
		p.seconds[second.id] = append(p.seconds[second.id], second)
		return ctx.Err()
	}
	p.logOf(second).Info("removing the second replica of a block")
	return p.store.tolerate(int(second.volume), p.removeSecond(second))
}

// removeSecond removes the files of a replica that the pool does not serve. It does so
// durably, since a restart might otherwise prefer it.
func (p *Pool) removeSecond(h holding) error {
	slice := p.sliceOf(h.volume)
	if err := slice.Abandon(h.replica()); err != nil {
		return err
	}
	return slice.SyncNames(h.replica())
}

// dropSeconds is for when a namenode wants no replica of a block here, or one is about to
// take a name outside tmp, which may be a second's. The caller holds its stripe.
func (p *Pool) dropSeconds(id int64) {
	for _, second := range p.takeSeconds(id) {
		if p.Slice(int(second.volume)) == nil {
			continue
		}
		if err := p.removeSecond(second); err != nil {
			p.logOf(second).WithError(err).Warn("cannot yet remove the second replica of a block")
		}
	}
}

func (p *Pool) takeSeconds(id int64) []holding {
	p.mu.Lock()
	defer p.mu.Unlock()
	seconds := p.seconds[id]
	delete(p.seconds, id)
	return seconds
}
