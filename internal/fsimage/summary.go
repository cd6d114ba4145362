package fsimage

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
)

// An image is the magic, its sections in any order, a summary that says where they are, and the
// length of that summary.
const (
	magic       = "HDFSIMG1"
	fileVersion = 1
	lengthBytes = 4
)

// The sections.
const (
	sectionInfo       = "NS_INFO"
	sectionStrings    = "STRING_TABLE"
	SectionInodes     = "INODE"
	SectionListings   = "INODE_DIR"
	sectionReferences = "INODE_REFERENCE"
	sectionOpenFiles  = "FILES_UNDERCONSTRUCTION"
	sectionSnapshots  = "SNAPSHOT"
	sectionSecrets    = "SECRET_MANAGER"
	sectionCache      = "CACHE_MANAGER"
	// sectionSummary is our name for the magic and the summary, in errors.
	sectionSummary = "summary"

	// subSuffix marks a part of a section, which Apache can load beside the other parts.
	subSuffix = "_SUB"
)

var (
	requiredSections = []string{sectionInfo, sectionStrings, SectionInodes, SectionListings}
	optionalSections = []string{
		sectionReferences, sectionOpenFiles, sectionSnapshots, sectionSecrets, sectionCache,
		"SNAPSHOT_DIFF", "ERASURE_CODING", "EXTENDED_ACL",
	}
)

// An extent is where a section or a sub-section is.
type extent struct {
	name           string
	offset, length int64
}

type summary struct {
	layout  int32
	codec   string
	extents []extent
}

// find returns a section, or one with no bytes.
func (s *summary) find(name string) (_ extent, ok bool) {
	i := slices.IndexFunc(s.extents, func(e extent) bool { return e.name == name })
	if i < 0 {
		return extent{name: name}, false
	}
	return s.extents[i], true
}

func (s *summary) encode() []byte {
	m := message{}.int(1, fileVersion).uint32(2, s.layout)
	if s.codec != "" {
		m = m.string(3, s.codec)
	}
	for _, e := range s.extents {
		m = m.bytes(4, message{}.string(1, e.name).int(2, e.length).int(3, e.offset))
	}
	m = message{}.record(m)
	return binary.BigEndian.AppendUint32(m, uint32(len(m)))
}

var errNoSummary = errors.New("it is not at the end of the file, which may have been cut short")

func readSummary(file io.ReaderAt, size int64) (*summary, error) {
	start, err := newWindow(io.NewSectionReader(file, 0, size), 0).take(len(magic))
	if err != nil {
		return nil, err
	}
	if string(start) != magic {
		return nil, fmt.Errorf("the file begins with %q, where an image has %q", start, magic)
	}
	end, err := newWindow(io.NewSectionReader(file, size-lengthBytes, lengthBytes), 0).take(lengthBytes)
	if err != nil {
		return nil, err
	}
	length := int64(binary.BigEndian.Uint32(end))
	offset := size - lengthBytes - length
	if offset < int64(len(magic)) {
		return nil, errNoSummary
	}
	w := newWindow(io.NewSectionReader(file, offset, length), length)
	record, err := w.record()
	if err != nil && w.err != nil && !errors.Is(w.err, io.EOF) {
		return nil, w.err
	}
	s, version, ok := decodeSummary(record)
	switch {
	case err != nil || !ok || w.more():
		return nil, errNoSummary
	case version != fileVersion:
		return nil, fmt.Errorf("the file has format %d, and only %d is known", version, fileVersion)
	}
	return s, s.check(offset)
}

func decodeSummary(record []byte) (s *summary, version int64, ok bool) {
	s = new(summary)
	f := fields{rest: record}
	for f.next() {
		switch f.tag {
		case 1<<3 | varint:
			version = f.int64()
		case 2<<3 | varint:
			s.layout = f.int32()
		case 3<<3 | delimited:
			s.codec = f.string()
		case 4<<3 | delimited:
			var e extent
			e, f.err = decodeExtent(f.bytes)
			s.extents = append(s.extents, e)
		}
	}
	return s, version, f.err == nil && version != 0
}

func decodeExtent(record []byte) (e extent, _ error) {
	f := fields{rest: record}
	for f.next() {
		switch f.tag {
		case 1<<3 | delimited:
			e.name = f.string()
		case 2<<3 | varint:
			e.length = f.int64()
		case 3<<3 | varint:
			e.offset = f.int64()
		}
	}
	if f.err == nil && e.name == "" {
		return e, errMalformed
	}
	return e, f.err
}

func checkLayout(layout int32) error {
	switch {
	case layout > OldestLayout:
		return fmt.Errorf("layout version %d is older than Hadoop 3's, which begin at %d: upgrade the cluster to Hadoop 3, finalize that, and save the namespace", layout, OldestLayout)
	case layout < NewestLayout:
		return fmt.Errorf("layout version %d is newer than %d, the last that this version of HerdFS knows", layout, NewestLayout)
	}
	return nil
}

// check holds the summary against an image whose sections must stop at end.
func (s *summary) check(end int64) error {
	if err := checkLayout(s.layout); err != nil {
		return err
	}
	if s.codec != "" && codecs[s.codec] == nil {
		return fmt.Errorf("the image is compressed with %q, which HerdFS cannot read: save it with dfs.image.compress=false, or with one of Hadoop's own codecs", s.codec)
	}
	seen := map[string]bool{}
	for _, e := range s.extents {
		whole, isSub := strings.CutSuffix(e.name, subSuffix)
		switch {
		case !slices.Contains(requiredSections, whole) && !slices.Contains(optionalSections, whole):
			return fmt.Errorf("it lists a section %q, which Hadoop 3 does not have", e.name)
		case e.offset < int64(len(magic)) || e.length < 0 || e.length > end-e.offset:
			return fmt.Errorf("it puts the %d bytes of section %s at offset %d, but sections end at %d", e.length, e.name, e.offset, end)
		case seen[e.name] && !isSub:
			return fmt.Errorf("it lists section %s twice", e.name)
		}
		seen[e.name] = true
	}
	for _, name := range requiredSections {
		if !seen[name] {
			return fmt.Errorf("it lacks section %s", name)
		}
	}
	return nil
}
