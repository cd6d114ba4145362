//go:build compat

package compat_test

import (
	"path/filepath"
	"slices"
	"testing"
	"time"

	"herdfs/internal/hdfspb"
	"herdfs/internal/sequence"
)

// A census makes sure that the differential suite tests small files. It looks where a
// file is just before each call on it, and seldom waits, so calls also race with moves.
type census struct {
	inspector
	volumes string
	// stored counts the calls that were made on a file in the store and did not throw, and
	// bare those of them on one that had no replica left.
	stored, bare map[string]int
	// sizes counts all such calls on files of one block, and storedSizes those in the store.
	sizes, storedSizes map[int64]int
	checkTiers         func()
}

const (
	// flushedAppend is counted beside the verbs.
	flushedAppend = "append and flush"
	// fewBare is how often each verb waits for a stored file to lose its replicas. On a fast
	// machine it might otherwise never meet one that has.
	fewBare = 3
)

var censusVerbs = []string{"read", "pread", "md5", "compositeCrc", "append", flushedAppend, "truncate", "concat", "setReplication"}

func newCensus(t *testing.T, c cluster) *census {
	i := c.inspect(t)
	return &census{
		inspector: i, volumes: filepath.Join(c.dataDir, "*", "*"), checkTiers: i.wantSomeStored(),
		stored: map[string]int{}, bare: map[string]int{}, sizes: map[int64]int{}, storedSizes: map[int64]int{},
	}
}

func (c *census) watch(do sequence.Client) sequence.Client {
	return func(call sequence.Call) sequence.Answer {
		if !slices.Contains(censusVerbs, call.Verb) {
			return do(call)
		}
		blocks, _ := c.blocksOf(call.Args[0]) // Many paths are wrong on purpose.
		if len(blocks) != 1 {
			return do(call)
		}
		verb := call.Verb
		if verb == "append" && call.Args[2] != "" { // It keeps its stream.
			verb = flushedAppend
		}
		size, stored := int64(blocks[0].GetB().GetNumBytes()), isStored(blocks[0])
		bare := stored && c.isBare(blocks[0], c.bare[verb] < fewBare)
		answer := do(call)
		if answer.Threw() {
			return answer
		}
		if c.sizes[size]++; stored {
			c.storedSizes[size]++
			if c.stored[verb]++; bare {
				c.bare[verb]++
			}
		}
		return answer
	}
}

// isBare reports whether a stored block has no replica left. A wait for that is short,
// since an append that was refused leaves replicas for minutes.
func (c *census) isBare(b *hdfspb.LocatedBlock, wait bool) bool {
	for deadline := time.Now().Add(4 * time.Second); len(replicaFiles(c.t, c.volumes, b)) > 0; time.Sleep(20 * time.Millisecond) {
		if !wait || time.Now().After(deadline) {
			return false
		}
	}
	return true
}

// check is for the end of a run. One that is not full may miss a case by chance.
func (c *census) check(full bool) {
	c.checkTiers()
	fail := c.t.Logf
	if full {
		fail = c.t.Errorf
	}
	c.t.Logf("calls on files in the store: %v; on those with no replica: %v", c.stored, c.bare)
	for _, verb := range censusVerbs {
		if c.bare[verb] == 0 {
			fail("%s never met a stored file that had lost its replicas", verb)
		}
	}
	for _, size := range sequence.LimitSizes {
		c.t.Logf("%d calls on files of %d bytes, %d of them in the store", c.sizes[size], size, c.storedSizes[size])
		switch tooLarge := size == slices.Max(sequence.LimitSizes); {
		case tooLarge && c.storedSizes[size] > 0:
			c.t.Errorf("a file of %d bytes was in the store", size)
		case c.sizes[size] == 0, !tooLarge && c.storedSizes[size] == 0:
			fail("the size %d was not tested", size)
		}
	}
}
