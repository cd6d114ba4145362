package namenode

import (
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"herdfs/dal"
	"herdfs/internal/script"
	"herdfs/ndbschema"
)

const inlineLimit = "herdfs.namenode.subtree.inline.limit"

var alwaysFreeze = map[string]string{inlineLimit: "0"}

// aliceTree has an open file, and is alice's to delete.
const aliceTree = `
	chmod / mode=777
	mkdirs /t/sub as=alice
	create /t/sub/open as=alice
`

func TestScriptsWithEverySubtreeFrozen(t *testing.T) {
	eachCluster(t, func(t *testing.T, c *cluster) {
		settings := script.Settings()
		maps.Copy(settings, alwaysFreeze)
		script.RunAll(t, c.start(settings).Addr())
	})
}

// holdWalk runs a script that freezes a subtree, and returns once its walk has
// read the top directory. The walk goes on when resume is called, which waits for the
// script.
func (p *peer) holdWalk(t *testing.T, text string) (resume func()) {
	held, released := make(chan struct{}), make(chan struct{})
	hold := sync.OnceFunc(func() { close(held) })
	var top atomic.Pointer[dal.Key]
	p.trap.Store(new(func(steps []dal.Step) {
		if slices.ContainsFunc(steps, func(s dal.Step) bool {
			isWalk := s.Lock == dal.Shared && len(s.Keys) == 0 && s.Range.Prefix.Table() == ndbschema.Inodes.Layout().ID
			return isWalk && !top.CompareAndSwap(nil, &s.Range.Prefix) && *top.Load() != s.Range.Prefix
		}) {
			hold()
			<-released
		}
	}))
	wait := p.meanwhile(text)
	resume = sync.OnceFunc(func() {
		close(released)
		wait()
	})
	t.Cleanup(resume)
	<-held
	return resume
}

// awaitRetries returns once p has looked several times at the directory /t.
func (p *peer) awaitRetries(t *testing.T) {
	key := ndbschema.Inodes.Layout().EncodeKey(dal.Value{Int: ndbschema.RootID}, dal.Value{Bytes: "t"})
	looks := make(chan struct{}, 5)
	p.trap.Store(new(func(steps []dal.Step) {
		if slices.ContainsFunc(steps, func(s dal.Step) bool { return s.Lock != dal.Unlocked && slices.Contains(s.Keys, key) }) {
			select {
			case looks <- struct{}{}:
			default:
			}
		}
	}))
	eventually(t, "a writer to wait for /t", func() bool { return len(looks) == cap(looks) })
}

func TestWritersWaitForAFrozenSubtree(t *testing.T) {
	for name, write := range map[string]string{
		"by path":    "chmod /t/sub mode=500 as=alice -> FileNotFoundException",
		"at the top": "rename /t /u -> false",
		"into it":    "rename2 /outside /t/sub/x -> FileNotFoundException",
		"by id":      "complete /old -> FileNotFoundException",
	} {
		t.Run(name, func(t *testing.T) {
			eachCluster(t, func(t *testing.T, c *cluster) {
				peers := c.peers(2, alwaysFreeze)
				other := peers[1]
				other.Run(aliceTree + "touch /outside\n create /old\n rename /old /t/sub")
				resume := peers[0].holdWalk(t, "delete /t recursive=true as=alice")

				other.Run("ls /t/sub -> [\"old\" \"open\"]\n mkdirs /elsewhere")
				waiting := other.meanwhile(write)
				other.awaitRetries(t)
				resume()
				waiting()
			})
		})
	}
}

func TestARefusedRemovalThaws(t *testing.T) {
	eachCluster(t, func(t *testing.T, c *cluster) {
		c.peers(1, alwaysFreeze)[0].Run(aliceTree + `
			touch /t/sub/private/f
			delete /t recursive=true as=alice     -> AccessControlException: Permission denied: user=alice, access=ALL, inode="/t/sub/private"
			rename2 /t /trash trash=true as=alice -> AccessControlException
			delete /t/sub/private recursive=true
			rename2 /t /t/sub/in trash=true as=alice -> IOException: Rename destination
			rename2 /t /trash trash=true as=alice
			complete /t/sub/open
		`)
		if left := rows(c, ndbschema.Freezes); len(left) > 0 {
			t.Errorf("still frozen: %+v", left[0])
		}
	})
}

func TestASmallSubtreeIsNotFrozen(t *testing.T) {
	eachCluster(t, func(t *testing.T, c *cluster) {
		p := c.peers(1, nil)[0]
		p.Run(aliceTree)
		p.trap.Store(new(func(steps []dal.Step) {
			for _, step := range steps {
				if len(step.Keys) > 0 && step.Keys[0].Table() == ndbschema.Freezes.Layout().ID {
					t.Error("the subtree was frozen")
				}
			}
		}))
		p.Run("delete /t recursive=true as=alice")
	})
}

func TestAWalkCountsForNothingOnceTheFlagIsCleared(t *testing.T) {
	eachCluster(t, func(t *testing.T, c *cluster) {
		peers := c.peers(2, alwaysFreeze)
		peers[1].Run(aliceTree)
		resume := peers[0].holdWalk(t, "delete /t recursive=true as=alice -> AccessControlException")
		peers[1].Run("rename2 /t /trash trash=true\n chown /trash/sub owner=bob\n rename /trash /t")
		resume()
	})
}

func TestADeadOwnersFreezeIsCleared(t *testing.T) {
	eachCluster(t, func(t *testing.T, c *cluster) {
		other := c.peers(1, alwaysFreeze)[0]
		settings := maps.Clone(mortal)
		maps.Copy(settings, alwaysFreeze)
		owner := c.peers(1, settings)[0]
		other.Run(aliceTree)
		resume := owner.holdWalk(t, "delete /t recursive=true as=alice -> StandbyException")

		owner.cut.Store(true)
		other.Run("chown /t/sub owner=bob") // It waits for the thaw.
		resume()
	})
}

func TestTwoRemovalsShareAFreeze(t *testing.T) {
	eachCluster(t, func(t *testing.T, c *cluster) {
		peers := c.peers(2, alwaysFreeze)
		peers[1].Run(aliceTree)
		resume := peers[0].holdWalk(t, "delete /t recursive=true as=alice -> false")
		peers[1].Run("delete /t recursive=true as=alice -> true")
		resume()
	})
}

func TestAFrozenSubtreeMayBeDeletedFromAbove(t *testing.T) {
	eachCluster(t, func(t *testing.T, c *cluster) {
		peers := c.peers(2, alwaysFreeze)
		peers[0].Run(aliceTree + "mkdirs /above mode=777\n rename /t /above")
		resume := peers[1].holdWalk(t, "delete /above/t recursive=true as=alice -> false")
		peers[0].Run("delete /above recursive=true")
		eventually(t, "the subtree to be reclaimed", func() bool { return len(rows(c, ndbschema.Inodes)) == 1 })
		resume()
	})
}
