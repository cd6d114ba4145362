//go:build compat

package compat_test

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"math"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/colinmarc/hdfs/v2"

	"herdfs/internal/clitest"
	"herdfs/internal/hdfspb"
)

const (
	memoryLimit, diskLimit = 1 << 10, 64 << 10
	// Each sample is in both of these, and only the first lets it into the store.
	storedDir, optedOutDir = "/stored", "/opted-out"
)

var smallFilesSpec = clusterSpec{datanodes: 2, settings: map[string]string{
	keyGrace: "200ms",
	// A reader whose locations have all failed waits up to this long before it asks for more.
	"dfs.client.retry.window.base":                                 "10",
	"dfs.client.block.write.locateFollowingBlock.initial.delay.ms": "10",
	"dfs.client.block.write.locateFollowingBlock.retries":          "12",
	"dfs.namenode.redundancy.considerLoad":                         "false",
}}

// TestSmallFiles shows that stock clients cannot tell where a small file is.
func TestSmallFiles(t *testing.T) {
	for name, start := range map[string]func(*mixedCluster){"embedded": (*mixedCluster).startInProcess, "mysql": (*mixedCluster).startProcesses} {
		t.Run(name, func(t *testing.T) {
			r := newSmallFilesRig(t, smallFilesSpec.startMixed(t, 3, start))
			r.writeSamples(t)
			t.Run("checksums", r.testChecksums)
			t.Run("reader as it moves in", r.testReadersOfAFileThatMovesIn)
			t.Run("reader as it moves out", r.testReadersOfAFileThatMovesOut)
			t.Run("append", r.testAppend)
			t.Run("distcp", r.testDistCp)
			for _, n := range r.nodes {
				n.stop()
			}
			t.Run("no datanodes", r.testReadsWithoutDatanodes)
			t.Run("dead namenode", r.testDeathOfTheLocator)
		})
	}
}

// A smallFilesRig has a datanode of each kind, and gives each file a replica on both.
type smallFilesRig struct {
	*mixedCluster
	inspector inspector
	nodes     []*mixedNode
	jvm       jvm
	files     *hdfs.Client
	samples   map[string][]byte // by name
}

func newSmallFilesRig(t *testing.T, c *mixedCluster) *smallFilesRig {
	r := &smallFilesRig{mixedCluster: c, inspector: c.inspect(t), files: connect(t, c.addr), samples: map[string][]byte{}}
	r.nodes = []*mixedNode{startMixedNode(t, true, c.settings), startMixedNode(t, false, c.settings)}
	r.jvm = startJVM(t, c.confDir)
	awaitDatanodes(t, len(r.nodes), c.namenodeAddrs...)
	return r
}

func (r *smallFilesRig) put(t *testing.T, client *javaClient, path string, content []byte) {
	t.Helper()
	must(t, client.create(path, len(r.nodes)))
	must(t, client.finish(content))
}

// putNew writes a file whose bytes no other has.
func (r *smallFilesRig) putNew(t *testing.T, client *javaClient, path string, size int) []byte {
	t.Helper()
	content := randomBytes(path, size)
	r.put(t, client, path, content)
	return content
}

// awaitTier waits until every block of a file is in the store, or else none is.
func (r *smallFilesRig) awaitTier(t *testing.T, path string, stored bool) {
	t.Helper()
	clitest.Eventually(t, func() error {
		blocks, err := r.inspector.blocksOf(path)
		if err == nil && (len(blocks) == 0 || slices.ContainsFunc(blocks, func(b *hdfspb.LocatedBlock) bool { return isStored(b) != stored })) {
			return fmt.Errorf("%s should be in the store: %t; its blocks are %v", path, stored, blocks)
		}
		return err
	})
}

// awaitStored waits until the store is the only place that has a file's bytes.
func (r *smallFilesRig) awaitStored(t *testing.T, path string) {
	t.Helper()
	r.awaitTier(t, path, true)
	blocks, err := r.inspector.blocksOf(path)
	must(t, err)
	clitest.Eventually(t, func() error {
		for _, n := range r.nodes {
			if files := replicaFiles(t, filepath.Join(n.dir, "data"), blocks[0]); len(files) > 0 {
				return fmt.Errorf("%s still has the replica %s", path, files)
			}
		}
		return nil
	})
}

func (r *smallFilesRig) writeSamples(t *testing.T) {
	client := r.jvm.newClient(t)
	for _, dir := range []string{storedDir, optedOutDir} {
		must(t, client.expect("true", "mkdirs", dir))
	}
	must(t, r.files.SetXAttr(optedOutDir, "user.herdfs.smallfiles", "off"))
	for _, kind := range []struct {
		algorithm, chunk string
		sizes            []int
	}{
		{"CRC32C", "512", []int{1, memoryLimit - 1, memoryLimit, memoryLimit + 1, diskLimit - 1, diskLimit}},
		{"CRC32", "512", []int{700, 5000}},
		{"CRC32C", "64", []int{700, diskLimit}},
		{"CRC32", "4096", []int{700, 10_000}},
		{"NULL", "512", []int{700, 5000}},
	} {
		writer := r.jvm.newClient(t, keyChecksumType, kind.algorithm, keyChunkSize, kind.chunk)
		for _, size := range kind.sizes {
			name := fmt.Sprint("/", kind.algorithm, "-", kind.chunk, "-", size)
			// In this order, since distcp compares files that have no checksums by their times.
			r.samples[name] = r.putNew(t, writer, optedOutDir+name, size)
			r.put(t, writer, storedDir+name, r.samples[name])
		}
	}
	tooLarge := r.putNew(t, client, "/too-large", diskLimit+1)
	r.putNew(t, client, "/last", 1)

	for name := range r.samples {
		r.awaitStored(t, storedDir+name)
	}
	r.awaitStored(t, "/last") // The files before it have had their turn.
	for name := range r.samples {
		r.awaitTier(t, optedOutDir+name, false)
	}
	r.awaitTier(t, "/too-large", false)
	awaitCopies(t, tooLarge, len(r.nodes), r.nodes...)
}

// testChecksums compares what namenodes work out with what datanodes do, for the same bytes.
func (r *smallFilesRig) testChecksums(t *testing.T) {
	for _, mode := range []string{"MD5MD5CRC", "COMPOSITE_CRC"} {
		client := r.jvm.newClient(t, "dfs.checksum.combine.mode", mode)
		for name := range r.samples {
			for _, length := range []int64{0, 1, 512, 650, 4097, math.MaxInt64} {
				if got, want := client.checksum(t, storedDir+name, length), client.checksum(t, optedOutDir+name, length); got != want {
					t.Errorf("%s of %s up to %d: got %s from the store, and %s from datanodes", mode, name, length, got, want)
				}
			}
		}
	}
	const name = "/CRC32C-512-1025"
	must(t, r.jvm.newClient(t).expect(fileChecksum(r.samples[name]), "checksum", storedDir+name, fmt.Sprint(math.MaxInt64)))
}

// open returns a client that has a file's locations and has read nothing, and the first of those.
func (r *smallFilesRig) open(t *testing.T, path string, settings ...string) (reader *javaClient, location string) {
	t.Helper()
	reader = r.jvm.newClient(t, settings...)
	location, err := reader.do("open", path)
	must(t, err)
	return reader, location
}

// wantReads has a reader that was opened on content read it in both of Hadoop's ways.
func wantReads(t *testing.T, reader *javaClient, content []byte) {
	t.Helper()
	from := len(content) / 3
	must(t, reader.expect(string(content[from:]), "pread", fmt.Sprint(from), fmt.Sprint(len(content)-from)))
	must(t, reader.expect(string(content), "readOn"))
}

func (r *smallFilesRig) testReadersOfAFileThatMovesIn(t *testing.T) {
	writer := r.jvm.newClient(t)
	flushed := randomBytes("/flushed", 3000)
	must(t, writer.create("/flushed", len(r.nodes)))
	must(t, writer.write(flushed, "hflush"))
	ofFlushed, _ := r.open(t, "/flushed")
	must(t, writer.expect("", "close"))

	// The mover may get to a closed file first, and then it takes another.
	var path string
	var closed []byte
	ofClosed := r.jvm.newClient(t)
	clitest.Eventually(t, func() error {
		path = "/closed-" + rand.Text()
		closed = r.putNew(t, writer, path, 3000)
		location, err := ofClosed.do("open", path)
		if slices.Contains(r.namenodeAddrs, location) {
			return errors.New("no file was opened before it moved")
		}
		return err
	})

	r.awaitStored(t, "/flushed")
	r.awaitStored(t, path)
	wantReads(t, ofFlushed, flushed)
	must(t, ofClosed.expect(string(closed), "readOn"))
}

func (r *smallFilesRig) testReadersOfAFileThatMovesOut(t *testing.T) {
	writer := r.jvm.newClient(t)
	tail := r.putNew(t, writer, "/tail", diskLimit)
	contents := map[string][]byte{"/grown": r.putNew(t, writer, "/grown", 3000), "/joined": r.putNew(t, writer, "/joined", 700)}
	r.awaitStored(t, "/tail")
	readers, goReaders := map[string]*javaClient{}, map[string]*hdfs.FileReader{}
	for path := range contents {
		r.awaitStored(t, path)
		readers[path], _ = r.open(t, path)
		goReaders[path] = r.openInGo(t, path)
	}

	must(t, writer.expect("", "append", "/grown"))
	must(t, writer.finish(tail))
	must(t, writer.expect("", "concat", "/joined", "/tail"))
	for path, content := range contents {
		r.awaitTier(t, path, false)
		wantReads(t, readers[path], content)
		wantGoReads(t, goReaders[path], content)
		must(t, writer.expect(string(content)+string(tail), "read", path))
	}
}

// openInGo returns a reader of colinmarc/hdfs that has a file's locations. It never asks again.
func (r *smallFilesRig) openInGo(t *testing.T, path string) *hdfs.FileReader {
	t.Helper()
	reader, err := r.files.Open(path)
	must(t, err)
	t.Cleanup(func() { must(t, reader.Close()) })
	_, err = reader.Checksum()
	must(t, err)
	return reader
}

func wantGoReads(t *testing.T, reader *hdfs.FileReader, want []byte) {
	t.Helper()
	if got, err := io.ReadAll(reader); err != nil || !bytes.Equal(got, want) {
		t.Errorf("colinmarc/hdfs read %d bytes of %s, want the %d written: %v", len(got), reader.Name(), len(want), err)
	}
}

// testAppend takes a file through each tier. Every append starts in mid-chunk, and goes to
// replicas that the namenode has written to both kinds of datanode.
func (r *smallFilesRig) testAppend(t *testing.T) {
	const path = "/log"
	client, whole := r.jvm.newClient(t, keyChecksumType, "CRC32"), randomBytes(path, diskLimit+1)
	size := 700
	r.put(t, client, path, whole[:size])
	for _, next := range []int{memoryLimit + 1, len(whole)} {
		r.awaitStored(t, path)
		must(t, client.expect("", "append", path))
		must(t, client.write(whole[size:next], "hflush"))
		must(t, client.expect(string(whole[:next]), "read", path))
		must(t, client.expect("", "close"))
		size = next
	}
	r.awaitTier(t, path, false)
	awaitCopies(t, whole, len(r.nodes), r.nodes...)
}

// testDistCp has distcp compare the two directories. Only a checksum can show that one more
// file differs, so it must replace that and no other.
func (r *smallFilesRig) testDistCp(t *testing.T) {
	const odd = "/odd"
	client := r.jvm.newClient(t)
	want := r.putNew(t, client, optedOutDir+odd, 3000)
	r.putNew(t, client, storedDir+odd, len(want))
	r.awaitStored(t, storedDir+odd)
	ids := func() map[string]uint64 {
		ids := map[string]uint64{}
		for name := range r.samples {
			info, err := r.files.Stat(storedDir + name)
			must(t, err)
			ids[name] = info.Sys().(*hdfs.FileStatus).GetFileId()
		}
		return ids
	}
	before := ids()
	r.install(t, "mapreduce").run(t, "org.apache.hadoop.tools.DistCp", "-Dhadoop.tmp.dir="+t.TempDir(),
		"-Dmapreduce.jobtracker.staging.root.dir="+t.TempDir(), "-update", optedOutDir, storedDir)
	wantSame(t, "the files' ids", ids(), before)
	must(t, client.expect(string(want), "read", storedDir+odd))
}

func (r *smallFilesRig) testReadsWithoutDatanodes(t *testing.T) {
	for name, content := range r.samples {
		reader, _ := r.open(t, storedDir+name)
		wantReads(t, reader, content)
		if !strings.HasPrefix(name, "/NULL") { // colinmarc/hdfs reads no such file, from anywhere.
			wantGoReads(t, r.openInGo(t, storedDir+name), content)
		}
	}
	if _, err := r.jvm.newClient(t).do("read", "/too-large"); err == nil {
		t.Error("a datanode still serves")
	}
}

func (r *smallFilesRig) testDeathOfTheLocator(t *testing.T) {
	const name = "/CRC32C-512-65536"
	path, content := storedDir+name, r.samples[name]
	reader, location := r.open(t, path, "fs.defaultFS", "hdfs://"+r.addr) // It has nobody else to ask.
	goReader := r.openInGo(t, path)
	if location != r.addr {
		t.Fatalf("the first location is %s, and not the namenode that gave it", location)
	}
	r.lose(0)
	wantReads(t, reader, content)
	wantGoReads(t, goReader, content)
}
