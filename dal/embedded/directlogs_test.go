package embedded_test

import (
	"math/rand/v2"
	"os"
	"testing"

	"herdfs/dal"
	"herdfs/dal/embedded"
)

// The files of a store that is still open are what a killed process leaves. Each life ends with
// its log at another offset, and the longest goes through several logs.
func TestTheRealDiskHasEachCommitAsItReturns(t *testing.T) {
	m := &modelled{t, nil, map[dal.Key]dal.Row{}, rand.New(rand.NewPCG(3, 3))}
	dir := t.TempDir()
	for _, commits := range []int{0, 1, 2, 30, 257, 2500, 3} {
		m.Store = open(t, dir, embedded.Options{})
		m.checkWhole(m.Store)
		for range commits {
			check(t, m.Update(m.change))
		}
		m.AwaitRest()
		left := t.TempDir()
		check(t, os.CopyFS(left, os.DirFS(dir)))
		check(t, m.Close())
		m.checkWhole(open(t, dir, embedded.Options{ReadOnly: true}))
		dir = left
	}
}
