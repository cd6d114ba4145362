package replicas

import (
	"errors"
	"fmt"

	"herdfs/internal/blocklist"
)

// copyStep is how much of a replica is copied at a time, chunk size permitting.
const copyStep = 1 << 20

// BeginRecovery gives the replica of a block to the block recovery with the given
// id, and describes it. Its writer is stopped, and no other is let in. Only a
// recovery with a higher id may take it over; any other gets [ErrRecovering].
func (p *Pool) BeginRecovery(id, stamp, recovery int64) (blocklist.Replica, error) {
	defer p.lockBlock(id).Unlock()
	h, err := p.find(id, stamp)
	switch {
	case err != nil:
		return blocklist.Replica{}, err
	case h.stamp >= recovery:
		return blocklist.Replica{}, fmt.Errorf("block %d has generation stamp %d here, not older than recovery %d", id, h.stamp, recovery)
	case h.recovery >= recovery:
		return blocklist.Replica{}, fmt.Errorf("%w: block %d is held by recovery %d, and %d is not newer", ErrRecovering, id, h.recovery, recovery)
	}
	h.seize()
	if h.state == blocklist.WaitingRecovery && h.length > 0 {
		if h, err = p.salvage(h); err != nil {
			return blocklist.Replica{}, err
		}
	}
	p.hold(id, recovery)
	return h.replica(), nil
}

// salvage finds how much a crash, or a cut that failed, has left of a replica. The caller
// holds its stripe.
func (p *Pool) salvage(h holding) (holding, error) {
	length, err := p.sliceOf(h.volume).Salvage(h.replica())
	if err != nil {
		return h, p.judge(h, err)
	}
	if length != h.length {
		p.logOf(h).WithField("bytes", h.length-length).Info("cut an unfinished replica where its checksums first fail")
		h.length = length
		p.put(h, Quiet)
	}
	return h, nil
}

// FinishRecovery durably finalizes a replica that [Pool.BeginRecovery] described
// as was, and returns the id of the storage that holds the result. The stamp of
// the result is the recovery's id.
//
// If the result has another block id it is a copy, and the original is left
// whole. That is how Apache's namenode truncates a block that is in a snapshot.
func (p *Pool) FinishRecovery(was, result blocklist.Replica) (storageID string, err error) {
	if result.ID != was.ID {
		return p.finishAsCopy(was, result)
	}
	defer p.lockBlock(was.ID).Unlock()
	h, err := p.recovering(was, result)
	if err != nil {
		return "", err
	}
	return p.sliceOf(h.volume).Volume.StorageID, p.settle(h, result.Length, result.Stamp)
}

// recovering returns a replica that may be made into result. The caller holds its stripe.
func (p *Pool) recovering(was, result blocklist.Replica) (holding, error) {
	h, err := p.find(was.ID, was.Stamp)
	h.length = h.extent().length
	switch {
	case err != nil:
		return h, err
	case h.recovery == 0 || h.recovery != result.Stamp:
		return h, fmt.Errorf("block %d is not held by recovery %d", was.ID, result.Stamp)
	case h.length != was.Length:
		return h, fmt.Errorf("block %d has %d bytes here, not %d", was.ID, h.length, was.Length)
	case result.Length < 0 || result.Length > h.length:
		return h, fmt.Errorf("block %d has %d bytes here, and cannot be cut to %d", was.ID, h.length, result.Length)
	default:
		return h, nil
	}
}

func (p *Pool) finishAsCopy(was, result blocklist.Replica) (storageID string, err error) {
	r, want, err := p.releaseOriginal(was, result)
	if err != nil {
		return "", err
	}
	defer func() { err = errors.Join(err, r.Close()) }()
	checksum := r.Checksum()
	c, err := p.startCopy(&Copy{replaces: holding.givesWayTo, haste: Urgent}, result.ID, result.Stamp, checksum, want)
	if err != nil {
		return "", err
	}
	defer func() { err = errors.Join(err, c.Close()) }()
	step := max(checksum.ChunkStart(copyStep), int64(checksum.ChunkSize))
	for offset := int64(0); offset < result.Length; offset += step {
		data, err := r.verified(offset, min(offset+step, result.Length))
		if err != nil {
			return "", err
		}
		if err := c.Write(offset, data, checksum.Append(nil, data)); err != nil {
			return "", err
		}
	}
	return c.w.slice.Volume.StorageID, c.Install(blocklist.Finalized, result.Length)
}

// releaseOriginal ends the recovery of a replica that is only to be copied, opens
// it, and says where the copy should go.
func (p *Pool) releaseOriginal(was, result blocklist.Replica) (*Reader, Placement, error) {
	defer p.lockBlock(was.ID).Unlock()
	h, err := p.recovering(was, result)
	if err != nil {
		return nil, Placement{}, err
	}
	p.hold(h.id, 0)
	r, err := p.newReader(h)
	v := p.sliceOf(h.volume).Volume
	return r, Placement{StorageID: v.StorageID, Type: v.Type, Size: result.Length}, err
}
