package replicas

import (
	"encoding/binary"
	"fmt"

	"herdfs/datanode/internal/volume"
	"herdfs/internal/blocklist"
	"herdfs/internal/transfer"
)

// Reader reads a replica as it was when opened, whatever happens to it later.
type Reader struct {
	files  *volume.Files
	extent extent
	open   bool // extent.tailSum overrides the meta file
}

// Open opens the replica of a block. A replica newer than stamp will do, since
// the caller may have looked the block up before a recovery; an older one missed
// that recovery, and counts as not found.
func (p *Pool) Open(id, stamp int64) (*Reader, error) {
	defer p.lockBlock(id).Unlock()
	e, ext, err := p.readable(id, stamp)
	if err != nil {
		return nil, err
	}
	files, err := p.slices[e.volume].Open(e.replica(id))
	if err != nil {
		return nil, err
	}
	return &Reader{files: files, extent: ext, open: e.state == blocklist.BeingWritten}, nil
}

// VisibleLength returns how much of a block its whole pipeline is known to have.
// It treats stamp as [Pool.Open] does.
func (p *Pool) VisibleLength(id, stamp int64) (int64, error) {
	_, ext, err := p.readable(id, stamp)
	return ext.visible, err
}

func (p *Pool) readable(id, stamp int64) (entry, extent, error) {
	e, open, ok := p.lookup(id)
	switch {
	case !ok:
		return e, extent{}, fmt.Errorf("%w: block %d of pool %q", ErrNotFound, id, p.ns.PoolID)
	case e.stamp < stamp:
		return e, extent{}, fmt.Errorf("%w: block %d has generation stamp %d here, older than %d", ErrNotFound, id, e.stamp, stamp)
	case e.state == blocklist.Finalized:
		return e, extent{length: e.length, visible: e.length}, nil
	case e.state == blocklist.BeingWritten:
		return e, open.get(), nil
	default:
		return e, extent{}, fmt.Errorf("the replica of block %d cannot be read while it is %s", id, e.state)
	}
}

// Checksum returns how the replica is protected.
func (r *Reader) Checksum() transfer.Checksum { return r.files.Checksum }

// Length returns how many bytes can be read. While the replica is being written
// that may exceed its visible length, as it must: a reader may have learnt the
// length from further down the pipeline, where acks arrive sooner.
func (r *Reader) Length() int64 { return r.extent.length }

// ReadData fills p with the data at offset.
func (r *Reader) ReadData(p []byte, offset int64) error { return r.files.ReadData(p, offset) }

// ReadSums fills p with checksums, from that of the chunk that starts at offset.
func (r *Reader) ReadSums(p []byte, offset int64) error {
	if len(p) == 0 {
		return nil
	}
	if err := r.files.ReadSums(p, offset); err != nil {
		return err
	}
	if c := r.Checksum(); r.open && c.SumsLen(offset)+int64(len(p)) == c.SumsLen(r.Length()) {
		binary.BigEndian.PutUint32(p[len(p)-c.Size():], r.extent.tailSum)
	}
	return nil
}

// Close releases the replica's files.
func (r *Reader) Close() error { return r.files.Close() }
