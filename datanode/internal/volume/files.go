package volume

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"herdfs/internal/disk"
	"herdfs/internal/transfer"
)

// A meta file is a header (int16 version, checksum type byte, int32 chunk size)
// and then the checksum of each chunk of the data file.
const (
	metaVersion    = 1
	metaHeaderSize = 7
)

var errBadHeader = errors.New("damaged meta file header")

// Files are the open data and meta files of one replica. They stay usable when
// the replica is finalized or removed.
type Files struct {
	Checksum transfer.Checksum

	slice      *Slice
	data, meta disk.File
	// The files' sizes, if they are open for writing.
	dataSize, metaSize int64
}

func (f *Files) writeHeader() error {
	header := []byte{0, metaVersion, byte(f.Checksum.Algorithm)}
	return f.write(f.meta, &f.metaSize, binary.BigEndian.AppendUint32(header, uint32(f.Checksum.ChunkSize)), 0)
}

func (f *Files) readHeader() error {
	var header [metaHeaderSize]byte
	_, err := f.meta.ReadAt(header[:], 0)
	if errors.Is(err, io.EOF) {
		return fmt.Errorf("%w: it is cut short", errBadHeader)
	}
	if err != nil {
		return err
	}
	if version := binary.BigEndian.Uint16(header[:]); version != metaVersion {
		return fmt.Errorf("%w: version %d", errBadHeader, version)
	}
	if f.Checksum, err = transfer.NewChecksum(int32(header[2]), binary.BigEndian.Uint32(header[3:])); err != nil {
		return fmt.Errorf("%w: %w", errBadHeader, err)
	}
	return nil
}

// sumOffset returns where the meta file keeps the checksum of the chunk that
// holds offset.
func (f *Files) sumOffset(offset int64) int64 {
	return metaHeaderSize + f.Checksum.SumsLen(f.Checksum.ChunkStart(offset))
}

// ReadData fills p with the data at offset.
func (f *Files) ReadData(p []byte, offset int64) error { return read(f.data, "data", p, offset) }

// ReadSums fills p with checksums, from that of the chunk that holds offset.
func (f *Files) ReadSums(p []byte, offset int64) error {
	return read(f.meta, "meta", p, f.sumOffset(offset))
}

func read(file disk.File, kind string, p []byte, offset int64) error {
	n, err := file.ReadAt(p, offset)
	if errors.Is(err, io.EOF) {
		return fmt.Errorf("the %s file is cut short: it has no byte at offset %d", kind, offset+int64(n))
	}
	return err
}

// WriteData writes data at offset.
func (f *Files) WriteData(p []byte, offset int64) error {
	return f.write(f.data, &f.dataSize, p, offset)
}

// WriteSums writes checksums, from that of the chunk that holds offset.
func (f *Files) WriteSums(p []byte, offset int64) error {
	return f.write(f.meta, &f.metaSize, p, f.sumOffset(offset))
}

func (f *Files) write(file disk.File, size *int64, p []byte, offset int64) error {
	n, err := file.WriteAt(p, offset)
	if end := offset + int64(n); n > 0 && end > *size {
		f.slice.grow(end - *size)
		*size = end
	}
	return err
}

// Cut durably drops whatever follows the first length bytes, of whose last chunk
// tailSum is the checksum. Each step leaves files from which [Slice.Scan] would
// salvage at least those bytes, and is synced before the next.
func (f *Files) Cut(length int64, tailSum uint32) error {
	metaSize := metaHeaderSize + f.Checksum.SumsLen(length)
	if f.dataSize < length || f.metaSize < metaSize {
		return fmt.Errorf("its files of %d and %d bytes are too short for %d bytes of data", f.dataSize, f.metaSize, length)
	}
	if err := f.truncate(f.meta, &f.metaSize, metaSize); err != nil {
		return err
	}
	if f.dataSize > length && f.Checksum.ChunkStart(length) < length && f.Checksum.Algorithm != transfer.Null {
		if err := f.WriteSums(binary.BigEndian.AppendUint32(nil, tailSum), length); err != nil {
			return err
		}
		if err := f.SyncSums(); err != nil {
			return err
		}
	}
	return f.truncate(f.data, &f.dataSize, length)
}

func (f *Files) truncate(file disk.File, size *int64, to int64) error {
	if *size <= to {
		return nil
	}
	if err := file.Truncate(to); err != nil {
		return err
	}
	f.slice.grow(to - *size)
	*size = to
	return file.Sync()
}

// SyncData makes the data written so far durable.
func (f *Files) SyncData() error { return f.data.Sync() }

// SyncSums makes the checksums written so far durable.
func (f *Files) SyncSums() error { return f.meta.Sync() }

// Close closes both files.
func (f *Files) Close() error { return errors.Join(f.data.Close(), f.meta.Close()) }
