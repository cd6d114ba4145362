package replicas

import (
	"errors"
	"fmt"

	"herdfs/datanode/internal/volume"
	"herdfs/internal/blocklist"
	"herdfs/internal/disk"
)

// The checks by which the scanners compare a pool with its disks. Each decides under
// the block's stripe, or through a [Reader], and so never mistakes a change of the
// pool's own for damage. What they find is observed; their errors are only to be logged.

// verifyStep is how much of a replica is verified at a time, chunk size permitting.
const verifyStep = 256 << 10

// Probe reports whether a volume works, and takes it out if not.
func (p *Pool) Probe(volume int) bool { return p.store.probe(volume) }

// Examine checks that the files of a block's replica, if there is one, are there
// and of the right sizes.
func (p *Pool) Examine(id int64) error {
	defer p.lockBlock(id).Unlock()
	h, ok := p.lookup(id)
	if !ok {
		return nil
	}
	r, err := p.newReader(h)
	if err != nil {
		return err
	}
	return r.Close()
}

// Adopt takes on a finalized replica that was seen on a volume, unless the pool has
// one of that block or it has gone since. The replica starts as a suspect.
func (p *Pool) Adopt(vol int, r blocklist.Replica) error {
	defer p.lockBlock(r.ID).Unlock()
	slice := p.Slice(vol)
	if _, ok := p.lookup(r.ID); ok || slice == nil {
		return nil
	}
	length, err := slice.Adopt(r)
	if errors.Is(err, volume.ErrLost) {
		return nil
	}
	if err != nil {
		return err
	}
	h := holding{id: r.ID, entry: entry{length: length, stamp: r.Stamp, volume: uint16(vol), state: blocklist.Finalized}}
	p.logOf(h).Info("adopted a replica found on disk")
	p.takeSeconds(h.id) // It may be one of them.
	p.put(h, Urgent)
	p.Suspects(vol).add(r.ID)
	return nil
}

// Verify checks every chunk of a block's replica, if that is finalized and on the
// given volume. It calls pace ahead of each read, and gives up if that fails.
func (p *Pool) Verify(vol int, id int64, pace func(bytes int64) error) (err error) {
	r, err := p.openToVerify(vol, id)
	if r == nil {
		return err
	}
	defer func() { err = errors.Join(err, r.Close()) }()
	switch err = r.verifyAll(pace, nil); {
	case errors.Is(err, errOvertaken):
		err = nil
		r.Suspect() // so that what is left has its turn
	case disk.IsFault(err):
		err = r.judge(p.unreadable(vol, err))
	}
	return err
}

// openToVerify returns nil if there is nothing to verify, or with an error.
func (p *Pool) openToVerify(vol int, id int64) (*Reader, error) {
	defer p.lockBlock(id).Unlock()
	h, ok := p.lookup(id)
	if !ok || int(h.volume) != vol || h.state != blocklist.Finalized {
		return nil, nil
	}
	r, err := p.newReader(h)
	if disk.IsFault(err) && !errors.Is(err, volume.ErrLost) {
		return nil, p.judge(h, p.unreadable(vol, err))
	}
	return r, err
}

// unreadable lays an I/O error to the replica, if its volume works.
func (p *Pool) unreadable(vol int, err error) error {
	if errors.Is(err, volume.ErrDamaged) || p.sliceOf(uint16(vol)).Volume.Probe() != nil {
		return err
	}
	return fmt.Errorf("%w: %w", volume.ErrDamaged, err)
}

// verifyAll reads the whole replica, and gives each verified part to use, unless that is nil.
func (r *Reader) verifyAll(pace func(bytes int64) error, use func(offset int64, data, sums []byte) error) error {
	c := r.Checksum()
	step := min(max(c.ChunkStart(verifyStep), int64(c.ChunkSize)), r.Length())
	data, sums := make([]byte, step), make([]byte, c.SumsLen(step))
	for offset := int64(0); offset < r.Length(); offset += step {
		n := min(step, r.Length()-offset)
		if err := pace(n); err != nil {
			return err
		}
		data, sums := data[:n], sums[:c.SumsLen(n)]
		err := r.readVerified(data, sums, offset)
		if err == nil && use != nil {
			err = use(offset, data, sums)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
