package volume

import (
	"encoding/binary"
	"errors"

	"herdfs/internal/blocklist"
	"herdfs/internal/disk"
	"herdfs/internal/transfer"
)

// sectorSize is the most that every disk writes atomically.
const sectorSize = 512

// Salvage readies a replica that is waiting for recovery to take part in one, and returns
// its length. [Slice.Scan] has looked only at its end, to be quick. This reads all of it,
// since a power cut may keep a file's later pages and lose earlier ones.
func (s *Slice) Salvage(r blocklist.Replica) (length int64, err error) {
	return s.salvage(r, func(f *Files) (int64, error) {
		// A sync may have failed before the restart.
		if err := errors.Join(unlessFull(f.data.rewrite(0)), unlessFull(f.meta.rewrite(0))); err != nil {
			return 0, err
		}
		return f.endOfFirstHole()
	})
}

// salvage cuts a replica that was being written back to the last byte within limit that
// its checksums vouch for, and returns its length.
func (s *Slice) salvage(r blocklist.Replica, limit func(*Files) (int64, error)) (length int64, err error) {
	f, err := s.OpenWrite(r)
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, f.Close()) }()
	if f.Checksum.Algorithm == transfer.Null {
		return f.data.size, nil
	}
	if length, err = limit(f); err != nil {
		return 0, err
	}
	if length, err = f.verifiedLength(length); err != nil {
		return 0, err
	}
	if err := f.shorten(&f.data, length); err != nil {
		return 0, err
	}
	return length, f.shorten(&f.meta, metaHeaderSize+f.Checksum.SumsLen(length))
}

// coveredLength returns how much data there are checksums for.
func (f *Files) coveredLength() (int64, error) {
	return min(f.data.size, (f.meta.size-metaHeaderSize)/int64(f.Checksum.Size())*int64(f.Checksum.ChunkSize)), nil
}

// A chunk is some data, and what the meta file has for it.
type chunk struct {
	start int64
	data  []byte
	sum   uint32
}

func (c chunk) end() int64 { return c.start + int64(len(c.data)) }

// readChunks returns the chunks from start, where one begins, to end.
func (f *Files) readChunks(start, end int64) ([]chunk, error) {
	data, sums := make([]byte, end-start), make([]byte, f.Checksum.SumsLen(end-start))
	if err := errors.Join(f.ReadData(data, start), f.ReadSums(sums, start)); err != nil {
		return nil, err
	}
	var chunks []chunk
	for len(data) > 0 {
		n := min(len(data), f.Checksum.ChunkSize)
		chunks = append(chunks, chunk{start, data[:n], binary.BigEndian.Uint32(sums)})
		start, data, sums = start+int64(n), data[n:], sums[f.Checksum.Size():]
	}
	return chunks, nil
}

func (f *Files) matches(c chunk) bool { return f.Checksum.Update(0, c.data) == c.sum }

// atomicBits returns the bits of a chunk's checksum that were all written at one time. The
// header's odd size puts the first byte of every 128th in another sector than the rest.
func (f *Files) atomicBits(c chunk) uint32 {
	if (f.sumOffset(c.start)+1)%sectorSize == 0 {
		return 1<<24 - 1
	}
	return 1<<32 - 1
}

// vouchedFor returns the beginning of a chunk that its checksum was made of, which may be
// none of it. A crash can fall after a partial chunk was extended, and before its checksum
// was replaced.
func (f *Files) vouchedFor(c chunk) []byte {
	var crc uint32
	var prefix []byte
	bits := f.atomicBits(c)
	for i := range c.data {
		if crc = f.Checksum.Update(crc, c.data[i:i+1]); crc&bits == c.sum&bits {
			prefix = c.data[:i+1]
		}
	}
	return prefix
}

// verifiedLength searches back from end for a chunk that matches its checksum. It adds what
// is vouched for of the bad one after that.
func (f *Files) verifiedLength(end int64) (int64, error) {
	var bad chunk
	for ; end > 0; end = bad.start {
		last, err := f.readChunks(f.Checksum.ChunkStart(end-1), end)
		if err != nil {
			return 0, err
		}
		if f.matches(last[0]) {
			break
		}
		bad = last[0]
	}
	if bad.data = f.vouchedFor(bad); len(bad.data) == 0 {
		return end, nil
	}
	// The checksum may be torn. Or the disk may still have an earlier one, which needs the
	// bytes that are about to be cut off.
	if err := unlessFull(f.WriteSums(f.Checksum.Append(nil, bad.data), bad.start)); err != nil {
		return 0, err
	}
	return bad.end(), unlessFull(f.SyncSums())
}

// unlessFull is for a precaution that must not keep a full volume from serving. Some file
// systems need room even to overwrite.
func unlessFull(err error) error {
	if disk.IsFull(err) {
		return nil
	}
	return err
}

// endOfFirstHole returns the end of the first chunk that never wholly reached the disk, or
// else of the last. Nothing after such a chunk can have been synced.
func (f *Files) endOfFirstHole() (int64, error) {
	end, err := f.coveredLength()
	step := max(f.Checksum.ChunkStart(ioStep), int64(f.Checksum.ChunkSize))
	for start := int64(0); start < end && err == nil; start += step {
		var chunks []chunk
		chunks, err = f.readChunks(start, min(start+step, end))
		for _, c := range chunks {
			if !f.matches(c) && f.looksUnwritten(c) {
				return c.end(), nil
			}
		}
	}
	return end, err
}

// looksUnwritten tells a bad chunk that lacks a write from one that has decayed, which is no
// reason to drop the synced bytes after it. A sector that is out of date ends in zeros, or
// has an earlier checksum.
func (f *Files) looksUnwritten(c chunk) bool {
	for i, b := range c.data {
		if b == 0 && (i == len(c.data)-1 || (c.start+int64(i)+1)%sectorSize == 0) {
			return true
		}
	}
	return c.sum&f.atomicBits(c) == 0 || len(f.vouchedFor(c)) > 0
}
