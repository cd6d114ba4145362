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
	id         int64
	data, meta part
	temporary  bool
	doubted    bool // some of what can be read may never reach the disk
}

// A part is one of a replica's two files.
type part struct {
	disk.File
	size   int64 // if it is open for writing or has been measured
	synced int64 // how much of it is known to be on the disk
}

func (f *Files) writeHeader() error {
	header := []byte{0, metaVersion, byte(f.Checksum.Algorithm)}
	return f.write(&f.meta, 0, binary.BigEndian.AppendUint32(header, uint32(f.Checksum.ChunkSize)))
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
	if f.data.size != length || f.meta.size < metaHeaderSize+f.Checksum.SumsLen(length) {
		return fmt.Errorf("%w: files of %d and %d bytes do not fit its length of %d", ErrDamaged, f.data.size, f.meta.size, length)
	}
	return nil
}

func (f *Files) measure() error {
	data, dataErr := f.data.Stat()
	meta, metaErr := f.meta.Stat()
	if err := errors.Join(dataErr, metaErr); err != nil {
		return err
	}
	f.data.size, f.meta.size = data.Size(), meta.Size()
	return nil
}

// ReadData fills p with the data at offset.
func (f *Files) ReadData(p []byte, offset int64) error { return read(f.data.File, "data", p, offset) }

// ReadSums fills p with checksums, from that of the chunk that holds offset.
func (f *Files) ReadSums(p []byte, offset int64) error {
	return read(f.meta.File, "meta", p, f.sumOffset(offset))
}

func read(file disk.File, kind string, p []byte, offset int64) error {
	n, err := file.ReadAt(p, offset)
	if errors.Is(err, io.EOF) {
		return fmt.Errorf("%w: the %s file is cut short: it has no byte at offset %d", ErrDamaged, kind, offset+int64(n))
	}
	return err
}

// WriteData writes parts of the data, one after another, from offset on.
func (f *Files) WriteData(parts [][]byte, offset int64) error {
	return f.write(&f.data, offset, parts...)
}

// WriteSums writes checksums, from that of the chunk that holds offset.
func (f *Files) WriteSums(p []byte, offset int64) error {
	return f.write(&f.meta, f.sumOffset(offset), p)
}

func (f *Files) write(file *part, offset int64, parts ...[]byte) error {
	n, err := disk.WriteParts(file.File, parts, offset)
	file.synced = min(file.synced, offset)
	if end := offset + int64(n); n > 0 && end > file.size {
		f.slice.grow(end - file.size)
		file.size = end
	}
	return err
}

// Cut durably drops whatever follows the first length bytes, of whose last chunk
// tailSum is the checksum. Each step leaves files from which [Slice.Scan] would
// salvage at least those bytes, and is synced before the next.
func (f *Files) Cut(length int64, tailSum uint32) error {
	metaSize := metaHeaderSize + f.Checksum.SumsLen(length)
	if f.data.size < length || f.meta.size < metaSize {
		return fmt.Errorf("its files of %d and %d bytes are too short for %d bytes of data", f.data.size, f.meta.size, length)
	}
	if err := f.truncate(&f.meta, metaSize); err != nil {
		return err
	}
	if f.data.size > length && f.Checksum.ChunkStart(length) < length && f.Checksum.Algorithm != transfer.Null {
		if err := f.WriteSums(binary.BigEndian.AppendUint32(nil, tailSum), length); err != nil {
			return err
		}
		if err := f.SyncSums(); err != nil {
			return err
		}
	}
	return f.truncate(&f.data, length)
}

// truncate durably cuts a file that is longer than size.
func (f *Files) truncate(file *part, size int64) error {
	if file.size <= size {
		return nil
	}
	if err := f.shorten(file, size); err != nil {
		return err
	}
	return f.sync(file)
}

func (f *Files) shorten(file *part, size int64) error {
	if file.size <= size {
		return nil
	}
	if file == &f.data && f.lends() {
		if err := disk.Detach(file.File, size); err != nil {
			return err
		}
	}
	if err := file.Truncate(size); err != nil {
		return err
	}
	f.slice.grow(size - file.size)
	file.size = size
	return nil
}

// Close closes both files.
func (f *Files) Close() error { return errors.Join(f.data.Close(), f.meta.Close()) }
