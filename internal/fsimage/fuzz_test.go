package fsimage

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"testing"
	"unicode/utf8"

	"herdfs/internal/fsimage/editstest"
	"herdfs/internal/fuzzing"
	"herdfs/internal/javaprops"
)

func FuzzFsimage(f *testing.F) { fuzzing.Run(f, parsers(f)) }

func TestLengthsThatLie(t *testing.T) { fuzzing.Lie(t, parsers(t)) }

func parsers(t testing.TB) []fuzzing.Parser {
	plain := sample().bytes(t)
	all := []fuzzing.Parser{
		{Name: "image", Try: tryImage, Seeds: [][]byte{plain}},
		{Name: "compressed image", Try: tryImage, Seeds: slices.Collect(maps.Values(variants(t, sample()))), Expands: true},
		{Name: "edits", Try: editsIn(t.TempDir()), Seeds: [][]byte{append(editstest.Segment(1, editstest.Start, editstest.Mkdir), opPadding, 0)}, Overhead: 2 * firstBuffer},
		{Name: "VERSION", Try: tryProperties, Seeds: fuzzing.Seeds("#c\nclusterID=a\\:b\\u00e9\\uD83D\\uDE00\\t\r\n")},
	}

	// These change one section, and mend the summary, so that it may grow and shrink.
	sections := map[string][]byte{}
	rebuild(t, plain, "", func(name string, b []byte) []byte {
		sections[name] = b
		return b
	})
	sections[sectionReferences] = message{}.record(message{}.int(1, 16387))
	for _, name := range []string{sectionInfo, sectionStrings, SectionInodes, SectionListings, sectionReferences, sectionSnapshots, sectionSecrets, sectionCache} {
		all = append(all, fuzzing.Parser{Name: name, Seeds: [][]byte{sections[name]}, Try: func(t *testing.T, input []byte) {
			tryImage(t, replace(t, plain, name, input))
		}})
	}
	for _, codec := range []string{"SnappyCodec", "Lz4Codec"} { // whose framing is ours to read
		// Compressing takes memory, which must not count against the reader.
		packed := map[string][]byte{}
		for name, b := range sections {
			packed[name] = compressors[codec](b)
		}
		all = append(all, fuzzing.Parser{Name: codec, Seeds: [][]byte{packed[sectionInfo]}, Try: func(t *testing.T, input []byte) {
			tryImage(t, rebuild(t, plain, codecPackage+codec, func(name string, _ []byte) []byte {
				if name == sectionInfo {
					return input
				}
				return packed[name]
			}))
		}})
	}
	return all
}

// tryImage checks that an image is refused by the name of a section, or is what its readers rely on.
func tryImage(t *testing.T, data []byte) {
	c, err := read(data)
	if err != nil {
		blames(t, err)
		return
	}
	roots := 0
	for _, n := range c.Inodes {
		if n.ID == RootID {
			roots++
		}
		if n.ID <= 0 || n.ID > c.Header.LastInodeID || n.Type < File || n.Type > Symlink || n.ID == RootID && n.Type != Directory {
			t.Errorf("accepted %+v, with ids up to %d", n, c.Header.LastInodeID)
		}
	}
	if roots != 1 || slices.ContainsFunc(c.Listings, func(l Listing) bool { return l.Parent <= 0 }) {
		t.Errorf("accepted %d roots, and %v", roots, c.Listings)
	}
	// Frames hand a section over in other pieces, so that buffers are reused at other points.
	if summaryOf(t, data).codec == "" {
		if again, err := read(compressed(t, data, "SnappyCodec")); err != nil || !reflect.DeepEqual(again, c) {
			t.Errorf("compressed, it reads as %v, %v; want %v", again, err, c)
		}
	}
}

// editsIn tries open segments, whose checksums it mends. No transaction may go uncounted.
func editsIn(dir string) func(*testing.T, []byte) {
	return func(t *testing.T, log []byte) {
		const headerBytes, crcBytes = 8, 4
		var whole int64
		for b := log[min(headerBytes, len(log)):]; len(b) > 1+lengthBytes && b[0] != opPadding; whole++ {
			end := 1 + int(binary.BigEndian.Uint32(b[1:]))
			if end+crcBytes > len(b) {
				break
			}
			binary.BigEndian.PutUint32(b[end:], crc32.ChecksumIEEE(b[:end]))
			b = b[end+crcBytes:]
		}
		file := filepath.Join(dir, "edits_inprogress_1")
		must(t, os.WriteFile(file, log, 0o600))
		defer func() { must(t, os.Remove(file)) }()
		segments, err := ReadEdits(t.Context(), dir, 0)
		if err != nil {
			wantError(t, err, file+": transaction ")
		} else if len(segments) != 1 || segments[0].Last != whole || segments[0].Changes > whole {
			t.Errorf("%d transactions are read as %+v", whole, segments)
		}
	}
}

func tryProperties(t *testing.T, text []byte) {
	for _, value := range append(slices.Collect(maps.Values(javaprops.Parse(text))), string(text)) {
		written := javaprops.Format(map[string]string{"key": value})
		if again := javaprops.Parse(written)["key"]; utf8.ValidString(value) && again != value || bytes.Count(written, []byte("\n")) != 1 {
			t.Errorf("%q is written as %q, and comes back as %q", value, written, again)
		}
	}
}
