package volume

import (
	"encoding/binary"
	"errors"

	"herdfs/internal/blocklist"
	"herdfs/internal/transfer"
)

// salvage cuts a replica that was being written back to the last byte that its
// checksums vouch for, and returns how many bytes of data that removed.
func (s *Slice) salvage(r blocklist.Replica) (cut int64, err error) {
	f, err := s.OpenWrite(r)
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, f.Close()) }()
	if f.Checksum.Algorithm == transfer.Null {
		return 0, nil
	}
	covered := (f.metaSize - metaHeaderSize) / int64(f.Checksum.Size()) * int64(f.Checksum.ChunkSize)
	length, err := f.verifiedLength(min(f.dataSize, covered))
	if err != nil {
		return 0, err
	}
	if length < f.dataSize {
		if err := f.data.Truncate(length); err != nil {
			return 0, err
		}
	}
	if size := metaHeaderSize + f.Checksum.SumsLen(length); size < f.metaSize {
		if err := f.meta.Truncate(size); err != nil {
			return 0, err
		}
	}
	return f.dataSize - length, nil
}

// verifiedLength searches back from end for a chunk that matches its checksum.
//
// The bad chunk after that one may still begin with flushed bytes: a crash can
// fall after a partial chunk was extended and before its checksum was replaced.
// So whatever prefix of it matches is kept.
func (f *Files) verifiedLength(end int64) (int64, error) {
	var badChunk []byte
	var badSum uint32
	for end > 0 {
		start := f.Checksum.ChunkStart(end - 1)
		chunk, sum := make([]byte, end-start), make([]byte, f.Checksum.Size())
		if err := errors.Join(f.ReadData(chunk, start), f.ReadSums(sum, start)); err != nil {
			return 0, err
		}
		want := binary.BigEndian.Uint32(sum)
		if f.Checksum.Update(0, chunk) == want {
			break
		}
		badChunk, badSum, end = chunk, want, start
	}
	var crc uint32
	for i := range badChunk {
		if crc = f.Checksum.Update(crc, badChunk[i:i+1]); crc == badSum {
			return end + int64(i) + 1, nil
		}
	}
	return end, nil
}
