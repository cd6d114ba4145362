package replicas

import (
	"encoding/binary"
	"fmt"

	"herdfs/datanode/internal/volume"
	"herdfs/internal/blocklist"
	"herdfs/internal/transfer"
)

// Writer adds to a replica. Only [Writer.Acked] may be called concurrently with
// its other methods, and only [Writer.Close] after an error.
type Writer struct {
	pool     *Pool
	id       int64
	entry    entry
	slice    *volume.Slice
	files    *volume.Files
	progress *progress
	promised int64  // bytes set aside on the volume and not yet written
	sums     []byte // scratch

	durable    bool  // Sync has been called
	dataSynced int64 // the length at which each file was last synced
	sumsSynced int64
}

// Create starts a new replica, in state BeingWritten.
func (p *Pool) Create(id, stamp int64, checksum transfer.Checksum, want Placement) (*Writer, error) {
	defer p.lockBlock(id).Unlock()
	if e, _, ok := p.lookup(id); ok {
		return nil, fmt.Errorf("%w: block %d is %s, with generation stamp %d", ErrExists, id, e.state, e.stamp)
	}
	want.Size = max(want.Size, 0)
	index, err := p.store.choose(want)
	if err != nil {
		return nil, err
	}
	w := &Writer{
		pool:       p,
		id:         id,
		entry:      entry{stamp: stamp, volume: uint16(index), state: blocklist.BeingWritten},
		slice:      p.slices[index],
		progress:   new(progress),
		promised:   want.Size,
		sumsSynced: -1, // even an empty replica's meta file has a header to sync
	}
	if w.files, err = w.slice.Create(id, stamp, checksum); err != nil {
		w.release(w.promised)
		return nil, err
	}
	p.put(id, w.entry, w.progress)
	return w, nil
}

// Write stores data at offset, given checksums that the caller has verified.
//
// Clients go on from a flush in the middle of a chunk in one of two ways. They
// send the chunk again from its start, and the bytes already held are skipped.
// Or they send only the rest of it, with a checksum of just those bytes. Either
// way the checksum stored is that of the whole chunk.
func (w *Writer) Write(offset int64, data, sums []byte) error {
	c, held := w.files.Checksum, w.progress.get()
	end, first := offset+int64(len(data)), c.ChunkStart(offset)
	switch {
	case offset > held.length:
		return fmt.Errorf("%w: a packet at offset %d leaves a gap after %d", transfer.ErrMalformed, offset, held.length)
	case offset > first && end > first+int64(c.ChunkSize):
		return fmt.Errorf("%w: a packet at offset %d starts inside a chunk and runs past it", transfer.ErrMalformed, offset)
	case end <= held.length:
		return nil
	}

	tail := c.ChunkStart(held.length)
	data, sums = data[held.length-offset:], sums[c.SumsLen(tail-first):]
	if tail < held.length && len(sums) > 0 {
		rest := min(tail+int64(c.ChunkSize), end) - held.length
		whole := c.Update(held.tailSum, data[:rest])
		if offset <= tail && whole != binary.BigEndian.Uint32(sums) {
			return fmt.Errorf("%w: the chunk at offset %d was sent again with other bytes", transfer.ErrChecksum, tail)
		}
		w.sums = append(binary.BigEndian.AppendUint32(w.sums[:0], whole), sums[c.Size():]...)
		sums = w.sums
	}
	return w.progress.unlessRevoked(func() error { return w.append(data, sums) })
}

// append writes data at the end of the replica, and sums from its last chunk on.
func (w *Writer) append(data, sums []byte) error {
	c, offset := w.files.Checksum, w.entry.length
	if err := w.files.WriteData(data, offset); err != nil {
		return err
	}
	w.entry.length += int64(len(data))
	w.release(int64(len(data)))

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
	w.progress.wrote(w.entry.length, tailSum)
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
	return w.slice.SyncNames(w.entry.replica(w.id))
}

func (w *Writer) syncData() error {
	if w.dataSynced == w.entry.length {
		return nil
	}
	w.dataSynced = w.entry.length
	return w.files.SyncData()
}

func (w *Writer) syncFiles() error {
	if err := w.syncData(); err != nil || w.sumsSynced == w.entry.length {
		return err
	}
	w.sumsSynced = w.entry.length
	return w.files.SyncSums()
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
	return w.slice.SyncNames(w.entry.replica(w.id))
}

func (w *Writer) move() error {
	defer w.pool.lockBlock(w.id).Unlock()
	return w.progress.unlessRevoked(func() error {
		if err := w.slice.Finalize(w.id, w.entry.stamp); err != nil {
			return err
		}
		w.entry.state = blocklist.Finalized
		w.release(w.promised)
		w.pool.put(w.id, w.entry, nil)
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
