package replicas

import (
	"errors"
	"fmt"
	"slices"

	"herdfs/datanode/internal/volume"
	"herdfs/internal/blocklist"
)

// Claim is what a client expects of a replica that it takes up again, to append
// or because its pipeline broke. Any earlier writer is stopped.
type Claim struct {
	ID     int64
	States []blocklist.State
	// The replica's stamp may be anywhere from the old to the new, since the
	// client's last attempt may have got as far as this node.
	OldStamp, NewStamp   int64
	MinLength, MaxLength int64
}

// Reopen makes a replica one being written, under the claim's new stamp. Size is
// the length that it is expected to reach.
//
// Bytes that the pipeline never acknowledged are kept, though Hadoop cuts them
// off: here they have been verified, and they are skipped when they come again.
//
// The replica is synced, and is from then on treated as one that a client has
// synced. Its bytes may have been, or have been safe on disk for years, and a
// power cut that undid the new stamp would make it stale.
func (p *Pool) Reopen(c Claim, chunkSize int, size int64) (*Writer, error) {
	w, was, err := p.reopen(c, chunkSize, size)
	if err != nil {
		return nil, err
	}
	if err = w.syncFiles(); err == nil {
		err = w.slice.SyncNames(was)
	}
	if err != nil {
		return nil, errors.Join(err, w.Close())
	}
	w.durable = true
	return w, nil
}

func (p *Pool) reopen(c Claim, chunkSize int, size int64) (_ *Writer, was blocklist.Replica, err error) {
	defer p.lockBlock(c.ID).Unlock()
	h, err := p.claim(c)
	if err != nil {
		return nil, was, err
	}
	files, tailSum, err := p.openAt(h, h.length)
	if err != nil {
		return nil, was, err
	}
	from := extent{length: h.length, visible: max(h.extent().visible, c.MinLength), tailSum: tailSum}
	w := p.newWriter(c.ID, entry{length: h.length, stamp: c.NewStamp, volume: h.volume, state: blocklist.BeingWritten}, from, 0)
	w.files = files
	defer func() {
		if err != nil {
			err = errors.Join(err, w.Close())
		}
	}()
	if have := files.Checksum.ChunkSize; have != chunkSize {
		return nil, was, fmt.Errorf("the replica has %d bytes per checksum, and cannot be continued with %d", have, chunkSize)
	}

	growth := max(size-h.length, 0)
	if h.state != blocklist.Finalized {
		w.slice.Volume.Promise(growth) // it was granted to the last writer, which may not have let go yet
	} else if err := p.store.extend(w.slice.Volume, growth); err != nil {
		return nil, was, err
	}
	w.promised = growth
	if err := files.Cut(h.length, tailSum); err != nil { // a write that failed may have left more
		return nil, was, err
	}
	return w, h.replica(), p.move(h, w.held)
}

// Seal durably finalizes a replica under the claim's new stamp.
func (p *Pool) Seal(c Claim) error {
	defer p.lockBlock(c.ID).Unlock()
	h, err := p.claim(c)
	if err != nil {
		return err
	}
	return p.settle(h, h.length, c.NewStamp)
}

// claim seizes the replica that c describes. The caller holds its stripe.
func (p *Pool) claim(c Claim) (holding, error) {
	h, err := p.find(c.ID, c.OldStamp)
	switch {
	case err != nil:
		return h, err
	case h.recovery != 0:
		return h, fmt.Errorf("%w, with id %d", ErrRecovering, h.recovery)
	case h.stamp > c.NewStamp:
		return h, fmt.Errorf("the replica has generation stamp %d, newer than %d", h.stamp, c.NewStamp)
	case !slices.Contains(c.States, h.state):
		return h, fmt.Errorf("the replica is %s", h.state)
	}
	h.seize()
	switch {
	case h.length < c.MinLength:
		return h, fmt.Errorf("the replica has %d bytes, fewer than the %d acknowledged", h.length, c.MinLength)
	case h.length > c.MaxLength:
		return h, fmt.Errorf("the replica has %d bytes, more than the %d sent", h.length, c.MaxLength)
	default:
		return h, nil
	}
}

// openAt opens a seized replica for writing, and returns the checksum that a
// partial last chunk would have if the replica ended at length.
func (p *Pool) openAt(h holding, length int64) (_ *volume.Files, tailSum uint32, err error) {
	r, err := p.newReader(h)
	if err != nil {
		return nil, 0, err
	}
	tail, err := r.verified(r.Checksum().ChunkStart(length), length)
	if err := errors.Join(err, r.Close()); err != nil {
		return nil, 0, err
	}
	files, err := p.sliceOf(h.volume).OpenWrite(h.replica())
	return files, r.Checksum().Update(0, tail), err
}

// settle durably finalizes a seized replica at a length and under a stamp. The
// caller holds its stripe.
//
// The new stamp comes last, so a replica that has it is whole. A crash before
// that leaves one with the old stamp and at least length bytes.
func (p *Pool) settle(h holding, length, stamp int64) (err error) {
	files, tailSum, err := p.openAt(h, length)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, files.Close()) }()
	slice := p.sliceOf(h.volume)
	if length < h.length {
		// It is cut in rbw, since only there does a restart mend a half-cut replica.
		// That stage is recorded only if the replica is left in it.
		p.dropSeconds(h.id)
		was := h
		h.state, h.progress = blocklist.WaitingRecovery, nil
		if err := slice.Move(was.replica(), h.replica()); err != nil {
			return err
		}
		defer func() {
			if h.state == blocklist.WaitingRecovery {
				p.put(h, Quiet)
			}
		}()
		if err := slice.SyncNames(was.replica()); err != nil {
			return err
		}
		p.warnReaders(h.id, length)
	}
	if err := files.Cut(length, tailSum); err != nil {
		return err
	}
	if err := errors.Join(files.SyncData(), files.SyncSums()); err != nil {
		return err
	}
	final := holding{id: h.id, entry: entry{length: length, stamp: stamp, volume: h.volume, state: blocklist.Finalized}}
	if err := p.move(h, final); err != nil {
		return err
	}
	h = final
	return slice.SyncNames(final.replica())
}
