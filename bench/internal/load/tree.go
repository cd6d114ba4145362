package load

import (
	"math"
	"math/rand/v2"
	"sync/atomic"
)

const (
	filesPerDir = 16
	dirsPerDir  = 2
	// Base is the usual root of a tree. That is a forest of subtrees, so that its
	// directories start at depth 5 and go no deeper than real ones do: to 12 with
	// 200,000 files, and to 18 with 10 million.
	Base     = "/bench/data/warehouse/tables"
	subtrees = 64

	filePrefix = "file"
	zipfSkew   = 0.99

	// maxEditCounts is the number of files beyond which several share a count of edits.
	maxEditCounts = 1 << 20
	// pathRoom is enough for most paths.
	pathRoom = 128
)

// A Tree is the part of the namespace whose names never change, so that any
// client may use them at any time. A directory comes after its parent, and file i is in
// directory i / filesPerDir.
//
// Paths and picks are computed, so a large tree costs the generator no more than a small one.
type Tree struct {
	// Uniform has every file picked equally often. It may be changed between rounds.
	Uniform bool

	root        string
	files, dirs int
	// ids, by serial number, are those that a server gave. They are nil for a tree that it
	// loads from [Tree.WriteImage].
	ids   []uint64
	edits []atomic.Uint32

	ranks zipf
	// stride is how far apart the files of successive ranks are.
	stride int
}

type inode struct {
	path string
	id   uint64 // to check replies against
}

// NewTree plans a tree of so many files under root.
func NewTree(root string, files int) *Tree {
	t := &Tree{
		root: root, files: files, dirs: (files + filesPerDir - 1) / filesPerDir,
		edits: make([]atomic.Uint32, min(files, maxEditCounts)),
		ranks: newZipf(files, zipfSkew),
		// Steps of the golden ratio scatter the popular files evenly.
		stride: int(float64(files) / math.Phi),
	}
	for gcd(t.stride, files) > 1 {
		t.stride++
	}
	return t
}

func gcd(a, b int) int {
	for b != 0 {
		a, b = b, a%b
	}
	return a
}

// Size returns the numbers of files and of directories below the root.
func (t *Tree) Size() (files, dirs int) { return t.files, t.dirs }

// Dir returns the path of directory number i.
func (t *Tree) Dir(i int) string { return string(t.appendDir(make([]byte, 0, pathRoom), i)) }

func (t *Tree) dir(i int) inode { return inode{t.Dir(i), t.id(dirSerial(i))} }

func (t *Tree) file(i int) inode {
	path := append(t.appendDir(make([]byte, 0, pathRoom), i/filesPerDir), '/')
	return inode{string(appendFileName(path, i)), t.id(fileSerial(i))}
}

func (t *Tree) appendDir(path []byte, i int) []byte {
	if i < subtrees {
		path = append(path, t.root...)
	} else {
		path = t.appendDir(path, (i-subtrees)/dirsPerDir)
	}
	return appendDirName(append(path, '/'), i)
}

func appendDirName(b []byte, i int) []byte {
	if i < subtrees {
		return appendTwoDigits(append(b, "table"...), i)
	}
	return append(append(b, "dir"...), byte('0'+(i-subtrees)%dirsPerDir))
}

func appendFileName(b []byte, i int) []byte {
	return appendTwoDigits(append(b, filePrefix...), i%filesPerDir)
}

func appendTwoDigits(b []byte, n int) []byte { return append(b, byte('0'+n/10), byte('0'+n%10)) }

// Serial numbers are in the order of creation: each directory, and then its files.
func dirSerial(i int) int  { return i * (1 + filesPerDir) }
func fileSerial(i int) int { return dirSerial(i/filesPerDir) + 1 + i%filesPerDir }

func (t *Tree) id(serial int) uint64 {
	if t.ids == nil {
		return uint64(imageID(serial))
	}
	return t.ids[serial]
}

// filesIn returns the number of files in directory number dir.
func (t *Tree) filesIn(dir int) int { return min(filesPerDir, t.files-dir*filesPerDir) }

// edit counts a change to the attributes of file number i, so that each can set a new
// value: Apache does not log a change to the same value.
func (t *Tree) edit(i int) uint32 { return t.edits[i%len(t.edits)].Add(1) }

// pick returns the number of a file, chosen with the Zipf skew unless the tree is Uniform.
func (t *Tree) pick(rng *rand.Rand) int {
	if t.Uniform {
		return rng.IntN(t.files)
	}
	return t.ranked(t.ranks.draw(rng))
}

// ranked returns the number of the file with a rank in popularity, from 1.
func (t *Tree) ranked(rank int) int { return rank * t.stride % t.files }
