package fsimage

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"google.golang.org/protobuf/encoding/protowire"
)

// Apache's counters start here, and it refuses to set some of them back.
const (
	firstBlockID = 1 << 30
	firstStamp   = 1000
)

// subSectionSize is how many inodes, or children, make a sub-section.
const subSectionSize = 1 << 20

// oldestSubSectionLayout is that of Hadoop 3.3. Some releases before it refuse sub-sections.
const oldestSubSectionLayout = -66

// A Trailer is what an image has besides its inodes.
type Trailer struct {
	// Header's counters are raised to cover all that was written. In a name directory, its
	// Layout and NamespaceID are the directory's. Otherwise Layout is by default the newest.
	Header  Header
	Secrets Secrets
	// These two are only named, which is not enough for Apache to start from.
	Snapshots Snapshots
	Cache     Cache
}

// A Writer makes an image that is not compressed. It takes inodes and listings in any order, and
// trusts that they form a tree. Nothing appears under its final name before [Writer.Finish].
type Writer struct {
	// scratch is the folder that holds the files until they are whole.
	scratch string
	target  target

	inodes, listings *spool
	openFiles        message
	encoder          inodeEncoder
	listing          message

	count   int64
	highest Header
	hasRoot bool
}

// A target is where an image goes.
type target interface {
	// complete fills in what the target decides, and returns the image's file name.
	complete(h *Header) string
	// publish moves the image and its sum out of scratch, and returns the image's path.
	publish(scratch, name string, h Header) (string, error)
}

// A spool is a section that is being written to a file.
type spool struct {
	file *os.File
	out  *bufio.Writer
	size int64
	// cuts are the sizes at which sub-sections end, and filled how much the next has.
	cuts   []int64
	filled int
}

func newSpool(file string) (*spool, error) {
	f, err := os.OpenFile(file, os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o600)
	return &spool{file: f, out: bufio.NewWriterSize(f, firstBuffer)}, err
}

// write leaves any error to be returned by later writes, and by Flush.
func (s *spool) write(b []byte) error {
	s.size += int64(len(b))
	_, err := s.out.Write(b)
	return err
}

func (s *spool) add(record message, weight int) error {
	if len(record) > maxRecord {
		return fmt.Errorf("its record would have %d bytes, and %d is the most", len(record), maxRecord)
	}
	if s.filled >= subSectionSize {
		s.cuts, s.filled = append(s.cuts, s.size), 0
	}
	s.filled += weight
	_ = s.write(protowire.AppendVarint(s.out.AvailableBuffer(), uint64(len(record))))
	return s.write(record)
}

// extents returns a section that runs from start to the spool's end, once that is moved by shift.
func (s *spool) extents(name string, start, shift int64, divided bool) []extent {
	all := []extent{{name, start + shift, s.size - start}}
	if !divided || len(s.cuts) == 0 {
		return all
	}
	for _, end := range append(s.cuts, s.size) {
		all, start = append(all, extent{name + subSuffix, start + shift, end - start}), end
	}
	return all
}

// Create begins an image that will be the given file, with its sum beside it.
func Create(file string) (*Writer, error) {
	return newWriter(file+".partial", loneFile(file))
}

type loneFile string

func (f loneFile) complete(h *Header) string {
	if h.Layout == 0 {
		h.Layout = NewestLayout
	}
	return filepath.Base(string(f))
}

func (f loneFile) publish(scratch, name string, _ Header) (string, error) {
	for _, suffix := range []string{MD5Suffix, ""} {
		if err := os.Rename(filepath.Join(scratch, name+suffix), string(f)+suffix); err != nil {
			return "", err
		}
	}
	return string(f), errors.Join(os.Remove(scratch), syncDir(filepath.Dir(scratch)))
}

// newWriter takes over scratch from any Writer that crashed.
func newWriter(scratch string, to target) (_ *Writer, err error) {
	if err := os.RemoveAll(scratch); err != nil {
		return nil, err
	}
	if err := os.Mkdir(scratch, 0o700); err != nil {
		return nil, err
	}
	w := &Writer{scratch: scratch, target: to, encoder: inodeEncoder{strings: stringNumberer{serials: map[string]uint32{}}}}
	if w.inodes, err = newSpool(filepath.Join(scratch, "inodes.spool")); err == nil {
		w.listings, err = newSpool(filepath.Join(scratch, "listings.spool"))
	}
	if err == nil {
		err = w.inodes.write(append([]byte(magic), inodeHeader(0, 0)...))
	}
	if err != nil {
		w.Abort()
		return nil, err
	}
	return w, nil
}

// inodeHeader pads its numbers to their greatest width, so that it can be filled in last.
func inodeHeader(lastID, count int64) message {
	var m message
	for i, v := range []int64{lastID, count} {
		m = protowire.AppendVarint(m, uint64(i+1)<<3|varint)
		for range binary.MaxVarintLen64 - 2 {
			m, v = append(m, byte(v)|0x80), v>>7
		}
		m = append(m, byte(v))
	}
	return message{}.record(m)
}

// AddInode writes an inode, of which it keeps nothing. The root must be among them.
func (w *Writer) AddInode(n *Inode) error {
	record, err := w.encoder.encode(n)
	if err == nil {
		err = w.inodes.add(record, 1)
	}
	if err != nil {
		return fmt.Errorf("write inode %d (%q): %w", n.ID, n.Name, err)
	}
	w.count++
	w.hasRoot = w.hasRoot || n.ID == RootID
	w.highest.LastInodeID = max(w.highest.LastInodeID, n.ID)
	for _, b := range n.Blocks {
		w.highest.LastBlockID = max(w.highest.LastBlockID, b.ID)
		w.highest.LastStamp = max(w.highest.LastStamp, b.Stamp)
	}
	return nil
}

// AddListing writes all the children of a directory. They must be in the order of their names,
// compared as signed bytes: Apache does not sort them, and would not find them all.
func (w *Writer) AddListing(parent int64, children []int64) error {
	if len(children) == 0 {
		return nil
	}
	w.listing = encodeListing(w.listing[:0], parent, children)
	if err := w.listings.add(w.listing, len(children)); err != nil {
		return fmt.Errorf("write the listing of directory %d: %w", parent, err)
	}
	return nil
}

// AddOpenFile records the path of a file that has a [Lease]. Only Apache's tools read it.
func (w *Writer) AddOpenFile(id int64, path string) {
	w.openFiles = w.openFiles.record(message{}.int(1, id).string(2, path))
}

// Finish makes the image whole and durable, and returns its path.
func (w *Writer) Finish(t Trailer) (string, error) {
	name := w.target.complete(&t.Header)
	if err := checkLayout(t.Header.Layout); err != nil {
		return "", err
	}
	if !w.hasRoot {
		return "", errors.New("the image has no root directory")
	}
	w.raise(&t.Header)
	if err := w.writeRest(t); err != nil {
		return "", err
	}
	if err := w.seal(filepath.Join(w.scratch, name)); err != nil {
		return "", err
	}
	path, err := w.target.publish(w.scratch, name, t.Header)
	if err != nil {
		return "", err
	}
	w.scratch = ""
	return path, nil
}

func (w *Writer) raise(h *Header) {
	h.LastInodeID = max(h.LastInodeID, w.highest.LastInodeID)
	h.LastStamp = max(h.LastStamp, w.highest.LastStamp, firstStamp)
	h.LastLegacyStamp = max(h.LastLegacyStamp, firstStamp)
	h.LastBlockID = max(h.LastBlockID, firstBlockID)
	if h.LegacyStampLimit == 0 { // or else some ids are random
		h.LastBlockID = max(h.LastBlockID, w.highest.LastBlockID)
	}
}

// writeRest puts the other sections, and the summary, after the inodes.
func (w *Writer) writeRest(t Trailer) error {
	image, divided := w.inodes, t.Header.Layout <= oldestSubSectionLayout
	s := summary{layout: t.Header.Layout, extents: image.extents(SectionInodes, int64(len(magic)), 0, divided)}
	s.extents = append(s.extents, w.listings.extents(SectionListings, 0, image.size, divided)...)
	if err := w.listings.out.Flush(); err != nil {
		return err
	}
	copied, err := image.out.ReadFrom(io.NewSectionReader(w.listings.file, 0, w.listings.size))
	if err != nil {
		return err
	}
	image.size += copied
	for _, small := range []struct {
		name    string
		records message
	}{
		{sectionInfo, t.Header.encodeInfo()},
		{sectionOpenFiles, w.openFiles},
		{sectionSnapshots, t.Snapshots.encode()},
		{sectionSecrets, t.Secrets.encode()},
		{sectionCache, t.Cache.encode()},
		{sectionStrings, w.encoder.strings.encode()},
	} {
		s.extents = append(s.extents, extent{small.name, image.size, int64(len(small.records))})
		_ = image.write(small.records)
	}
	_ = image.write(s.encode())
	if err := image.out.Flush(); err != nil {
		return err
	}
	_, err = image.file.WriteAt(inodeHeader(t.Header.LastInodeID, w.count), int64(len(magic)))
	return err
}

// seal leaves in scratch only the image, as file, and its sum.
func (w *Writer) seal(file string) error {
	image := w.inodes.file
	sum, err := sumOf(context.Background(), image, w.inodes.size)
	if err != nil {
		return err
	}
	if err := errors.Join(image.Sync(), image.Close(), w.listings.file.Close(), os.Remove(w.listings.file.Name())); err != nil {
		return err
	}
	if err := os.Rename(image.Name(), file); err != nil {
		return err
	}
	return writeSynced(file+MD5Suffix, fmt.Appendf(nil, "%s *%s\n", sum, filepath.Base(file)))
}

// Abort removes what has been written. It does nothing once Finish has succeeded.
func (w *Writer) Abort() {
	if w.scratch == "" {
		return
	}
	// Nothing that is left is of use, and the next Writer clears it away.
	for _, s := range []*spool{w.inodes, w.listings} {
		if s != nil {
			_ = s.file.Close()
		}
	}
	_ = os.RemoveAll(w.scratch)
	w.scratch = ""
}

func writeSynced(file string, data []byte) error {
	f, err := os.OpenFile(file, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	_, err = f.Write(data)
	return errors.Join(err, f.Sync(), f.Close())
}

func syncDir(dir string) error {
	f, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}
