package load

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"sync/atomic"
)

const (
	filesPerDir = 16
	dirsPerDir  = 2
	// Base is the usual root of a tree. That is a forest of subtrees, so that its
	// directories start at depth 5 and go no deeper than real ones do: to 12, with
	// 200,000 files.
	Base     = "/bench/data/warehouse/tables"
	subtrees = 64

	filePrefix = "file"
	zipfSkew   = 0.99
)

// A Tree is the part of the namespace whose names never change, so that any
// client may use them at any time. A directory comes after its parent.
type Tree struct {
	root  string
	dirs  []inode
	files []inode // file i is in directory i / filesPerDir

	// Rank r is file byRank[r], and has the weight cumulative[r] - cumulative[r-1].
	byRank     []int
	cumulative []float64
}

type inode struct {
	path string
	id   uint64 // as the server gave it, to check replies against
	// edits counts attribute changes, so that each can set a new value: Apache
	// does not log a change to the same value.
	edits atomic.Uint32
}

// NewTree plans a tree of so many files under root.
func NewTree(root string, files int) *Tree {
	t := &Tree{
		root:       root,
		dirs:       make([]inode, (files+filesPerDir-1)/filesPerDir),
		files:      make([]inode, files),
		byRank:     rand.New(rand.NewPCG(1, 1)).Perm(files),
		cumulative: make([]float64, files),
	}
	for i := range t.dirs {
		if i < subtrees {
			t.dirs[i].path = fmt.Sprintf("%s/table%02d", root, i)
		} else {
			t.dirs[i].path = fmt.Sprintf("%s/dir%d", t.dirs[(i-subtrees)/dirsPerDir].path, (i-subtrees)%dirsPerDir)
		}
	}
	total := 0.0
	for i := range t.files {
		t.files[i].path = fmt.Sprintf("%s/%s%02d", t.dirs[i/filesPerDir].path, filePrefix, i%filesPerDir)
		total += math.Pow(float64(i+1), -zipfSkew)
		t.cumulative[i] = total
	}
	return t
}

// Size returns the numbers of files and of directories below the root.
func (t *Tree) Size() (files, dirs int) { return len(t.files), len(t.dirs) }

// filesIn returns the files of directory number dir.
func (t *Tree) filesIn(dir int) []inode {
	return t.files[dir*filesPerDir : min((dir+1)*filesPerDir, len(t.files))]
}

// pick returns the number of a file, chosen with the Zipf skew.
func (t *Tree) pick(rng *rand.Rand) int {
	rank, _ := slices.BinarySearch(t.cumulative, rng.Float64()*t.cumulative[len(t.cumulative)-1])
	return t.byRank[rank]
}
