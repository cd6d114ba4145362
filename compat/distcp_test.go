//go:build compat

package compat_test

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"github.com/colinmarc/hdfs/v2"
)

// distcpTree is the content of each file of the tree that is copied.
var distcpTree = map[string][]byte{
	"empty":         {},
	"chunk":         randomBytes("chunk", 512),
	"small":         randomBytes("small", 3000),
	"large":         randomBytes("large", 2*blockSize+900),
	"sub/block":     randomBytes("block", blockSize),
	"sub/a b=%+ünï": randomBytes("several", 4*blockSize+12345),
}

// testDistCp copies a tree to Apache HDFS and back. distcp itself fails a copy
// whose checksum differs, but passes one that has none, so they are compared here too.
func testDistCp(t *testing.T, mr app, apache cluster) {
	const tree, back = appHome + "/tree", appHome + "/back"
	there, url := app{files: connect(t, apache.addr)}, "hdfs://"+apache.addr+tree
	there.mkdir(t, appHome)
	mr.mkdir(t, tree, tree+"/sub")
	for name, content := range distcpTree {
		mr.put(t, tree+"/"+name, content)
	}

	inTurn(t,
		step{"to Apache", func(t *testing.T) {
			distcp(t, mr, "-pbptax", tree, url)
			wantTree(t, there, tree)
			wantSameChecksums(t, mr, tree, url)
		}},
		step{"from Apache in pieces", func(t *testing.T) {
			distcp(t, mr, "-pbptax", "-blocksperchunk", "2", url, back)
			wantTree(t, mr, back)
			wantSameChecksums(t, mr, back, url)
		}},
		step{"update", func(t *testing.T) { testDistCpUpdate(t, mr, url, back) }},
	)
}

// testDistCpUpdate has distcp mend a copy. Only checksums can tell it which
// files to replace, which to append to, and which to leave alone.
func testDistCpUpdate(t *testing.T, mr app, source, target string) {
	for name, content := range map[string][]byte{
		"small": randomBytes("wrong", len(distcpTree["small"])),
		"large": distcpTree["large"][:blockSize+700],
		"stray": {},
	} {
		mr.put(t, target+"/"+name, content)
	}
	id := func(name string) uint64 {
		info, err := mr.files.Stat(target + "/" + name)
		must(t, err)
		return info.Sys().(*hdfs.FileStatus).GetFileId()
	}
	before := map[string]uint64{}
	for name := range distcpTree {
		before[name] = id(name)
	}

	distcp(t, mr, "-pb", "-update", "-append", "-delete", source, target)
	wantTree(t, mr, target)
	wantSameChecksums(t, mr, target, source)
	for name, was := range before {
		if replaced := id(name) != was; replaced != (name == "small") {
			t.Errorf("%s was replaced: %t, want %t", name, replaced, !replaced)
		}
	}
}

// distcp runs a copy on YARN, with its one map in the application master's JVM.
func distcp(t *testing.T, mr app, args ...string) {
	t.Helper()
	mr.run(t, append([]string{"org.apache.hadoop.tools.DistCp", "-Dmapreduce.job.ubertask.enable=true", "-m", "1"}, args...)...)
}

// wantTree checks that dir holds [distcpTree] and no other file.
func wantTree(t *testing.T, a app, dir string) {
	t.Helper()
	if found := a.find(t, dir, "*"); len(found) != len(distcpTree) {
		t.Errorf("%s holds %q, want %d files", dir, found, len(distcpTree))
	}
	for name, want := range distcpTree {
		if got := a.read(t, dir+"/"+name); !bytes.Equal(got, want) {
			t.Errorf("%s/%s has %d bytes that are not the %d of the original", dir, name, len(got), len(want))
		}
	}
}

// wantSameChecksums compares two copies of [distcpTree] by both kinds of checksum.
func wantSameChecksums(t *testing.T, mr app, ours, theirs string) {
	t.Helper()
	var paths []string
	for name := range distcpTree {
		paths = append(paths, ours+"/"+name, theirs+"/"+name)
	}
	for _, kind := range []string{"MD5MD5CRC", "COMPOSITE_CRC"} {
		args := append([]string{"org.apache.hadoop.fs.FsShell", "-Ddfs.checksum.combine.mode=" + kind, "-checksum"}, paths...)
		lines := slices.Collect(strings.Lines(mr.run(t, args...)))
		if len(lines) != len(paths) {
			t.Fatalf("-checksum of %q printed %q", paths, lines)
		}
		for pair := range slices.Chunk(lines, 2) {
			_, our, _ := strings.Cut(pair[0], "\t")
			_, their, _ := strings.Cut(pair[1], "\t")
			if our != their || !strings.Contains(our, "CRC32") {
				t.Errorf("the checksums do not agree:\n%s%s", pair[0], pair[1])
			}
		}
	}
}
