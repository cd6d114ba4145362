package namenode

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"herdfs/ndbschema"
)

func TestALostReplicaIsReplaced(t *testing.T) {
	eachWard(t, nil, func(_ *testing.T, w *ward) {
		w.join("dn1", "dn2")
		w.Run("write /f b1+9 replication=2")
		w.join("dn3")
		w.settle()

		w.kill("dn2")
		w.ordered("dn1", "[transfer:b1>dn3]")
		w.Run("locations /f -> length=9 b1@0+9:dn1 last=b1\n heartbeat dn1 -> []")

		// The order is lost, and given again.
		w.pass(6 * time.Minute)
		w.ordered("dn1", "[transfer:b1>dn3]")
		w.Run("report dn3 RECEIVED b1 length=9\n locations /f -> length=9 b1@0+9:dn1,dn3 last=b1")
		w.settle()

		// What comes back counts for nothing until it has reported, and then the fullest volume goes.
		w.Run("register dn2\n heartbeat dn3 free=5 -> []")
		w.beating = []string{"dn1", "dn2", "dn3 free=5"}
		w.settle(ndbschema.Surplus)
		w.condemned()
		w.Run("fullreport dn2 b1 length=9")
		w.inTime("the surplus to go", func() bool { return len(w.troubles()) == 0 })
		w.condemned("dn3")
	})
}

func TestTheMostEndangeredAreCopiedFirst(t *testing.T) {
	eachWard(t, nil, func(_ *testing.T, w *ward) {
		w.join("dn1", "dn2")
		w.Run("write /short s1+1048576 s2+1048576 s3+9 replication=3\n write /last l1+9 replication=2\n report dn2 DELETED l1")
		w.Run("heartbeat dn2 free=0 copying=9 -> []")
		w.join("dn3")
		eventually(w.t, "all to be offered", func() bool { return len(rows(w.cluster, ndbschema.CopyOffers)) == 7 })
		// A datanode that is busy makes only the last copies, and one that is idle makes two.
		w.await("heartbeat dn1 copying=3", "[transfer:l1>dn3]")
		w.Run(`
			heartbeat dn1 copying=2 -> []
			heartbeat dn1           -> [transfer:s1>dn3 transfer:s2>dn3]
		`)
		w.ordered("dn2", "[transfer:s3>dn3]")
		w.Run("heartbeat dn1 -> []")
	})
}

func TestReplicationFollowsTheFile(t *testing.T) {
	eachWard(t, nil, func(_ *testing.T, w *ward) {
		w.join("dn1")
		w.Run("write /f b1+9 replication=1\n write /g b2+9 replication=1")
		w.join("dn2", "dn3")
		w.Run("setrep /f replication=3")
		w.ordered("dn1", "[transfer:b1>dn2,dn3]")
		w.Run("report dn2 RECEIVED b1 length=9\n report dn3 RECEIVED b1 length=9\n concat /f /g")
		w.ordered("dn1", "[transfer:b2>dn2,dn3]")

		// A file takes the copies that are on their way with it.
		w.Run("delete /f")
		w.ordered("dn2", "[invalidate:b1 invalidate:b2]")
		w.settle()
	})
}

func TestACorruptReplicaGoesOnceItIsReplaced(t *testing.T) {
	eachWard(t, nil, func(_ *testing.T, w *ward) {
		w.join("dn1", "dn2")
		w.Run("write /f b1+9 replication=2")
		w.join("dn3")
		w.Run("badblock b1 dn2")
		w.ordered("dn1", "[transfer:b1>dn3]")
		w.condemned()
		w.await("ask getFsReplicatedBlockStats",
			"low_redundancy:1 corrupt_blocks:1 missing_blocks:0 missing_repl_one_blocks:0 blocks_in_future:0 pending_deletion_blocks:0 highest_prio_low_redundancy_blocks:1")
		w.Run("report dn3 RECEIVED b1 length=9")
		w.ordered("dn2", "[invalidate:b1]")
		w.settle()
	})
}

func TestACorruptReplicaMakesRoomWhereThereIsNoOther(t *testing.T) {
	eachWard(t, nil, func(_ *testing.T, w *ward) {
		w.join("dn1", "dn2", "dn3")
		w.Run("write /f b1+9 replication=3\n safemode ENTER\n badblock b1 dn2\n badblock b1 dn3")
		w.settle(ndbschema.LastCopy)
		w.condemned()
		w.pass(40 * time.Minute)
		w.settle(ndbschema.LastCopy)
		w.Run("safemode LEAVE -> false")

		// The second stays until the first has been replaced, in case the source is bad too.
		w.ordered("dn2", "[invalidate:b1]")
		w.pass(time.Minute)
		w.Run("heartbeat dn1 -> []")
		w.condemned("dn2")
		w.Run("report dn2 DELETED b1")
		w.ordered("dn1", "[transfer:b1>dn2]")
		w.condemned()
		w.Run("report dn2 RECEIVED b1 length=9")
		w.ordered("dn3", "[invalidate:b1]")
	})
}

func TestTheLastReplicasAreNeverRemoved(t *testing.T) {
	eachWard(t, nil, func(_ *testing.T, w *ward) {
		w.join("dn1", "dn2")
		w.Run("write /bad b1+9 replication=2\n write /f b2+9 replication=2")
		w.settle()

		// A datanode that has registered again may have lost its replica without a word.
		w.Run("register dn1\n badblock b1 dn2\n badblock b1 dn1\n setrep /f replication=1")
		w.settle(ndbschema.Missing, ndbschema.Surplus)
		w.Run("fullreport dn1 b1 length=9")
		w.settle(ndbschema.Missing)
		w.condemned()
		w.Run("locations /f -> length=9 b2@0+9:dn2 last=b2")

		// So may one that is silent.
		w.Run("write /g b3+9 replication=2")
		w.settle(ndbschema.Missing)
		w.beating = []string{"dn1"}
		w.pass(2 * time.Minute) // It is not even stale.
		w.Run("setrep /g replication=1")
		w.settle(ndbschema.Missing, ndbschema.Surplus)
		w.kill("dn2")
		w.settle(ndbschema.Missing, ndbschema.Missing)
		w.condemned()
	})
}

func TestASurplusReplicaIsGivenBackIfItIsNeededAfterAll(t *testing.T) {
	for name, mishap := range map[string]func(*ward){
		"the other dies":       func(w *ward) { w.kill("dn1") },
		"the other is corrupt": func(w *ward) { w.Run("badblock b1 dn1"); w.pass(2 * time.Minute) },
	} {
		t.Run(name, func(t *testing.T) {
			w := newWard(newCluster(t, openStore(t, t.TempDir())), nil)
			w.join("dn1", "dn2")
			w.Run("write /f b1+9 replication=2\n heartbeat dn2 free=1 -> []\n setrep /f replication=1")
			eventually(t, "an order to be ready", func() bool {
				deletions := rows(w.cluster, ndbschema.Deletions)
				return len(deletions) == 1 && deletions[0].OrderedIn != 0
			})
			w.beating = []string{"dn1"}
			mishap(w)
			w.Run("register dn2\n fullreport dn2 b1 length=9")
			eventually(t, "the replica to be given back", func() bool {
				w.Run("heartbeat dn2 copying=9 -> []")
				return w.Do("locations /f") == "length=9 b1@0+9:dn2 last=b1"
			})
		})
	}
}

func TestAnOrderThatHasWaitedIsJudgedAgain(t *testing.T) {
	eachWard(t, nil, func(_ *testing.T, w *ward) {
		w.join("dn1", "dn2")
		w.Run("write /f b1+9 replication=2\n write /g b2+9 replication=2\n heartbeat dn2 free=1 -> []")
		w.Run("setrep /f replication=1")
		w.awaitMarkedOrder()
		w.Run("setrep /g replication=1")
		w.settle()
		w.beating = []string{"dn1"}
		w.pass(2 * time.Minute)
		w.Run("report dn1 DELETED b1")
		w.ordered("dn2", "[invalidate:b2]")
		w.Run("locations /f -> length=9 b1@0+9:dn2 last=b1")
	})
}

func TestAReplicaThatWasGivenBackMakesRoomForACertainOne(t *testing.T) {
	w := newWard(newCluster(t, openStore(t, t.TempDir())), nil)
	w.join("dn1", "dn2", "dn3")
	w.Run("write /f b1+9 replication=3\n heartbeat dn3 free=1 -> []\n setrep /f replication=2")
	w.awaitMarkedOrder()
	w.beating = []string{"dn1", "dn2"}
	w.pass(2 * time.Minute)
	w.Run("giveup dn1")
	w.beating = []string{"dn2"}
	eventually(t, "the replica to be given back", func() bool {
		w.Run("heartbeat dn3 -> []")
		return len(rows(w.cluster, ndbschema.Deletions)) == 0
	})
	w.settle(ndbschema.Unconfirmed)
	w.pass(6 * time.Minute)
	w.ordered("dn3", "[invalidate:b1]")
}

func TestAVolumeThatComesBackKeepsItsReplicas(t *testing.T) {
	eachWard(t, nil, func(_ *testing.T, w *ward) {
		w.join("dn1", "dn2")
		w.Run("write /f b1+9 replication=2\n heartbeat dn2 volume=-other -> []")
		w.ordered("dn1", "[transfer:b1>dn2]")
		w.Run("register dn2\n fullreport dn2 b1 length=9")
		w.settle()
		w.Run("locations /f -> length=9 b1@0+9:dn1,dn2 last=b1")
	})
}

func TestAVeryLateReportEndsALoss(t *testing.T) {
	eachWard(t, nil, func(_ *testing.T, w *ward) {
		w.join("dn1", "dn2")
		w.Run("create /f replication=2\n addblock /f name=b1 -> b1@0+0:dn1,dn2\n report dn1 RECEIVED b1 length=9\n complete /f last=b1 length=9")
		w.kill("dn1")
		w.settle(ndbschema.Missing)
		w.Run("report dn2 RECEIVED b1 length=9")
		w.settle(ndbschema.LastCopy)
	})
}

func TestALateReportIsAwaited(t *testing.T) {
	eachWard(t, nil, func(_ *testing.T, w *ward) {
		w.join("dn1", "dn2")
		w.Run(`
			create /f replication=2
			addblock /f name=b1 -> b1@0+0:dn1,dn2
			report dn1 RECEIVED b1 length=9
			complete /f last=b1 length=9
		`)
		w.join("dn3")
		w.settle(ndbschema.Unconfirmed)
		w.Run("heartbeat dn1 -> []")
		w.pass(6 * time.Minute)
		w.ordered("dn1", "[transfer:b1>dn3]")
		w.Run("report dn3 RECEIVED b1 length=9")
		w.ordered("dn2", "[invalidate:b1]")
	})
}

// No survey would find that replica again, whether its datanode came back or was forgotten.
func TestAReplicaThatADeadDatanodeNeverReportedGoesOnceReplaced(t *testing.T) {
	eachWard(t, nil, func(_ *testing.T, w *ward) {
		w.join("dn1", "dn2")
		w.Run("create /f replication=2\n addblock /f name=b1 -> b1@0+0:dn1,dn2\n report dn1 RECEIVED b1 length=9\n complete /f last=b1 length=9")
		w.join("dn3")
		w.kill("dn2")
		w.ordered("dn1", "[transfer:b1>dn3]")
		w.condemned()
		w.Run("report dn3 RECEIVED b1 length=9")
		w.settle()
		w.condemned("dn2")
	})
}

func TestACopyIsNoPartOfALaterAppend(t *testing.T) {
	eachWard(t, nil, func(_ *testing.T, w *ward) {
		w.join("dn1")
		w.Run("write /f b1+9 replication=2")
		w.join("dn2")
		w.ordered("dn1", "[transfer:b1>dn2]")
		w.Run(`
			append /f -> size=9 b1@0+9:dn1
			report dn2 RECEIVED b1 length=9
			report dn1 RECEIVED b1 length=20
			complete /f last=b1 length=20
			locations /f -> length=20 b1@0+20:dn1 last=b1
		`)
		w.ordered("dn2", "[invalidate:b1]")
	})
}

func TestAFailedVolumesReplicasAreReplaced(t *testing.T) {
	eachWard(t, nil, func(_ *testing.T, w *ward) {
		w.join("dn1", "dn2")
		w.Run("write /f b1+9 replication=2\n heartbeat dn2 volume=-other -> []")
		w.ordered("dn1", "[transfer:b1>dn2]")
		w.Run("report dn2 RECEIVED b1 length=9 volume=-other\n locations /f -> length=9 b1@0+9:dn1,dn2 last=b1")
		w.settle()
	})
}

func TestADatanodeThatGivesUpIsDeadAtOnce(t *testing.T) {
	eachWard(t, nil, func(_ *testing.T, w *ward) {
		w.join("dn1", "dn2")
		w.Run("write /f b1+9 replication=2")
		w.join("dn3")
		w.pass(4 * time.Minute) // A namenode that has just started takes no one for dead.
		w.Run("giveup dn2\n datanodes DEAD states=true -> [dn2:NORMAL]")
		w.ordered("dn1", "[transfer:b1>dn3]")
	})
}

func TestABlockInOneRackIsSpread(t *testing.T) {
	table := filepath.Join(t.TempDir(), "racks")
	must(t, os.WriteFile(table, []byte("a1 /a\na2 /a\na3 /a\nb1 /b\n"), 0o600))
	eachWard(t, map[string]string{"net.topology.table.file.name": table}, func(_ *testing.T, w *ward) {
		w.join("a1", "a2")
		w.Run("write /f x+9 replication=2")
		w.settle()
		// This comes first, since a look at the block goes by the room there was when it began.
		w.Run("heartbeat a2 free=2 -> []")
		// Nothing has happened to the block, but the cluster has gained a rack.
		w.join("a3", "b1")
		w.ordered("a1", "[transfer:x>b1]")
		w.Run("heartbeat b1 free=1 -> []\n report b1 RECEIVED x length=9")
		w.settle()
		w.condemned("a2")
	})
}

func TestALongLostStorageIsForgotten(t *testing.T) {
	eachWard(t, map[string]string{"herdfs.namenode.lost.storage.time": "1h"}, func(t *testing.T, w *ward) {
		w.join("dn1")
		w.Run("write /kept b1+9 replication=1\n write /gone b2+9 replication=1")
		w.kill("dn1")
		w.settle(ndbschema.Missing, ndbschema.Missing)
		w.Run("delete /gone")
		w.awaitReclaimed()
		w.condemned("dn1")

		w.pass(time.Hour)
		eventually(t, "the rows to go", func() bool {
			return len(rows(w.cluster, ndbschema.ReportedReplicas))+len(rows(w.cluster, ndbschema.Deletions)) == 0
		})
		w.Run("register dn1\n fullreport dn1 b1 length=9\n locations /kept -> length=9 b1@0+9:dn1 last=b1")
		w.settle()
	})
}

func TestALargeFileIsCheckedWhole(t *testing.T) {
	const blocks = 300 // more than a page
	c := newCluster(t, openStore(t, t.TempDir()))
	w := newWard(c, nil)
	w.join("dn1", "dn2")
	w.Run("write /f " + manyBlocks(blocks) + " replication=2\n heartbeat dn1 -> []\n heartbeat dn2 -> []\n setrep /f replication=1")
	w.settle()
	if got := len(rows(c, ndbschema.Deletions)); got != blocks {
		t.Errorf("%d replicas are condemned, want %d", got, blocks)
	}
	w.kill("dn1", "dn2")
	eventually(t, "every block to be missing", func() bool { return len(w.troubles()) == blocks })
}

func TestOffersForDeletedBlocksHoldUpNoCopy(t *testing.T) {
	w := newWard(newCluster(t, openStore(t, t.TempDir())), nil)
	w.join("dn1")
	w.Run("write /large " + manyBlocks(100) + " replication=2\n write /f x+9 replication=2")
	w.join("dn2")
	eventually(t, "all to be offered", func() bool { return len(rows(w.cluster, ndbschema.CopyOffers)) == 101 })
	w.await("heartbeat dn1 copying=3", "[transfer:b0>dn2]")
	w.Run("delete /large")
	w.awaitReclaimed()
	if got := w.Do("heartbeat dn1"); !strings.Contains(got, "transfer:x>dn2") {
		t.Errorf("the next heartbeat brought %s", got)
	}
}

func manyBlocks(n int) string {
	labels := make([]string, n)
	for i := range labels {
		labels[i] = fmt.Sprintf("b%d+1048576", i)
	}
	return strings.Join(labels, " ")
}

func TestOperatorsSeeDeadDatanodesAndLostBlocks(t *testing.T) {
	logs := t.TempDir()
	eachWard(t, map[string]string{"hadoop.log.dir": logs, "dfs.namenode.max-corrupt-file-blocks-returned": "1"}, func(t *testing.T, w *ward) {
		w.join("dn1")
		w.Run(`
			write /a/lost l1+1048576 l2+1 replication=1
			write "/b/new\nline" n1+1 replication=1
			write /deleted/f d1+1 replication=1
			delete /deleted recursive=true
			register dn2
			write /a/short s1+1 replication=2
			create /a/open replication=2
			addblock /a/open name=o1 -> o1@0+0:dn1,dn2
			corrupt /                -> []
		`)
		w.awaitReclaimed()
		w.kill("dn1")
		w.Run("register dn2 free=7")
		w.settle(ndbschema.Missing, ndbschema.Missing, ndbschema.Missing, ndbschema.LastCopy)
		w.Run(`
			datanodes LIVE              -> [dn2:7]
			datanodes LIVE volumes=true -> [DS-dn2:7]
			datanodes DEAD              -> [dn1:1099511627776]
			corrupt /a                  -> [/a/lost /a/lost]
			ask metaSave filename:'../report' -> HadoopIllegalArgumentException
			ask metaSave filename:'report'
		`)
		w.await("ask getFsReplicatedBlockStats",
			"low_redundancy:1 corrupt_blocks:0 missing_blocks:3 missing_repl_one_blocks:3 blocks_in_future:0 pending_deletion_blocks:1 highest_prio_low_redundancy_blocks:1")
		if got := w.Do("corrupt /"); got != "[/a/lost /a/lost /b/new\nline]" {
			t.Errorf("the lost blocks are %q", got)
		}
		report, err := os.ReadFile(filepath.Join(logs, "report"))
		must(t, err)
		for _, want := range []string{"Dead Datanodes: 1\n", "reconstruction: 1\n/a/short: blk_", "currently missing: 3\n", `/b/new\nline: blk_`} {
			if !strings.Contains(string(report), want) {
				t.Errorf("the report lacks %q:\n%s", want, report)
			}
		}
	})
}
