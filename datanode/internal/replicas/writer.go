package replicas

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"

	"herdfs/datanode/internal/volume"
	"herdfs/internal/blocklist"
	"herdfs/internal/transfer"
)

// Writer adds to a replica. Only [Writer.Acked] may be called concurrently with
// its other methods, and only [Writer.Close] after an error.
type Writer struct {
	pool     *Pool
	held     holding // with the length written so far
	slice    *volume.Slice
	files    *volume.Files
	progress *progress
	promised int64  // bytes set aside on the volume and not yet written
	sums     []byte // scratch

	durable    bool  // it has been synced, names and all
	dataSynced int64 // the length at which each file was last synced
	sumsSynced int64
}

// Create starts a new replica, in state BeingWritten. It replaces an older one
// only if that is empty and unfinished, as a pipeline that failed to form leaves it.
func (p *Pool) Create(id, stamp int64, checksum transfer.Checksum, want Placement) (*Writer, error) {
	defer p.lockBlock(id).Unlock()
	if old, ok := p.lookup(id); ok {
		superseded := old.stamp < stamp && old.state != blocklist.Finalized && old.recovery == 0
		if superseded {
			old.seize()
		}
		if !superseded || old.length > 0 {
			return nil, old.inTheWay()
		}
		if err := p.discard(old, Routine); err != nil {
			return nil, err
		}
	}
	p.dropSeconds(id)
	w, err := p.create(id, entry{stamp: stamp, state: blocklist.BeingWritten}, checksum, want)
	if err != nil {
		return nil, err
	}
	p.put(w.held, Routine)
	return w, nil
}

func (h holding) inTheWay() error {
	return fmt.Errorf("%w: block %d is %s, with generation stamp %d", transfer.ErrExists, h.id, h.state, h.stamp)
}

// create makes the files of an empty replica, on the first volume that lets it.
func (p *Pool) create(id int64, e entry, checksum transfer.Checksum, want Placement) (*Writer, error) {
	want.Size = max(want.Size, 0)
	var tried []int
	var failures error
	for {
		index, err := p.choose(want, tried)
		if err != nil {
			return nil, cmp.Or(failures, err)
		}
		e.volume = uint16(index)
		w := p.newWriter(id, e, extent{}, want.Size)
		if w.files, err = w.slice.Create(w.held.replica(), checksum); err == nil {
			return w, nil
		}
		w.release(w.promised)
		if errors.Is(err, fs.ErrExist) { // another copy of the block is on its way
			return nil, err
		}
		tried, failures = append(tried, index), errors.Join(failures, err)
	}
}

// newWriter returns a writer that has yet to be given its files.
func (p *Pool) newWriter(id int64, e entry, from extent, promised int64) *Writer {
	w := &Writer{pool: p, slice: p.sliceOf(e.volume), progress: &progress{extent: from}, promised: promised}
	w.held = holding{entry: e, id: id, progress: w.progress}
	w.sumsSynced = -1 // even an empty replica's meta file has a header to sync
	return w
}

// Checksum returns how the replica is protected.
func (w *Writer) Checksum() transfer.Checksum { return w.files.Checksum }

// Write stores data at offset, given checksums that the caller has verified.
//
// Bytes already held are skipped: clients send them again after a recovery, and
// send a whole chunk again after a flush in its middle. Or they send only what
// follows, with a checksum of just those bytes, as they do to append. Either way
// the checksums stored are those of whole chunks.
func (w *Writer) Write(offset int64, data, sums []byte) error {
	return w.progress.unlessRevoked(func() error {
		c, held := w.files.Checksum, w.progress.get()
		aligned := offset == c.ChunkStart(offset)
		switch {
		case offset > held.length:
			return fmt.Errorf("%w: a packet at offset %d leaves a gap after %d", transfer.ErrMalformed, offset, held.length)
		case !aligned && len(data) > c.ChunkSize:
			return fmt.Errorf("%w: a packet at offset %d starts inside a chunk and is longer than one", transfer.ErrMalformed, offset)
		case offset+int64(len(data)) <= held.length:
			return nil
		}

		data = data[held.length-offset:]
		if !aligned {
			w.sums = c.Continue(w.sums[:0], data, held.length, held.tailSum)
			return w.append(w.sums, data)
		}
		tail := c.ChunkStart(held.length)
		sums = sums[c.SumsLen(tail-offset):]
		if tail < held.length && len(sums) > 0 {
			rest := min(int(tail-held.length)+c.ChunkSize, len(data))
			if c.Update(held.tailSum, data[:rest]) != binary.BigEndian.Uint32(sums) {
				return fmt.Errorf("%w: the chunk at offset %d was sent again with other bytes", transfer.ErrChecksum, tail)
			}
		}
		return w.append(sums, data)
	})
}

// Length returns how many bytes have been written.
func (w *Writer) Length() int64 { return w.held.length }

// Extend adds parts to a replica that ends where a chunk does, given the verified checksums of
// them all. It costs the system calls of one [Writer.Write].
func (w *Writer) Extend(parts [][]byte, sums []byte) error {
	return w.progress.unlessRevoked(func() error { return w.append(sums, parts...) })
}

// append writes data at the end of the replica, and sums from its last chunk on.
func (w *Writer) append(sums []byte, data ...[]byte) error {
	c, offset := w.files.Checksum, w.held.length
	if err := w.files.WriteData(data, offset); err != nil {
		return err
	}
	for _, part := range data {
		w.held.length += int64(len(part))
	}
	w.release(w.held.length - offset)

	var tailSum uint32
	if len(sums) > 0 {
		// The checksum about to be replaced vouches for synced bytes. Were the new
		// one to reach the disk ahead of its data, a power cut would lose them.
		if c.ChunkStart(offset) < w.sumsSynced && c.ChunkStart(offset) < offset {
			if err := w.syncData(); err != nil {
				return err
			}
		}
		if err := w.files.WriteSums(sums, offset); err != nil {
			return err
		}
		tailSum = binary.BigEndian.Uint32(sums[len(sums)-c.Size():])
	}
	w.progress.wrote(w.held.length, tailSum)
	return nil
}

// Acked shows readers the first length bytes, which the whole pipeline has.
func (w *Writer) Acked(length int64) { w.progress.acked(length) }

// Sync makes everything written so far survive a power cut.
func (w *Writer) Sync() error {
	if err := w.syncFiles(); err != nil || w.durable {
		return err
	}
	w.durable = true
	return w.slice.SyncNames(w.held.replica())
}

func (w *Writer) syncData() error {
	if w.dataSynced == w.held.length {
		return nil
	}
	w.dataSynced = w.held.length
	return w.files.SyncData()
}

// syncFiles counts as a write. One that fails makes some, and no later holder of the
// replica would hear of its failure.
func (w *Writer) syncFiles() error {
	return w.progress.unlessRevoked(func() error {
		if err := w.syncData(); err != nil || w.sumsSynced == w.held.length {
			return err
		}
		w.sumsSynced = w.held.length
		return w.files.SyncSums()
	})
}

// Finalize completes the replica, durably if sync or the store's options say so.
// It is durable too if it was ever synced: a finalized replica that a power cut
// had shortened would be discarded as corrupt, synced bytes and all.
func (w *Writer) Finalize(sync bool) error {
	sync = sync || w.durable || w.pool.store.opts.SyncOnClose
	if sync {
		if err := w.syncFiles(); err != nil {
			return err
		}
	}
	if err := w.move(); err != nil || !sync {
		return err
	}
	return w.slice.SyncNames(w.held.replica())
}

func (w *Writer) move() error {
	defer w.pool.lockBlock(w.held.id).Unlock()
	return w.progress.unlessRevoked(func() error {
		final := holding{entry: w.held.entry, id: w.held.id}
		final.state = blocklist.Finalized
		if err := w.pool.move(w.held, final); err != nil {
			return err
		}
		w.held = final
		w.release(w.promised)
		return nil
	})
}

// Close ends the write. A replica that was not finalized stays as it is, and
// readable, until the namenode has it recovered or deleted.
func (w *Writer) Close() error {
	w.release(w.promised)
	return w.files.Close()
}

// release gives back up to n of the bytes promised to this replica.
func (w *Writer) release(n int64) {
	n = min(n, w.promised)
	w.promised -= n
	w.slice.Volume.Promise(-n)
}
