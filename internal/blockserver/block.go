package blockserver

import "herdfs/internal/transfer"

// A Block is a block's data and checksums, as they were when it was opened. The
// server asks only for what is within its length, and verifies only whole chunks, or a
// prefix of one.
type Block interface {
	Checksum() transfer.Checksum
	Length() int64
	// ReadData fills p with the data at offset.
	ReadData(p []byte, offset int64) error
	// ReadSums fills p with checksums, from that of the chunk that starts at offset.
	ReadSums(p []byte, offset int64) error
	// Verify checks data that has been read at offset against its checksums.
	Verify(data, sums []byte, offset int64) error
	// Suspect is told that a read has failed, or that a client found a mismatch.
	Suspect()
	Close() error
}

// InMemory returns a block of the given data, which must not change until the block
// is closed. Its checksums are computed as they are asked for, so they vouch only
// for the way to the client: the caller must have verified the data.
func InMemory(checksum transfer.Checksum, data []byte) Block { return &memoryBlock{checksum, data} }

type memoryBlock struct {
	checksum transfer.Checksum
	data     []byte
}

func (b *memoryBlock) Checksum() transfer.Checksum { return b.checksum }

func (b *memoryBlock) Length() int64 { return int64(len(b.data)) }

func (b *memoryBlock) ReadData(p []byte, offset int64) error {
	copy(p, b.data[offset:offset+int64(len(p))])
	return nil
}

func (b *memoryBlock) ReadSums(p []byte, offset int64) error {
	if len(p) > 0 {
		end := offset + int64(len(p)/b.checksum.Size())*int64(b.checksum.ChunkSize)
		b.checksum.Append(p[:0], b.data[offset:min(end, b.Length())])
	}
	return nil
}

func (*memoryBlock) Verify(_, _ []byte, _ int64) error { return nil }

func (*memoryBlock) Suspect() {}

func (*memoryBlock) Close() error { return nil }
