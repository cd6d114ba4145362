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

// What can be wrong with a replica's files, on a volume that works.
var (
	// ErrLost means that the data file is gone.
	ErrLost = errors.New("the replica's data file is missing")
	// ErrDamaged means that the data is there, but cannot be vouched for.
	ErrDamaged = errors.New("damaged")

	errBadHeader = fmt.Errorf("%w meta file header", ErrDamaged)
)

// Files are the open data and meta files of one replica. They stay usable when
// the replica is finalized or removed.
type Files struct {
	Checksum transfer.Checksum

	slice      *Slice
	data, meta disk.File
	// The files' sizes, if they are open for writing or have been measured.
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

// CheckSizes fails with [ErrDamaged] unless the files have the sizes of a finalized
// replica of the given length.
func (f *Files) CheckSizes(length int64) error {
	if err := f.measure(); err != nil {
		return err
	}
	if f.dataSize != length || f.metaSize < metaHeaderSize+f.Checksum.SumsLen(length) {
		return fmt.Errorf("%w: files of %d and %d bytes do not fit its length of %d", ErrDamaged, f.dataSize, f.metaSize, length)
	}
	return nil
}

func (f *Files) measure() error {
	data, dataErr := f.data.Stat()
	meta, metaErr := f.meta.Stat()
	if err := errors.Join(dataErr, metaErr); err != nil {
		return err
	}
	f.dataSize, f.metaSize = data.Size(), meta.Size()
	return nil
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
		return fmt.Errorf("%w: the %s file is cut short: it has no byte at offset %d", ErrDamaged, kind, offset+int64(n))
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
