package replicas

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"herdfs/datanode/internal/volume"
	"herdfs/internal/blocklist"
	"herdfs/internal/transfer"
)

var errOvertaken = errors.New("the replica was truncated while it was being read")

// Reader reads a replica as it was when opened, whatever happens to it later.
// Only what a recovery has since cut off is an error to read.
type Reader struct {
	pool   *Pool
	held   holding
	files  *volume.Files
	extent extent       // its tailSum overrides the meta file, if the last chunk is partial
	intact atomic.Int64 // the length that no recovery has touched
	// lending is held while data is lent, which unlike a read cannot be taken back.
	lending sync.Mutex
	// outdated means that the replica has changed since. The pool's mu guards it.
	outdated bool
}

// Open opens the replica of a block, which must be no older than stamp.
func (p *Pool) Open(id, stamp int64) (*Reader, error) {
	defer p.lockBlock(id).Unlock()
	h, err := p.readable(id, stamp)
	if err != nil {
		return nil, err
	}
	return p.newReader(h)
}

// VisibleLength returns how much of a block its whole pipeline is known to have.
// It treats stamp as [Pool.Open] does.
func (p *Pool) VisibleLength(id, stamp int64) (int64, error) {
	defer p.lockBlock(id).Unlock()
	h, err := p.readable(id, stamp)
	return h.extent().visible, err
}

func (p *Pool) readable(id, stamp int64) (holding, error) {
	h, err := p.find(id, stamp)
	if err == nil && h.state == blocklist.WaitingRecovery {
		err = fmt.Errorf("the replica of block %d cannot be read while it is %s", id, h.state)
	}
	return h, err
}

// newReader opens a replica in any state. The caller holds its stripe.
func (p *Pool) newReader(h holding) (*Reader, error) {
	files, err := p.sliceOf(h.volume).Open(h.replica())
	if err != nil {
		return nil, p.judge(h, err)
	}
	if h.state == blocklist.Finalized {
		_ = p.judge(h, files.CheckSizes(h.length)) // what is left of it may still be read
	}
	r := &Reader{pool: p, held: h, files: files, extent: h.extent()}
	r.intact.Store(r.Length())
	if h.progress == nil && r.endsInsideChunk() {
		var sum [4]byte // an append would replace it
		if err := files.ReadSums(sum[:], r.Length()); err != nil {
			return nil, errors.Join(err, files.Close())
		}
		r.extent.tailSum = binary.BigEndian.Uint32(sum[:])
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.readers[h.id] = append(p.readers[h.id], r)
	return r, nil
}

// outdateReaders is called with mu held, before a replica changes.
func (p *Pool) outdateReaders(id int64) {
	p.recallLoans(id)
	for _, r := range p.readers[id] {
		r.outdated = true
	}
}

// warnReaders tells the readers of a block that it is about to be cut to length.
// They could otherwise pair old data with a new checksum, and a client would
// report a sound replica as corrupt. The caller holds its stripe.
func (p *Pool) warnReaders(id, length int64) {
	var readers []*Reader
	p.locked(func() {
		p.outdateReaders(id)
		readers = slices.Clone(p.readers[id])
	})
	for _, r := range readers {
		r.lending.Lock()
		if length < r.intact.Load() {
			r.intact.Store(r.Checksum().ChunkStart(length))
		}
		r.lending.Unlock()
	}
}

// Checksum returns how the replica is protected.
func (r *Reader) Checksum() transfer.Checksum { return r.files.Checksum }

// Stamp returns the replica's generation stamp.
func (r *Reader) Stamp() int64 { return r.held.stamp }

// Finalized reports whether the replica is complete.
func (r *Reader) Finalized() bool { return r.held.state == blocklist.Finalized }

// Length returns how many bytes can be read. While the replica is being written
// that may exceed its visible length, as it must: a reader may have learnt the
// length from further down the pipeline, where acks arrive sooner.
func (r *Reader) Length() int64 { return r.extent.length }

// VisibleLength returns how many bytes the whole pipeline is known to have.
func (r *Reader) VisibleLength() int64 { return r.extent.visible }

func (r *Reader) endsInsideChunk() bool {
	return r.Checksum().Algorithm != transfer.Null && r.Checksum().ChunkStart(r.Length()) < r.Length()
}

// ReadData fills p with the data at offset.
func (r *Reader) ReadData(p []byte, offset int64) error {
	err := r.files.ReadData(p, offset)
	return r.unlessCut(offset+int64(len(p)), err)
}

// Lendable returns how many of the first bytes [Reader.LendData] can send.
func (r *Reader) Lendable() int64 { return r.files.Lendable(r.Length()) }

// LendData sends up to n bytes at offset to a socket that does not block, without a copy. Its
// errors are not judged: [Reader.ReadData] tells whether the replica was at fault.
func (r *Reader) LendData(socket int, offset int64, n int) (int, error) {
	r.lending.Lock()
	defer r.lending.Unlock()
	if offset+int64(n) > r.intact.Load() {
		return 0, errOvertaken
	}
	return r.files.LendData(socket, offset, n)
}

// ReadSums fills p with checksums, from that of the chunk that starts at offset.
func (r *Reader) ReadSums(p []byte, offset int64) error {
	if len(p) == 0 {
		return nil
	}
	c := r.Checksum()
	err := r.files.ReadSums(p, offset)
	end := min(offset+int64(len(p)/c.Size())*int64(c.ChunkSize), r.Length())
	if end == r.Length() && r.endsInsideChunk() {
		binary.BigEndian.PutUint32(p[len(p)-c.Size():], r.extent.tailSum)
	}
	return r.unlessCut(end, err)
}

// unlessCut returns the outcome of a read up to end that has just been made.
func (r *Reader) unlessCut(end int64, err error) error {
	if end > r.intact.Load() {
		return errOvertaken
	}
	return r.judge(err)
}

// Verify checks data that has been read at offset against its checksums.
func (r *Reader) Verify(data, sums []byte, offset int64) error {
	if err := r.Checksum().Verify(data, sums, offset); err != nil {
		// Not wrapped: a mismatch is otherwise taken for the fault of whoever sent the data.
		return r.judge(fmt.Errorf("the replica of block %d is %w: %s", r.held.id, volume.ErrDamaged, err.Error()))
	}
	return nil
}

// verified returns the data from start, where a chunk begins, to end. It checks
// the whole of the last chunk, so that no new checksum comes to vouch for damage.
func (r *Reader) verified(start, end int64) ([]byte, error) {
	data := make([]byte, min(r.Checksum().ChunkEnd(end), r.Length())-start)
	sums := make([]byte, r.Checksum().SumsLen(int64(len(data))))
	if err := r.readVerified(data, sums, start); err != nil {
		return nil, err
	}
	return data[:end-start], nil
}

func (r *Reader) readVerified(data, sums []byte, offset int64) error {
	if err := errors.Join(r.ReadSums(sums, offset), r.ReadData(data, offset)); err != nil {
		return err
	}
	return r.Verify(data, sums, offset)
}

// Close releases the replica's files.
func (r *Reader) Close() error {
	p, id := r.pool, r.held.id
	p.mu.Lock()
	p.readers[id] = slices.DeleteFunc(p.readers[id], func(other *Reader) bool { return other == r })
	if len(p.readers[id]) == 0 {
		delete(p.readers, id)
	}
	p.mu.Unlock()
	return r.files.Close()
}
