package namenode

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"herdfs/dal"
	"herdfs/internal/ndbrules"
	"herdfs/internal/script"
	"herdfs/internal/storetest"
	"herdfs/ndbschema"
)

func TestScripts(t *testing.T) {
	for _, batchSize := range []string{"256", "1"} {
		t.Run("batch="+batchSize, func(t *testing.T) {
			eachCluster(t, func(t *testing.T, c *cluster) {
				settings := script.Settings()
				settings["herdfs.store.batch.size"] = batchSize
				script.RunAll(t, c.start(settings).Addr())
			})
		})
	}
}

// Here HerdFS is stricter than Apache.
func TestRefusals(t *testing.T) {
	eachCluster(t, func(_ *testing.T, c *cluster) {
		c.session().Run(`
			stat relative                -> InvalidPathException: Invalid path name "relative": an absolute path is required
			delete ""                    -> InvalidPathException
			mkdirs "/\xff"               -> InvalidPathException: Invalid path name "/\xff": it is not UTF-8
			mkdirs /a/.snapshot          -> HadoopIllegalArgumentException
			mkdirs /a/b/{x*256}          -> PathComponentTooLongException
			create /a/f holder={x*256}   -> IOException: value too long: holder has 256 bytes, and the limit is 255
			chown / owner={x*256}        -> IOException: value too long: owner has 256 bytes, and the limit is 255
			stat /                       -> dir 755 super:supergroup entries=0
			ls / after={é*5000}          -> []
			mkdirs /a
			rename / /a                  -> false

			touch /a/private mode=600
			located /a/private           -> length=0
			located /a/private as=bob    -> AccessControlException
			chmod /a mode=700
			locations /a/missing as=bob  -> AccessControlException
		`)
	})
}

func TestDeepestPath(t *testing.T) {
	eachCluster(t, func(_ *testing.T, c *cluster) {
		s := c.session()
		s.Run("mkdirs {/d*999}\n create {/d*999}/f\n rename /d /e")
		s.Connect(c.start(nil).Addr()) // It has no hints.
		s.Run(`
			complete {/d*999}/f
			closed /e{/d*998}/f
			summary /e          -> dirs=999 files=1 length=0 space=0 quota=-1
			rename /e{/d*997} /top
			delete /top recursive=true
		`)
	})
}

func TestPermissionsOff(t *testing.T) {
	eachCluster(t, func(t *testing.T, c *cluster) {
		script.NewSession(t, c.start(map[string]string{"dfs.permissions.enabled": "false"}).Addr()).Run(`
			touch /a/f as=carol
			stat /a/f as=bob -> file 644 carol:supergroup size=0 replication=3
			chmod /a/f mode=600 as=carol
			chmod /a/f mode=777 as=bob         -> AccessControlException
			chown /a/f owner=bob as=carol      -> AccessControlException
			setxattr /a/f user.x v as=bob
			setxattr /a/f trusted.x v as=carol -> AccessControlException
			setxattr /a/f trusted.x v
			delete /a recursive=true as=bob
		`)
	})
}

// Each namenode's hints go stale behind its back, and it must never act on them.
func TestHintsAreChecked(t *testing.T) {
	eachCluster(t, func(_ *testing.T, c *cluster) {
		one, two := c.session(), c.session()
		one.Run("touch /a/b/f\n stat /a/b/f as=bob -> file 644 super:supergroup size=0 replication=3")
		two.Run("chmod /a mode=700")
		one.Run("stat /a/b/f as=bob -> AccessControlException")
		two.Run("chmod /a mode=755")
		one.Run("ls /a/b as=bob -> [\"f\"]")
		two.Run("rename /a /z\n mkdirs /a/b")
		one.Run("stat /a/b/f -> none\n touch /z/b/g")
		two.Run("rename /a /y\n rename /z /a")
		one.Run(`
			touch /a/b/h
			ls /a/b -> ["f" "g" "h"]
			ls /y/b -> []
			create /a/b/open
		`)
		two.Run("delete /a recursive=true")
		one.Run("complete /a/b/open -> FileNotFoundException\n create /a/b/i parents=false -> FileNotFoundException")
	})
}

// The embedded store remembers the way to a directory, but not for those who may not take it.
func TestOneUsersWayIsNotAnothers(t *testing.T) {
	const found = "file 644 super:supergroup size=0 replication=3"
	eachCluster(t, func(_ *testing.T, c *cluster) {
		c.session().Run(`
			touch /a/b/c/f
			chmod /a mode=700
			modifyacl /a user:bob:--x
			stat /a/b/c/f          -> ` + found + `
			stat /a/b/c/f as=bob   -> ` + found + `
			stat /a/b/c/f as=carol -> AccessControlException
			modifyacl /a user:bob:--- user:carol:--x
			stat /a/b/c/f as=carol -> ` + found + `
			stat /a/b/c/f as=bob   -> AccessControlException
		`)
	})
}

// On InnoDB a reader that has asked often enough leaves the directories to their stamps.
func TestASettledReaderSeesEachChangeToADirectory(t *testing.T) {
	const look = "stat /a/b/f as=bob -> "
	storetest.Each(t, ndbschema.Layouts(), func(t *testing.T, store dal.Store) {
		c := newCluster(t, store)
		reader, writer := c.session(), c.session()
		writer.Run("touch /a/b/f")
		for _, step := range []struct{ change, want, undo string }{
			{"chmod /a mode=700", "AccessControlException", "chmod /a mode=755"},
			{"rename /a/b /z", "none", "rename /z /a/b"},
			{"delete /a recursive=true", "none", "touch /a/b/f"},
		} {
			reader.Run(strings.Repeat(look+"file 644 super:supergroup size=0 replication=3\n", 10))
			writer.Run(step.change)
			reader.Run(look + step.want)
			writer.Run(step.undo)
		}
		layouts := dal.Layouts()
		stamps := layouts[slices.IndexFunc(layouts, func(l *dal.Layout) bool { return l.Name == "ancestor_stamps" })]
		if got, want := len(entriesOf(t, store, stamps)) > 0, storetest.ShowsWholeCommits(store); got != want {
			t.Errorf("whether the namenodes have written stamps is %v, want %v", got, want)
		}
	})
}

func TestRenewalsAreThrottledAndSwept(t *testing.T) {
	eachCluster(t, func(t *testing.T, c *cluster) {
		node := c.start(nil)
		s := script.NewSession(t, node.Addr())
		s.Run("renew")
		first := *rows(c, ndbschema.Holders)[0]
		c.advance(time.Second)
		s.Run("renew")
		if again := *rows(c, ndbschema.Holders)[0]; again != first {
			t.Errorf("a renewal a second later wrote %+v over %+v", again, first)
		}
		c.advance(2 * time.Hour)
		must(t, node.Close())
		c.start(nil)
		eventually(t, "the silent holder to be forgotten", func() bool { return len(rows(c, ndbschema.Holders)) == 0 })
	})
}

func TestABrokenInodeDoesNotStopReclaiming(t *testing.T) {
	c := newCluster(t, ndbrules.New(1, ndbrules.Options{}))
	const broken = 100 // More than one round takes, and all ahead of any real inode.
	must(t, c.runner.Update(t.Context(), func(tx *dal.Tx) error {
		for id := range int64(broken) {
			ndbschema.Reclaims.Insert(tx, &ndbschema.Reclaim{ID: 1 + id, Type: ndbschema.TypeDirectory})
			ndbschema.Inodes.Insert(tx, &ndbschema.Inode{InodeKey: ndbschema.InodeKey{Parent: 1 + id, Name: "unguarded"}})
		}
		return nil
	}))
	c.session().Run("touch /a/f\n delete /a recursive=true")
	eventually(t, "/a to be reclaimed", func() bool { return len(rows(c, ndbschema.Inodes)) == 1+broken })
}

func TestLargeTree(t *testing.T) {
	eachCluster(t, func(t *testing.T, c *cluster) {
		first := c.start(map[string]string{"dfs.ls.limit": "100"})
		const workers, each = 20, 30
		inParallel(t, workers, first.Addr, func(worker int, s *script.Session) {
			for i := range each {
				s.Run(fmt.Sprintf("create /t/wide/%03d\n mkdirs /t/%d/%d", worker*each+i, worker, i))
			}
		})
		s := script.NewSession(t, first.Addr())
		s.Run("summary /t -> dirs=622 files=600 length=0 space=0 quota=-1")
		for from := 0; from < workers*each; from += 100 {
			page := s.Do(fmt.Sprintf("ls /t/wide after=%03d", from-1))
			if strings.Count(page, `"`) != 200 || !strings.HasPrefix(page, fmt.Sprintf(`["%03d"`, from)) || strings.HasSuffix(page, "...]") == (from == 500) {
				t.Errorf("the page from %d is %s", from, page)
			}
		}

		// Whatever the first namenode has not reclaimed when it stops, the next does.
		s.Run("delete /t recursive=true")
		must(t, first.Close())
		c.start(nil)
		c.awaitReclaimed()
		if left := rows(c, ndbschema.Inodes); len(left) != 1 {
			t.Errorf("%d inodes are left, want only the root", len(left))
		}
	})
}
