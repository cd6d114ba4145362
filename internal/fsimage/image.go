package fsimage

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"iter"
	"os"
)

// An Error is a fault in an image, or in reading it.
type Error struct {
	File string
	// Section is Apache's name for it, such as INODE, or else "summary".
	Section string
	Err     error
}

func (e *Error) Error() string {
	return fmt.Sprintf("image %s: section %s: %v", e.File, e.Section, e.Err)
}

func (e *Error) Unwrap() error { return e.Err }

// An Image is an open fsimage. Its methods may be called in any order, again, and at once.
//
// It reads a section from end to end, which takes in all of its sub-sections. Damage that leaves
// well-formed records shows only to [Image.MD5].
type Image struct {
	Header
	// File is the path that was opened.
	File string
	Size int64
	// Codec is the Java class that compressed the image, if any did.
	Codec string
	// InodeCount is how many [Image.Inodes] yields, with the root.
	InodeCount int64

	data    io.ReaderAt
	summary *summary
	strings stringTable
}

// Open reads an image's summary, counters and names of users.
func Open(file string) (*Image, error) {
	f, err := os.Open(file)
	if err != nil {
		return nil, err
	}
	info, err := f.Stat()
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	img, err := open(file, f, info.Size())
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return img, nil
}

func open(file string, data io.ReaderAt, size int64) (*Image, error) {
	s, err := readSummary(data, size)
	if err != nil {
		return nil, &Error{file, sectionSummary, err}
	}
	img := &Image{Header: Header{Layout: s.layout}, File: file, Size: size, Codec: s.codec, data: data, summary: s}
	if err := img.read(sectionInfo, img.readInfo); err != nil {
		return nil, err
	}
	if err := img.read(sectionStrings, img.strings.read); err != nil {
		return nil, err
	}
	err = img.read(SectionInodes, func(s *section) (err error) {
		if img.LastInodeID, img.InodeCount, err = readInodeHeader(s); err != nil {
			return err
		}
		return errEnough
	})
	if err != nil {
		return nil, err
	}
	return img, nil
}

// Close closes the file.
func (img *Image) Close() error {
	if file, ok := img.data.(io.Closer); ok {
		return file.Close()
	}
	return nil
}

// A section is being read.
type section struct {
	*window
	records int64 // begun so far
}

// next returns the next record's fields. If there is none, they have only the error.
func (s *section) next() fields {
	s.records++
	record, err := s.record()
	return fields{rest: record, err: err}
}

// errEnough leaves the rest of a section unread.
var errEnough = errors.New("enough")

// read passes a section to decode, which must use it up. It does nothing if the image lacks it.
func (img *Image) read(name string, decode func(*section) error) error {
	at, ok := img.summary.find(name)
	if !ok {
		return nil
	}
	var plain io.Reader = io.NewSectionReader(img.data, at.offset, at.length)
	if img.Codec != "" && at.length > 0 {
		expanded, err := codecs[img.Codec](bufio.NewReaderSize(plain, int(min(at.length, firstBuffer))))
		if err != nil {
			return &Error{img.File, name, err}
		}
		defer func() { _ = expanded.Close() }() // reading has met any error
		plain = expanded
	}
	s := &section{window: newWindow(plain, at.length)}
	err := decode(s)
	if err == nil && s.more() { // which is also where a codec checks its sum
		if err = s.next().err; err == nil {
			err = errors.New("the section should have ended before it")
		}
	}
	if err == nil || errors.Is(err, errEnough) {
		return nil
	}
	return &Error{img.File, name, fmt.Errorf("record %d: %w", s.records, err)}
}

func (img *Image) readInfo(s *section) error {
	f := s.next()
	for f.next() {
		switch f.tag {
		case 1<<3 | varint:
			img.NamespaceID = f.int32()
		case 2<<3 | varint:
			img.LastLegacyStamp = f.int64()
		case 3<<3 | varint:
			img.LastStamp = f.int64()
		case 4<<3 | varint:
			img.LegacyStampLimit = f.int64()
		case 5<<3 | varint:
			img.LastBlockID = f.int64()
		case 6<<3 | varint:
			img.TxID = f.int64()
		case 7<<3 | varint:
			img.RollingUpgradeStart = f.int64()
		case 8<<3 | varint:
			img.LastStripedBlockID = f.int64()
		}
	}
	return f.err
}

func (h *Header) encodeInfo() message {
	m := message{}.uint32(1, h.NamespaceID).int(2, h.LastLegacyStamp).int(3, h.LastStamp).
		int(4, h.LegacyStampLimit).int(5, h.LastBlockID).int(6, h.TxID)
	if h.RollingUpgradeStart != 0 {
		m = m.int(7, h.RollingUpgradeStart)
	}
	if h.LastStripedBlockID != 0 {
		m = m.int(8, h.LastStripedBlockID)
	}
	return message{}.record(m)
}

func readInodeHeader(s *section) (lastID, count int64, _ error) {
	f := s.next()
	for f.next() {
		switch f.tag {
		case 1<<3 | varint:
			lastID = f.int64()
		case 2<<3 | varint:
			count = f.int64()
		}
	}
	if f.err == nil && (count < 1 || lastID < RootID) {
		f.err = fmt.Errorf("%d inodes, with ids up to %d, leave no room for the root", count, lastID)
	}
	return lastID, count, f.err
}

// Inodes yields each inode, and ends after any error. The Inode is reused, with all that it
// points to but its strings.
func (img *Image) Inodes() iter.Seq2[*Inode, error] {
	return func(yield func(*Inode, error) bool) {
		err := img.read(SectionInodes, func(s *section) error {
			if _, _, err := readInodeHeader(s); err != nil {
				return err
			}
			d := inodeDecoder{strings: &img.strings, lastID: img.LastInodeID}
			for range img.InodeCount {
				if err := d.decode(s.next()); err != nil {
					return err
				}
				if !yield(&d.Inode, nil) {
					return errEnough
				}
			}
			if !d.sawRoot {
				return errors.New("it is the last, and none was the root")
			}
			return nil
		})
		if err != nil {
			yield(nil, err)
		}
	}
}

// Listings yields the children of each directory that has any, and ends after any error. The
// Listing is reused, with its slice.
func (img *Image) Listings() iter.Seq2[*Listing, error] {
	return func(yield func(*Listing, error) bool) {
		referred, err := img.references()
		if err != nil {
			yield(nil, err)
			return
		}
		err = img.read(SectionListings, func(s *section) error {
			d := listingDecoder{referred: referred}
			for s.more() {
				if err := d.decode(s.next()); err != nil {
					return err
				}
				if !yield(&d.Listing, nil) {
					return errEnough
				}
			}
			return nil
		})
		if err != nil {
			yield(nil, err)
		}
	}
}
