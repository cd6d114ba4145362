package replicas

import (
	"errors"
	"fmt"
	"math"

	"herdfs/internal/blocklist"
	"herdfs/internal/transfer"
)

var errVolumeFailed = errors.New("the copy's volume has failed")

// Copy is a replica that is being filled from another. It waits in tmp, and the
// pool knows nothing of it until it is whole and installed.
type Copy struct {
	w         *Writer
	replaces  func(old, next holding) bool
	haste     Haste
	supplants string // as in [Change]
	installed bool
}

// NewCopy starts a copy for a pipeline that this node is to join, unless the pool
// has a newer replica.
func (p *Pool) NewCopy(id, stamp int64, checksum transfer.Checksum, want Placement) (*Copy, error) {
	return p.startCopy(&Copy{replaces: holding.givesWayTo, haste: Quiet}, id, stamp, checksum, want)
}

// NewReplication starts a copy that a namenode has ordered. As in Hadoop, it may
// replace only an older replica that a writer has left. Any other is for the
// namenode to delete first.
func (p *Pool) NewReplication(id, stamp int64, checksum transfer.Checksum, want Placement) (*Copy, error) {
	return p.startCopy(&Copy{replaces: holding.abandonedFor, haste: Urgent}, id, stamp, checksum, want)
}

func (h holding) abandonedFor(next holding) bool {
	return h.stamp < next.stamp && h.state == blocklist.BeingWritten && h.recovery == 0
}

func (p *Pool) startCopy(c *Copy, id, stamp int64, checksum transfer.Checksum, want Placement) (_ *Copy, err error) {
	defer p.lockBlock(id).Unlock()
	longest := holding{id: id, entry: entry{stamp: stamp, length: math.MaxInt64}}
	if old, ok := p.lookup(id); ok && !c.replaces(old, longest) {
		return nil, old.inTheWay()
	}
	if c.w, err = p.create(id, entry{stamp: stamp, state: blocklist.Temporary}, checksum, want); err != nil {
		return nil, err
	}
	return c, nil
}

// Write is as [Writer.Write].
func (c *Copy) Write(offset int64, data, sums []byte) error { return c.w.Write(offset, data, sums) }

// Install puts the copy in the pool, finalized or being written. It must have at
// least the visible bytes of its source. It is synced before anyone hears of it:
// those bytes may have been, and a namenode may then delete the source.
func (c *Copy) Install(state blocklist.State, visible int64) error {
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
	return c.move(next)
}

func (c *Copy) move(next holding) error {
	p := c.w.pool
	defer p.lockBlock(next.id).Unlock()
	if old, ok := p.lookup(next.id); ok {
		if !c.replaces(old, next) {
			return old.inTheWay()
		}
		if err := p.discard(old, Routine); err != nil {
			return err
		}
	}
	if err := c.shelve(next); err != nil {
		return err
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.record(next, Change{Haste: c.haste, Supplants: c.supplants}) {
		return errVolumeFailed
	}
	return nil
}

// shelve durably takes the copy's files out of tmp. The caller holds its stripe.
func (c *Copy) shelve(next holding) error {
	slice := c.w.slice
	c.w.pool.dropSeconds(next.id)
	if err := slice.Move(c.w.held.replica(), next.replica()); err != nil {
		return err
	}
	if err := slice.SyncNames(next.replica()); err != nil {
		return errors.Join(err, slice.Abandon(next.replica()))
	}
	c.installed = true
	return nil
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
	return errors.Join(err, c.w.slice.Abandon(c.w.held.replica()))
}
