package replicas

import (
	"errors"
	"fmt"

	"herdfs/internal/blocklist"
	"herdfs/internal/transfer"
)

// Copy is a replica that is being filled from another. It waits in tmp, and the
// pool knows nothing of it until it is whole and installed.
type Copy struct {
	w         *Writer
	installed bool
}

// NewCopy starts a copy, unless the pool has a newer replica.
func (p *Pool) NewCopy(id, stamp int64, checksum transfer.Checksum, want Placement) (*Copy, error) {
	defer p.lockBlock(id).Unlock()
	if old, ok := p.lookup(id); ok && old.stamp > stamp {
		return nil, old.inTheWay()
	}
	w, err := p.create(id, entry{stamp: stamp, state: blocklist.Temporary}, checksum, want)
	if err != nil {
		return nil, err
	}
	return &Copy{w: w}, nil
}

// Write is as [Writer.Write].
func (c *Copy) Write(offset int64, data, sums []byte) error { return c.w.Write(offset, data, sums) }

// Install puts the copy in the pool, finalized or being written. It must have at
// least the visible bytes of its source. It is synced, because they may have been.
// With notify the change is observed.
func (c *Copy) Install(state blocklist.State, visible int64, notify bool) error {
	w := c.w
	if w.held.length < visible {
		return fmt.Errorf("the copy ended after %d of %d bytes", w.held.length, visible)
	}
	if err := w.syncFiles(); err != nil {
		return err
	}
	w.Acked(visible)
	next := w.held
	if next.state = state; state == blocklist.Finalized {
		next.progress = nil
	}
	if err := c.move(next, notify); err != nil {
		return err
	}
	return w.slice.SyncNames(next.replica())
}

func (c *Copy) move(next holding, notify bool) error {
	p := c.w.pool
	defer p.lockBlock(next.id).Unlock()
	if old, ok := p.lookup(next.id); ok {
		if !old.givesWayTo(next) {
			return old.inTheWay()
		}
		if err := p.discard(old, true); err != nil {
			return err
		}
	}
	err := p.move(c.w.held, next, notify)
	c.installed = err == nil
	return err
}

// givesWayTo reports whether a copy may replace h. One with the same stamp is left
// by a transfer whose source died before it could tell the client, which may then
// choose this node again.
func (h holding) givesWayTo(next holding) bool {
	if h.stamp != next.stamp {
		return h.stamp < next.stamp
	}
	return h.recovery == 0 && (h.state != blocklist.Finalized || h.length <= next.length)
}

// Close ends the copy, and removes it unless it was installed.
func (c *Copy) Close() error {
	err := c.w.Close()
	if c.installed {
		return err
	}
	defer c.w.pool.lockBlock(c.w.held.id).Unlock()
	return errors.Join(err, c.w.slice.Remove(c.w.held.replica()))
}
