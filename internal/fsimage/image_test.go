package fsimage

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/snappy"
	"github.com/klauspost/compress/zlib"
	"github.com/klauspost/compress/zstd"
	"github.com/pierrec/lz4/v4"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err error, words string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), words) {
		t.Errorf("got %v, want an error with %q", err, words)
	}
}

// contents is all that an image says.
type contents struct {
	Trailer
	Inodes   []Inode
	Listings []Listing
}

func sample() contents {
	quota := NoQuota()
	quota.Names, quota.ByType[2], quota.ByType[6] = 0, 1<<40, 7
	return contents{
		Trailer: Trailer{
			Header: Header{
				Layout: NewestLayout, NamespaceID: math.MaxInt32, TxID: 1 << 41, LastInodeID: 1 << 50, LastBlockID: 1 << 31,
				LastStripedBlockID: math.MinInt64 + 32, LastStamp: 5000, LastLegacyStamp: 1000, LegacyStampLimit: 3, RollingUpgradeStart: 99,
			},
			Secrets: Secrets{
				LastKeyID: 4, LastSequence: 9, Keys: []Key{{3, 77, []byte("secret")}, {-2, 78, []byte{0}}},
				Tokens: []Token{{8, 3, "alice", "yarn", "oozie", 1, 2, 3}},
			},
			Snapshots: Snapshots{Allowed: []int64{RootID, 16386}, Taken: []Snapshot{{16386, "monday"}}},
			Cache:     Cache{Pools: []string{"hot"}, Directives: []Directive{{"/d", "hot"}}},
		},
		Inodes: []Inode{
			{
				ID: 16387, Type: File, Name: []byte("caf\xc3\xa9\xff"), Owner: "alice", Group: "staff", Mode: 0o640, ModTime: 1, AccessTime: -2,
				Replication: 3, BlockSize: 1 << 27, Policy: 15, Blocks: []Block{{1<<30 + 1, 1001, 1 << 27}, {-5, 2, 0}},
				Lease:  &Lease{"DFSClient_1", "10.0.0.1"},
				ACL:    []ACLEntry{{false, ACLUser, "staff", 6}, {false, ACLGroup, "", 4}},
				XAttrs: []XAttr{{"user.a.b", []byte{0, 1}}, {"trusted.alice", nil}, {"security.s", nil}, {"system.s", nil}, {"raw.s", []byte("v")}},
			},
			{ID: RootID, Type: Directory, Owner: "hdfs", Group: "supergroup", Mode: 0o755, ModTime: 3},
			{
				ID: 16386, Type: Directory, Name: []byte("d"), Owner: "hdfs", Group: "supergroup", Mode: 0o1777, Policy: 2, Quota: &quota,
				ACL:    []ACLEntry{{true, ACLUser, "", 7}, {true, ACLGroup, "alice", 5}, {true, ACLMask, "", 7}, {true, ACLOther, "", 0}},
				XAttrs: []XAttr{{"user.a.b", []byte("x")}},
			},
			{ID: 16388, Type: Directory, Name: []byte("empty"), Owner: "hdfs"},
			{ID: 1 << 49, Type: Symlink, Name: []byte("l"), Owner: "bob", Group: "staff", Mode: 0o777, ModTime: 4, AccessTime: 5, Target: []byte("../d")},
			{ID: 16389, Type: File, Name: []byte("striped"), Owner: "bob", Group: "staff", Striped: true, ECPolicy: 64, BlockSize: 1},
		},
		Listings: []Listing{{16386, []int64{16387, 1 << 49, 16389}}, {RootID, []int64{16386, 16388}}},
	}
}

func (c contents) writeTo(t testing.TB, w *Writer) string {
	t.Helper()
	defer w.Abort()
	for i := range c.Inodes {
		must(t, w.AddInode(&c.Inodes[i]))
		if i < len(c.Listings) {
			must(t, w.AddListing(c.Listings[i].Parent, c.Listings[i].Children))
		}
	}
	w.AddOpenFile(16387, "/d/f")
	file, err := w.Finish(c.Trailer)
	must(t, err)
	return file
}

func (c contents) file(t testing.TB) string {
	t.Helper()
	w, err := Create(filepath.Join(t.TempDir(), "image"))
	must(t, err)
	return c.writeTo(t, w)
}

func (c contents) bytes(t testing.TB) []byte {
	t.Helper()
	data, err := os.ReadFile(c.file(t))
	must(t, err)
	return data
}

// own copies a slice that the reader reuses.
func own[T any](s []T) []T { return append([]T(nil), s...) }

func read(data []byte) (c contents, _ error) {
	img, err := open("image", bytes.NewReader(data), int64(len(data)))
	if err != nil {
		return c, err
	}
	c.Header = img.Header
	for reused, err := range img.Inodes() {
		if err != nil {
			return c, err
		}
		n := *reused
		n.Name, n.Target, n.ACL, n.Blocks, n.XAttrs = own(n.Name), own(n.Target), own(n.ACL), own(n.Blocks), own(n.XAttrs)
		for i := range n.XAttrs {
			n.XAttrs[i].Value = own(n.XAttrs[i].Value)
		}
		if n.Lease != nil {
			n.Lease = new(*n.Lease)
		}
		if n.Quota != nil {
			n.Quota = new(*n.Quota)
		}
		c.Inodes = append(c.Inodes, n)
	}
	for l, err := range img.Listings() {
		if err != nil {
			return c, err
		}
		c.Listings = append(c.Listings, Listing{l.Parent, own(l.Children)})
	}
	if c.Secrets, err = img.Secrets(); err != nil {
		return c, err
	}
	if c.Snapshots, err = img.Snapshots(); err != nil {
		return c, err
	}
	c.Cache, err = img.Cache()
	return c, err
}

func readsAs(t *testing.T, data []byte, want contents) {
	t.Helper()
	got, err := read(data)
	must(t, err)
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got  %.2000s\nwant %.2000s", fmt.Sprint(got), fmt.Sprint(want))
	}
}

func summaryOf(t testing.TB, data []byte) *summary {
	t.Helper()
	s, err := readSummary(bytes.NewReader(data), int64(len(data)))
	must(t, err)
	return s
}

// rebuild passes each section through change, and lays them out in reverse.
func rebuild(t testing.TB, data []byte, codec string, change func(name string, plain []byte) []byte) []byte {
	t.Helper()
	s, out := summaryOf(t, data), []byte(magic)
	s.codec = codec
	s.extents = slices.DeleteFunc(s.extents, func(e extent) bool { return strings.HasSuffix(e.name, subSuffix) })
	if _, ok := s.find(sectionReferences); !ok {
		s.extents = append(s.extents, extent{name: sectionReferences})
	}
	for i, e := range slices.Backward(s.extents) {
		b := change(e.name, data[e.offset:][:e.length])
		s.extents[i], out = extent{e.name, int64(len(out)), int64(len(b))}, append(out, b...)
	}
	return append(out, s.encode()...)
}

func replace(t *testing.T, data []byte, section string, with []byte) []byte {
	t.Helper()
	return rebuild(t, data, "", func(name string, plain []byte) []byte {
		if name == section {
			return with
		}
		return plain
	})
}

func stream[W io.WriteCloser](open func(io.Writer) W) func([]byte) []byte {
	return func(plain []byte) []byte {
		var b bytes.Buffer
		w := open(&b)
		_, _ = w.Write(plain) // a Buffer cannot fail
		_ = w.Close()
		return b.Bytes()
	}
}

// frame makes one frame of several chunks, and then an empty one, as Hadoop does of a large write.
func frame(compress func([]byte) []byte) func([]byte) []byte {
	return func(plain []byte) []byte {
		out := binary.BigEndian.AppendUint32(nil, uint32(len(plain)))
		for part := range slices.Chunk(plain, len(plain)/2+1) {
			chunk := compress(part)
			out = append(binary.BigEndian.AppendUint32(out, uint32(len(chunk))), chunk...)
		}
		return append(out, 0, 0, 0, 0)
	}
}

// compressors lack bzip2, which Go cannot write. The compat suite has Apache write it.
var compressors = map[string]func([]byte) []byte{
	"DefaultCodec": stream(zlib.NewWriter),
	"GzipCodec":    stream(gzip.NewWriter),
	"ZStandardCodec": stream(func(w io.Writer) *zstd.Encoder {
		e, _ := zstd.NewWriter(w, zstd.WithEncoderConcurrency(1), zstd.WithWindowSize(zstd.MinWindowSize), zstd.WithZeroFrames(true))
		return e
	}),
	"SnappyCodec": frame(func(b []byte) []byte { return snappy.Encode(nil, b) }),
	"Lz4Codec": frame(func(b []byte) []byte {
		out := make([]byte, lz4.CompressBlockBound(len(b)))
		n, _ := lz4.CompressBlock(b, out, nil) // it has room
		return out[:n]
	}),
}

// compressed makes each section of two streams, like one that has two sub-sections.
func compressed(t testing.TB, data []byte, codec string) []byte {
	t.Helper()
	return rebuild(t, data, codecPackage+codec, func(_ string, plain []byte) []byte {
		return append(compressors[codec](plain[:len(plain)/3]), compressors[codec](plain[len(plain)/3:])...)
	})
}

// variants returns an image as it is, and with each codec.
func variants(t testing.TB, c contents) map[string][]byte {
	t.Helper()
	all := map[string][]byte{"plain": c.bytes(t)}
	for codec := range compressors {
		all[codec] = compressed(t, all["plain"], codec)
	}
	return all
}

func TestRoundTrip(t *testing.T) {
	large := sample()
	for i := range int64(10_000) { // They cross the ends of buffers, and their listing outgrows one.
		large.Inodes = append(large.Inodes, Inode{ID: 20_000 + i, Type: File, Name: fmt.Append(nil, i), Owner: fmt.Sprint("u", i%7)})
		large.Listings[0].Children = append(large.Listings[0].Children, slices.Repeat([]int64{1<<48 + i}, 5)...)
	}
	for _, want := range []contents{sample(), large} {
		for name, data := range variants(t, want) {
			t.Run(name, func(t *testing.T) { readsAs(t, data, want) })
		}
	}
}

func TestCountersCoverWhatWasWritten(t *testing.T) {
	c := sample()
	c.Header, c.Secrets.LastKeyID, c.Secrets.LastSequence = Header{}, 0, 0
	got, err := read(c.bytes(t))
	must(t, err)
	want := Header{Layout: NewestLayout, LastInodeID: 1 << 49, LastBlockID: 1<<30 + 1, LastStamp: 1001, LastLegacyStamp: 1000}
	if got.Header != want || got.Secrets.LastKeyID != 3 || got.Secrets.LastSequence != 8 {
		t.Errorf("got %+v and %+v", got.Header, got.Secrets)
	}
}

func TestSubSectionsTileTheirSection(t *testing.T) {
	c := sample()
	c.Listings[0].Children = slices.Repeat([]int64{1}, subSectionSize)
	data := c.bytes(t)
	readsAs(t, data, c)
	s := summaryOf(t, data)
	whole, _ := s.find(SectionListings)
	first := int64(len(message{}.record(encodeListing(nil, 16386, c.Listings[0].Children))))
	name := SectionListings + subSuffix
	want := []extent{{name, whole.offset, first}, {name, whole.offset + first, whole.length - first}}
	if got := slices.DeleteFunc(s.extents, func(e extent) bool { return e.name != name }); !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	c.Header.Layout = OldestLayout
	if _, found := summaryOf(t, c.bytes(t)).find(name); found {
		t.Error("Hadoop 3.0 was given sub-sections")
	}
}

func TestEachKindOfNameHasItsOwnNumbers(t *testing.T) {
	root := Inode{ID: RootID, Type: Directory, Owner: "x", Group: "x", XAttrs: []XAttr{{Name: "user.x"}}, ACL: []ACLEntry{{Name: "x"}, {Type: ACLGroup, Name: "x"}}}
	table := message{}.record(message{}.int(1, 3).int(2, 3))
	for k := userName; k <= xattrName; k++ {
		table = table.record(message{}.int(1, int64(k)<<29|1).string(2, k.String()))
	}
	got, err := read(replace(t, contents{Inodes: []Inode{root}}.bytes(t), sectionStrings, table))
	must(t, err)
	root.Owner, root.Group, root.XAttrs[0].Name, root.ACL[0].Name, root.ACL[1].Name = "user", "group", "user.xattr", "user", "group"
	if !reflect.DeepEqual(got.Inodes[0], root) {
		t.Errorf("got %+v", got.Inodes[0])
	}
}

func TestReferencesAreResolved(t *testing.T) {
	data := replace(t, sample().bytes(t), SectionListings, message{}.record(message{}.int(1, RootID).bytes(3, []byte{1, 0}).int(2, 5)))
	_, err := read(data)
	wantError(t, err, "section INODE_DIR: record 1: directory 16385 lists reference 1")
	got, err := read(replace(t, data, sectionReferences, message{}.record(message{}.int(1, 7)).record(message{}.int(1, 6))))
	must(t, err)
	if want := []int64{5, 6, 7}; !slices.Equal(got.Listings[0].Children, want) {
		t.Errorf("got %v, want %v", got.Listings, want)
	}
}

func TestRefusals(t *testing.T) {
	data := sample().bytes(t)
	withSummary := func(change func(*summary)) []byte {
		s := summaryOf(t, data)
		change(s)
		return append(slices.Clone(data), s.encode()...)
	}
	inodes := func(count int64, records ...message) []byte {
		m := inodeHeader(20_000, count)
		for _, r := range records {
			m = m.record(r)
		}
		return replace(t, data, SectionInodes, m)
	}
	dir := func(id int64, owner uint64) message {
		return message{}.int(1, 2).int(2, id).bytes(5, message{}.fixed64(4, owner<<ownerShift))
	}
	for want, image := range map[string][]byte{
		`summary: the file begins with "not an i"`:      []byte("not an image at all"),
		"summary: layout version -63 is older":          withSummary(func(s *summary) { s.layout = -63 }),
		"summary: layout version -68 is newer":          withSummary(func(s *summary) { s.layout = -68 }),
		`compressed with "com.hadoop.LzoCodec"`:         withSummary(func(s *summary) { s.codec = "com.hadoop.LzoCodec" }),
		`summary: it lists a section "LABELS"`:          withSummary(func(s *summary) { s.extents[0].name = "LABELS" }),
		"summary: it lacks section INODE":               withSummary(func(s *summary) { s.extents = s.extents[1:] }),
		"summary: it lists section INODE twice":         withSummary(func(s *summary) { s.extents[1] = s.extents[0] }),
		"bytes of section INODE at offset":              withSummary(func(s *summary) { s.extents[0].offset = math.MaxInt64 }),
		"INODE: record 3: it ends too soon":             inodes(2, dir(RootID, 1)),
		"INODE: record 3: the section should have":      inodes(1, dir(RootID, 1), dir(16386, 1)),
		"none was the root":                             inodes(1, dir(16386, 1)),
		"inode 16385: it has the root's id":             inodes(2, dir(RootID, 1), dir(RootID, 1)),
		"inode 20001: ids were given out only":          inodes(1, dir(20_001, 1)),
		"inode 16385: it has no owner":                  inodes(1, dir(RootID, 0)),
		"section STRING_TABLE has no user numbered 500": inodes(1, dir(RootID, 500)),
		"it has type 1, but not the fields":             inodes(1, dir(16386, 1).int(1, 1)),
	} {
		_, err := read(image)
		wantError(t, err, want)
	}
}

// blames returns the section that an error names.
func blames(t *testing.T, err error) string {
	t.Helper()
	fault, ok := errors.AsType[*Error](err)
	if !ok || !strings.Contains(err.Error(), "section "+fault.Section+": ") {
		t.Fatalf("%v names no section", err)
	}
	return fault.Section
}

func TestDamageAtEveryOffset(t *testing.T) {
	want := sample()
	for codec, data := range variants(t, want) {
		t.Run(codec, func(t *testing.T) {
			t.Parallel()
			hasSums := codec == "DefaultCodec" || codec == "GzipCodec"
			for _, e := range append(summaryOf(t, data).extents, extent{sectionSummary, 0, int64(len(magic))}) {
				for at := e.offset; at < e.offset+e.length; at++ {
					damaged := slices.Clone(data)
					damaged[at] ^= 1 << (at % 8)
					got, err := read(damaged)
					switch {
					case err == nil && hasSums && !reflect.DeepEqual(got, want):
						t.Errorf("damage at %d, in %s, changed what was read", at, e.name)
					case err != nil && blames(t, err) != e.name && !strings.Contains(err.Error(), e.name):
						t.Errorf("damage at %d, in %s: %v", at, e.name, err)
					}
				}
			}
			for at := range data {
				if _, err := read(data[:at]); blames(t, err) != sectionSummary {
					t.Errorf("cut at %d: %v", at, err)
				}
			}
			for at := len(data) - len(summaryOf(t, data).encode()); at < len(data); at++ {
				damaged := slices.Clone(data)
				damaged[at] ^= 1 << (at % 8)
				if _, err := read(damaged); err != nil {
					blames(t, err)
				}
			}
		})
	}
}

func TestLengthsThatLieCostNoMemory(t *testing.T) {
	plain := sample().bytes(t)
	every := func(codec string, section []byte) []byte {
		return rebuild(t, plain, codecPackage+codec, func(string, []byte) []byte { return section })
	}
	huge := binary.BigEndian.AppendUint32(nil, maxRecord)
	for name, data := range map[string][]byte{
		"record":  replace(t, plain, SectionListings, binary.AppendUvarint(nil, maxRecord)),
		"strings": replace(t, plain, sectionStrings, message{}.record(message{}.int(1, math.MaxInt32))),
		"tokens":  replace(t, plain, sectionSecrets, message{}.record(message{}.int(4, math.MaxInt32))),
		"chunk":   every("SnappyCodec", slices.Concat(huge, huge)),
		"snappy":  every("SnappyCodec", binary.AppendUvarint(slices.Concat(huge, []byte{0, 0, 0, 4}), maxRecord)),
		"lz4":     every("Lz4Codec", slices.Concat(huge, []byte{0, 0, 0, 2, 0x10, 'x'})),
	} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := read(data)
		runtime.ReadMemStats(&after)
		if blames(t, err); after.TotalAlloc-before.TotalAlloc > maxRecord/16 {
			t.Errorf("%s: allocated %d bytes", name, after.TotalAlloc-before.TotalAlloc)
		}
	}
}

func TestMD5(t *testing.T) {
	file := sample().file(t)
	data, err := os.ReadFile(file)
	must(t, err)
	sumAfter := func(change func(damaged []byte)) (string, error) {
		damaged := slices.Clone(data)
		change(damaged)
		must(t, os.WriteFile(file, damaged, 0o600))
		img, err := Open(file)
		must(t, err)
		defer func() { must(t, img.Close()) }()
		return img.MD5(t.Context())
	}
	sum, err := sumAfter(func([]byte) {})
	must(t, err)
	if line, _ := os.ReadFile(file + MD5Suffix); string(line) != sum+" *image\n" {
		t.Errorf("the sum is %s, and its file has %q", sum, line)
	}
	_, err = sumAfter(func(b []byte) { b[bytes.Index(b, []byte("striped"))] = 'S' })
	wantError(t, err, "damaged, though every section can be read: its MD5 sum is")
	_, err = sumAfter(func(b []byte) { b[bytes.Index(b, []byte("monday"))-1]++ })
	wantError(t, err, "section SNAPSHOT: record 2: malformed protobuf; its MD5 sum is")

	must(t, os.WriteFile(file+MD5Suffix, []byte(sum[1:]), 0o600))
	_, err = sumAfter(func([]byte) {})
	wantError(t, err, "image.md5 is damaged")
	must(t, os.Remove(file+MD5Suffix))
	if got, err := sumAfter(func([]byte) {}); got != sum || err != nil {
		t.Errorf("without the file: %s, %v", got, err)
	}
	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := sumOf(cancelled, bytes.NewReader(data), 1); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v after cancelling", err)
	}
}

func TestWriterRefusesWhatApacheCouldNotLoad(t *testing.T) {
	dir := t.TempDir()
	w, err := Create(filepath.Join(dir, "image"))
	must(t, err)
	for want, change := range map[string]func(*Inode){
		"an owner":           func(n *Inode) { n.Owner = "" },
		"a name unless":      func(n *Inode) { n.Name = nil },
		"no type 9":          func(n *Inode) { n.Type = 9 },
		"replication 2048":   func(n *Inode) { n.Replication = 2048 },
		"not an ACL entry":   func(n *Inode) { n.ACL = []ACLEntry{{Type: ACLMask, Name: "x"}} },
		"not the name of an": func(n *Inode) { n.XAttrs = []XAttr{{Name: "other.x"}} },
		"has 65536 bytes":    func(n *Inode) { n.XAttrs = []XAttr{{"user.x", make([]byte, 1<<16)}} },
		"a link can have no": func(n *Inode) { n.Type = Symlink },
	} {
		n := sample().Inodes[0]
		change(&n)
		wantError(t, w.AddInode(&n), want)
	}
	_, err = w.Finish(Trailer{})
	wantError(t, err, "no root")
	w.Abort()
	if left, _ := os.ReadDir(dir); len(left) > 0 {
		t.Errorf("%v is left", left)
	}
}

// writeFiles makes an image of so many files of one block.
func writeFiles(b *testing.B, file string, count int64) {
	w, err := Create(file)
	must(b, err)
	defer w.Abort()
	must(b, w.AddInode(&Inode{ID: RootID, Type: Directory, Owner: "hdfs"}))
	n := Inode{Type: File, Name: []byte("part-00000-0123456789abc.parquet"), Group: "staff", ModTime: 1 << 40, AccessTime: 1 << 40, Replication: 3, BlockSize: 1 << 27, Blocks: make([]Block, 1)}
	for i := range count {
		n.ID, n.Owner, n.Blocks[0] = RootID+1+i, []string{"alice", "bob"}[i/16%2], Block{firstBlockID + i, firstStamp + i, i}
		if err := w.AddInode(&n); err != nil {
			b.Fatal(err)
		}
	}
	_, err = w.Finish(Trailer{})
	must(b, err)
}

func BenchmarkInodes(b *testing.B) {
	const count = 1 << 20
	file := filepath.Join(b.TempDir(), "image")
	rate := func(b *testing.B) { b.ReportMetric(float64(b.N)*count/b.Elapsed().Seconds(), "inodes/s") }
	writeFiles(b, file, count)
	b.Run("write", func(b *testing.B) {
		for b.Loop() {
			writeFiles(b, file, count)
		}
		rate(b)
	})
	b.Run("read", func(b *testing.B) {
		img, err := Open(file)
		must(b, err)
		defer func() { must(b, img.Close()) }()
		for b.Loop() {
			for _, err := range img.Inodes() {
				if err != nil {
					b.Fatal(err)
				}
			}
		}
		rate(b)
	})
}
