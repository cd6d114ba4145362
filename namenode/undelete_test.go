package namenode

import (
	"fmt"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"herdfs/dal"
	"herdfs/internal/ndbrules"
	"herdfs/internal/script"
	"herdfs/ndbschema"
)

const keyRetention = "herdfs.undelete.retention"

// keeping are the settings of a namenode that keeps what is deleted, and tends it without delay.
func keeping() map[string]string {
	return map[string]string{keyRetention: "1h", "dfs.heartbeat.interval": "20ms"}
}

func eachKeeper(t *testing.T, test func(*testing.T, *ward)) {
	t.Parallel()
	eachWard(t, keeping(), test)
}

func (c *cluster) keptTotal() ndbschema.KeptTotal {
	c.t.Helper()
	total, err := dal.View(c.t.Context(), c.runner, ndbschema.KeptTotalsIn)
	must(c.t, err)
	return total
}

func (c *cluster) awaitCounted(entries int64) {
	c.t.Helper()
	eventually(c.t, fmt.Sprint(entries, " kept trees to be counted"), func() bool { return c.keptTotal().Entries == entries })
}

func TestAKeptTreeComesBackWhole(t *testing.T) {
	eachKeeper(t, func(t *testing.T, w *ward) {
		w.join("dn1", "dn2")
		w.Run(`
			write /t/sub/f b1+1048576 b2+9 replication=2
			symlink /t/link /t/sub/f
			chown /t owner=ann group=ops
			setacl /t user::rwx user:bob:r-x group::r-x other::--- default:user:bob:rwx
			setxattr /t user.a one
			setquota /t names=9 space=99000000
			setquota /t/sub names=5
			setpolicy /t WARM
			settimes /t mtime=5 atime=6
			settimes /t/sub/f mtime=7 atime=8
			id /t T
			id /t/sub/f F
		`)
		describe := func(top string) (all []string) {
			for _, command := range []string{
				"stat %s", "times %s", "acl %s", "xattrs %s", "usage %s", "policy %s", "summary %s",
				"usage %s/sub", "times %s/sub/f", "stat %s/sub/f", "readlink %s/link", "lstat %s/link",
			} {
				all = append(all, w.Do(fmt.Sprintf(command, top)))
			}
			return all
		}
		before := fmt.Sprint(describe("/t"))

		w.Run(`
			delete /t recursive=true
			stat /t                        -> none
			summary /                      -> dirs=1 files=0 length=0 space=0 quota=9223372036854775807
			stat /.reserved/.inodes/<T>    -> FileNotFoundException
			locations /.reserved/.inodes/<F> -> FileNotFoundException
			mkdirs /.reserved/.inodes/<T>/x  -> FileNotFoundException
			delete /.reserved/.inodes/<F>    -> FileNotFoundException
		`)
		w.await("kept / sizes=true", "[/t:4/1048585/2097170]")
		if got, want := w.keptTotal().Extent, (ndbschema.Extent{Names: 4, Bytes: 1048585, Space: 2097170}); got != want {
			t.Errorf("the total is %+v, want %+v", got, want)
		}
		w.reportFaults()

		w.Run(`
			touch /t
			restore /t                    -> FileAlreadyExistsException: /t already exists
			restore /t to=/t/in           -> ParentNotDirectoryException
			restore /t to=/no/where       -> FileNotFoundException: Parent directory doesn't exist: /no
			restore /t to=/               -> FileAlreadyExistsException
			restore /t to=relative        -> InvalidPathException
			restore /t to=/.snapshot      -> SnapshotAccessControlException
			restore /t to=/.reserved      -> HadoopIllegalArgumentException
			restore /t to=/{x*256}        -> PathComponentTooLongException
			restore /t to=/.reserved/.inodes/<T>/self -> FileNotFoundException
			restore /t as=bob to=/u       -> AccessControlException
			purge /t as=bob               -> AccessControlException
			kept / as=bob                 -> AccessControlException
			restore /t to=/u call=once
			restore /t to=/u call=once
			restore /t to=/v              -> FileNotFoundException: /t (id
			purge /t                      -> FileNotFoundException
			kept /                        -> []
		`)
		if after := fmt.Sprint(describe("/.reserved/.inodes/<T>")); after != before {
			t.Errorf("it came back as\n%s, and was\n%s", after, before)
		}
		w.Run("locations /u/sub/f -> length=1048585 b1@0+1048576:dn1,dn2 b2@1048576+9:dn1,dn2 last=b2")
		if total := w.keptTotal(); total != (ndbschema.KeptTotal{Key: ndbschema.Only}) {
			t.Errorf("with nothing kept, the total is %+v", total)
		}
		w.condemned()
	})
}

func TestARestoreIsChargedExactlyOrRefused(t *testing.T) {
	t.Parallel()
	for name, inline := range map[string]string{"in one transaction": "1000", "while frozen": "0"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			settings := keeping()
			settings["herdfs.namenode.subtree.inline.limit"] = inline
			eachWard(t, settings, func(_ *testing.T, w *ward) {
				w.join("dn1", "dn2")
				w.Run(`
					write /q/t/a/f b1+100 replication=2
					write /q/g b2+10 replication=1
					setquota / names=50
					setquota /q names=5 space=9000000
					delete /q/t recursive=true
					usage /q                 -> names=2/5 space=10/9000000
					usage /                  -> names=3/50 space=10/-1
					mkdirs /q/taken
					restore /q/t             -> NSQuotaExceededException
					setquota /q names=6 space=209
					restore /q/t             -> DSQuotaExceededException
					setquota /q space=210
					setpolicy /q COLD
					setquota /q space=209 type=ARCHIVE
					restore /q/t             -> QuotaByStorageTypeExceededException
					usage /q                 -> names=3/6 space=10/210 ARCHIVE=10/209
					setquota /q space=210 type=ARCHIVE
					restore /q/t
					usage /q                 -> names=6/6 space=210/210 ARCHIVE=210/210
					usage /                  -> names=7/50 space=210/-1
					mkdirs /q/t/a/more       -> NSQuotaExceededException
				`)
			})
		})
	}
}

func TestWhatIsOverwrittenIsKept(t *testing.T) {
	eachKeeper(t, func(_ *testing.T, w *ward) {
		w.join("dn1")
		w.Run(`
			write /d/f b1+1 replication=1
			write /d/g b2+2 replication=1
			setquota /d names=9
			write /d/f b3+3 replication=1 overwrite=true
			restore /d/f to=/d/first
			rename2 /d/g /d/f overwrite=true
			restore /d/f to=/d/second
			locations /d/first  -> length=1 b1@0+1:dn1 last=b1
			locations /d/second -> length=3 b3@0+3:dn1 last=b3
			locations /d/f      -> length=2 b2@0+2:dn1 last=b2
			usage /d            -> names=4/9 space=6/-1
		`)
	})
}

func TestAKeptTreeKeepsTheExpiryThatItWasGiven(t *testing.T) {
	t.Parallel()
	eachCluster(t, func(t *testing.T, c *cluster) {
		// The leader, which does the expiring, has undelete off.
		w := newWard(c, map[string]string{"dfs.heartbeat.interval": "20ms"})
		long, short := c.start(map[string]string{keyRetention: "10m"}), c.start(map[string]string{keyRetention: "4m"})
		w.join("dn1")
		w.Run("write /long/f b1+9 replication=1\n write /short b2+9 replication=1\n touch /off\n delete /off")
		script.NewSession(t, long.Addr()).Run("delete /long recursive=true")
		c.advance(time.Second)
		script.NewSession(t, short.Addr()).Run("delete /short")
		must(t, long.Close())
		must(t, short.Close())
		c.awaitCounted(2)

		w.Run("kept / -> [/long /short]\n safemode ENTER")
		w.pass(5 * time.Minute)
		w.Run(`
			restore /long -> SafeModeException
			purge /long   -> SafeModeException
			kept /        -> [/long /short]
			safemode LEAVE -> false
		`)
		w.ordered("dn1", "[invalidate:b2]")
		w.Run("report dn1 DELETED b2\n kept / -> [/long]")
		w.pass(5 * time.Minute)
		w.ordered("dn1", "[invalidate:b1]")
		w.Run("kept / -> []\n restore /long -> FileNotFoundException")
		if total := c.keptTotal(); total != (ndbschema.KeptTotal{Key: ndbschema.Only}) {
			t.Errorf("after all has expired, the total is %+v", total)
		}
		c.awaitReclaimed()
		must(t, w.node.Close())
	})
}

func TestAKeptFileIsTakenFromItsWriter(t *testing.T) {
	eachKeeper(t, func(_ *testing.T, w *ward) {
		w.join("dn1", "dn2")
		w.Run(`
			create /q/t/f replication=2
			addblock /q/t/f name=b1 -> b1@0+0:dn1,dn2
			create /q/t/empty
			setquota /q space=9000000
			setquota /q/t space=9000000
			delete /q/t recursive=true
			fsync /q/t/f   -> FileNotFoundException
			newstamp b1    -> IOException: block
			openfiles /    -> []
			recoveries dn1 -> b1:dn1,dn2
			recovered b1 nodes=dn1,dn2 length=9
			usage /q       -> names=1/-1 space=0/9000000
			restore /q/t
			usage /q       -> names=4/-1 space=18/9000000
			usage /q/t     -> names=3/-1 space=18/9000000
			closed /q/t/f
			closed /q/t/empty
			fsync /q/t/f   -> LeaseExpiredException

			# However soon it is restored, its writer does not get it back.
			create /g replication=2
			addblock /g name=b2 -> b2@0+0:dn1,dn2
			delete /g
			restore /g
			fsync /g       -> LeaseExpiredException
			recoveries dn1 -> b2:dn1,dn2
			recovered b2 nodes=dn1,dn2 length=5
			locations /g   -> length=5 b2@0+5:dn1,dn2 last=b2

			create /h replication=2
			addblock /h name=b3 -> b3@0+0:dn1,dn2
			delete /h
			purge /h
		`)
		w.ordered("dn2", "[invalidate:b3]")
	})
}

func TestKeptBlocksAreLookedAfter(t *testing.T) {
	t.Parallel()
	excluded, settings := newHostFile(t), keeping()
	settings["dfs.hosts.exclude"] = string(excluded)
	eachWard(t, settings, func(t *testing.T, w *ward) {
		defer excluded.write(t, "")
		const stats, damage = "ask getFsReplicatedBlockStats",
			"low_redundancy:0 corrupt_blocks:%d missing_blocks:%[1]d missing_repl_one_blocks:%[1]d blocks_in_future:0 pending_deletion_blocks:0 highest_prio_low_redundancy_blocks:0"
		w.join("cold1", "cold2", "dn1")
		w.Run("mkdirs /archive\n setpolicy /archive COLD\n write /archive/t/f b1+9 replication=2\n delete /archive/t recursive=true")

		// The copies go by the policy that the tree had inherited.
		w.join("cold3")
		w.Run("report cold2 DELETED b1\n heartbeat cold2 free=0 -> []")
		w.ordered("cold1", "[transfer:b1>cold3]")
		w.Run("report cold3 RECEIVED b1 length=9\n heartbeat cold2 -> []")
		w.settle()
		excluded.write(t, address("cold3"))
		w.Run("ask refreshNodes\n heartbeat cold3 copying=9 -> []")
		w.ordered("cold1", "[transfer:b1>cold2]")
		w.Run("report cold2 RECEIVED b1 length=9")
		w.settle()

		w.Run("write /lost b2+9 replication=1\n badblock b2 dn1")
		w.await(stats, fmt.Sprintf(damage, 1))
		w.Run("delete /lost\n corrupt / -> []")
		w.await(stats, fmt.Sprintf(damage, 0))
		watch(t, w.node).AwaitMetrics("blocks_under_replicated 1")
		w.Run("restore /lost")
		w.await(stats, fmt.Sprintf(damage, 1))
	})
}

func TestOneOfThoseThatRaceForAKeptTreeWins(t *testing.T) {
	t.Parallel()
	const trees = 8
	eachCluster(t, func(t *testing.T, c *cluster) {
		sessions := c.peers(2, keeping())
		for i := range trees {
			sessions[0].Run(fmt.Sprintf("touch /t%d/a/f\n touch /t%[1]d/g\n delete /t%[1]d recursive=true", i))
		}
		c.awaitCounted(trees)
		for _, s := range sessions {
			s.Do("kept /")
		}
		race := func(i int) (winners []string) {
			commands := []string{"restore /t%d to=/a%[1]d", "restore /t%d to=/b%[1]d", "purge /t%d"}
			answers := make([]string, len(commands))
			var all sync.WaitGroup
			for j, command := range commands {
				s := sessions[(i+j)%len(sessions)].Fork()
				all.Go(func() { answers[j] = s.Do(fmt.Sprintf(command, i) + " look=false") })
			}
			all.Wait()
			for j, answer := range answers {
				if answer == "ok" {
					winners = append(winners, commands[j])
				} else if !strings.HasPrefix(answer, "FileNotFoundException") {
					t.Errorf("tree %d: %s got %s", i, commands[j], answer)
				}
			}
			return winners
		}
		for i := range trees {
			expiring := i >= trees/2
			if i == trees/2 {
				c.advance(time.Hour)
			}
			winners := race(i)
			if len(winners) > 1 || (len(winners) == 0 && !expiring) {
				t.Errorf("tree %d went to %q", i, winners)
			}
			for _, place := range []string{"/a", "/b"} {
				want := "FileNotFoundException"
				if strings.Contains(fmt.Sprint(winners), "to="+place) {
					want = "dirs=2 files=2 length=0 space=0 quota=-1"
				}
				sessions[0].Run(fmt.Sprintf("summary %s%d -> %s", place, i, want))
			}
		}
		c.awaitCounted(0)
	})
}

func TestAPathTooLongToRecordIsRestoredElsewhere(t *testing.T) {
	t.Parallel()
	w := newWard(newCluster(t, ndbrules.New(1, ndbrules.Options{})), keeping())
	deep := strings.Repeat("/"+strings.Repeat("𝄞", 60), 50)
	w.Run("mkdirs /a" + deep + "\n mkdirs /b" + deep + "\n id /a" + deep + " A\n id /b" + deep + " B")
	w.Run("rename /b /.reserved/.inodes/<A>/b\n delete /.reserved/.inodes/<B>")
	cut := strings.Trim(w.Do("kept /a"), "[]")
	w.Run("restore " + cut + " -> InvalidPathException: The path of id\n restore " + cut + " to=/short\n ls /short -> []")
	w.checkTables()
}

func TestUndeletingIsAudited(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "audit.log")
	c := newClusterWith(t, ndbrules.New(1, ndbrules.Options{}), map[string]string{
		keyAuditFile: path, keyRetention: "1h", "hadoop.user.group.static.mapping.overrides": "su=supergroup",
	})
	s := script.NewSession(t, c.start(nil).Addr())
	s.Run("mkdirs /d as=su\n mkdirs /e as=su\n mkdirs /f\n delete /d\n delete /e\n delete /f")
	takeAudit(t, path)
	checkAudit(t, s, path, strings.NewReplacer("BOB", "false bob (auth:SIMPLE)", "SU", "true su (auth:SIMPLE)").Replace(`
		kept / as=su                      => SU listKept /
		restore /d look=false as=bob      => BOB restoreKept /d /d
		restore /d look=false as=su       => SU restoreKept /d /d su:supergroup:rwxr-xr-x
		restore /e look=false as=su to=/x => SU restoreKept /e /x su:supergroup:rwxr-xr-x
		purge /f look=false as=bob        => BOB purgeKept /f
		purge /f look=false as=su         => SU purgeKept /f
	`))
}

func TestUndeleteSettings(t *testing.T) {
	for _, bad := range [][2]string{
		{keyRetention, "-1h"}, {keyRetention, "5ms"}, {keyRetention, "a week"}, {keyRetention, "40000d"},
		{"herdfs.undelete.headroom", "10"}, {"herdfs.undelete.headroom", "-0.1"}, {"herdfs.undelete.headroom", "NaN"},
	} {
		wantError(t, Format(t.Context(), onDisk(t, map[string]string{bad[0]: bad[1]})), bad[0])
	}
}
