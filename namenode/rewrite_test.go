package namenode

import (
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"herdfs/internal/script"
	"herdfs/ndbschema"
)

func TestStaleReplicasGoOnceTheBlockIsWhole(t *testing.T) {
	const dropDN2 = "newstamp b1\n pipeline b1 nodes=dn1 length=9\n"
	for name, test := range map[string]struct{ restamp, finish string }{
		"close": {openFile + dropDN2, "report dn1 RECEIVED b1 length=9\n complete /f last=b1 length=9"},
		"further blocks": {openFile + dropDN2, `
			report dn1 RECEIVED b1 length=9
			addblock /f previous=b1 length=9 name=b2 -> b2@9+0:dn1,dn2
			addblock /f previous=b2 length=9 name=b3 -> b3@18+0:dn1,dn2`},
		"recovery": {openFile + "recover /f -> false\n recoveries dn1 -> b1:dn1,dn2", "recovered b1 nodes=dn1 length=9"},
		"truncate": {oneFile + "truncate /f length=4 -> false\n recoveries dn1 -> b1:dn1,dn2:truncate=4", "recovered b1 nodes=dn1 length=4"},
	} {
		t.Run(name, func(t *testing.T) {
			eachCluster(t, func(t *testing.T, c *cluster) {
				s := c.session()
				s.Run(test.restamp)
				if early := rows(c, ndbschema.Deletions); len(early) > 0 {
					t.Errorf("%+v was condemned while the block had no sound replica", early[0])
				}
				s.Run(test.finish)
				awaitOrders(t, s, "dn2", "[invalidate:b1/previous]")
				if condemned := rows(c, ndbschema.Deletions); len(condemned) != 1 {
					t.Errorf("%d replicas are condemned, want 1", len(condemned))
				}
			})
		})
	}
}

func TestANodeRejoinsOnlyOnceItsStaleReplicaIsGone(t *testing.T) {
	eachCluster(t, func(_ *testing.T, c *cluster) {
		c.session().Run(oneFile + `
			append /f -> size=9 b1@0+9:dn1,dn2
			newstamp b1
			pipeline b1 nodes=dn1 length=9
			moredatanodes /f b1 nodes=dn1 -> dn1,dn2
			report dn1 RECEIVED b1 length=10
			complete /f last=b1 length=10

			append /f                     -> size=10 b1@0+10:dn1
			moredatanodes /f b1 nodes=dn1 -> dn1
			report dn2 DELETED b1
			moredatanodes /f b1 nodes=dn1 -> dn1,dn2
		`)
	})
}

func TestLateReportsDoNotUndoANewStamp(t *testing.T) {
	eachCluster(t, func(_ *testing.T, c *cluster) {
		c.session().Run(openFile + `
			# The file is closed on dn1's report, and opened again before dn2's.
			report dn1 RECEIVED b1 length=9
			complete /f last=b1 length=9
			append /f    -> size=9 b1@0+9:dn1,dn2
			newstamp b1
			pipeline b1 nodes=dn1,dn2 length=9
			report dn2 RECEIVED b1 length=9 stamp=previous
			report dn1 DELETED b1 stamp=previous
			locations /f -> length=0 b1@0+9:dn1,dn2 last=b1 incomplete open

			recover /f     -> false
			recoveries dn1 -> b1:dn1,dn2
			recovered b1 nodes=dn1,dn2 length=12
			report dn2 RECEIVING b1 stamp=previous
			locations /f   -> length=12 b1@0+12:dn1,dn2 last=b1

			# Once a datanode has caught up, it is believed again.
			report dn2 RECEIVED b1 length=12
			fullreport dn2 b1 length=9 stamp=previous
			locations /f   -> length=12 b1@0+12:dn1 last=b1
		`)
	})
}

func TestAppendUsesOnlySoundReplicas(t *testing.T) {
	eachCluster(t, func(_ *testing.T, c *cluster) {
		s := c.session()
		s.Run(`
			register dn1
			register dn2
			register dn3
			write /f b1+9
			write /g g1+9
			badblock b1 dn2
			report dn3 RECEIVED b1 length=8
			append /f    -> size=9 b1@0+9:dn1
			locations /f -> length=0 b1@0+9:dn1 last=b1 incomplete open
		`)
		c.advance(time.Hour)
		s.Run("append /g -> IOException: append: the last block of /g\n register dn2\n append /g -> size=9 g1@0+9:dn2")
	})
}

// colinmarc/hdfs appends under the stamp that the block already has.
func TestAppendsWithoutANewStamp(t *testing.T) {
	eachCluster(t, func(_ *testing.T, c *cluster) {
		s := c.session()
		s.Run(oneFile + `
			# dn2's reports are one append behind, and then two.
			append /f -> size=9 b1@0+9:dn1,dn2
			report dn1 RECEIVED b1 length=10
			complete /f last=b1 length=10
			append /f -> size=10 b1@0+10:dn1,dn2
			report dn1 RECEIVED b1 length=11
			complete /f last=b1 length=11
			report dn2 RECEIVED b1 length=10
			locations /f -> length=11 b1@0+11:dn1 last=b1
			append /f    -> size=11 b1@0+11:dn1,dn2
			report dn2 RECEIVED b1 length=11
			complete /f last=b1 length=11
			locations /f -> length=11 b1@0+11:dn1,dn2 last=b1
		`)
		c.advance(time.Hour)
		s.Run(`
			# A node that misses an append is as good as any, until bytes are added.
			register dn1
			append /f      -> size=11 b1@0+11:dn1
			register dn2
			locations /f   -> length=0 b1@0+11:dn1,dn2 last=b1 incomplete open
			complete /f last=b1 length=11
			locations /f   -> length=11 b1@0+11:dn1,dn2 last=b1
		`)
		c.advance(time.Hour)
		s.Run(`
			register dn1
			append /f      -> size=11 b1@0+11:dn1
			report dn1 RECEIVED b1 length=12
			complete /f last=b1 length=12
			register dn2
			fullreport dn2 b1 length=11
			append /f      -> size=12 b1@0+12:dn1
		`)
	})
}

func TestLengthsThatWouldOverflowAQuota(t *testing.T) {
	eachCluster(t, func(_ *testing.T, c *cluster) {
		c.session().Run(openFile + `
			create /g blocksize=4611686018427387904             -> IOException: Specified block size 4611686018427387904 is more
			fsync /f length=4611686018427387904                 -> IOException: Block
			addblock /f previous=b1 length=4611686018427387904  -> IOException: Block
			complete /f last=b1 length=4611686018427387904      -> IOException: Block
			newstamp b1
			pipeline b1 nodes=dn1 length=4611686018427387904    -> IOException: Block
			stat /f -> file 644 super:supergroup size=0 replication=2
		`)
	})
}

func TestPipelinesThatAreRefused(t *testing.T) {
	eachCluster(t, func(_ *testing.T, c *cluster) {
		c.session().Run(openFile + `
			pipeline b1 nodes=dn1 stamp=1 -> IOException: Cannot update block
			newstamp b1
			pipeline b1                   -> IOException: Cannot update block
			pipeline b1 nodes=dn1,dn9     -> IOException: there is no datanode "dn9"
			moredatanodes /f b1 nodes=dn1 count=4294967295 -> dn1,dn2
			locations /f                  -> length=0 b1@0+0:dn1,dn2 last=b1 incomplete open
		`)
	})
}

// Each call goes to one namenode, and again to another that has heard from no datanode.
func TestResentWrites(t *testing.T) {
	eachCluster(t, func(_ *testing.T, c *cluster) {
		peers := c.peers(2, nil)
		first, second := peers[0], peers[1]
		first.Run("register dn1\n write /f b1+1048576 replication=1\n write /g g1+9 replication=1")
		twice := func(line string) {
			first.Run(line)
			second.follow(first)
			second.Run(line)
		}
		twice("append /f call=1 -> size=1048576")
		twice("complete /f")
		twice("append /f call=2 -> size=1048576")
		twice("addblock /f name=b2 -> b2@1048576+0:dn1")
		first.Run("newstamp b2")
		twice("pipeline b2 nodes=dn1 length=5 call=3")
		twice("recover /f holder=other call=4 -> false")
		first.Run("recoveries dn1 -> b2:dn1")
		twice("recovered b2 nodes=dn1 length=7")
		twice("concat /f /g call=5")
		twice("truncate /f length=1048583 call=6 -> true")

		// Late copies undo nothing.
		first.Run("append /f holder=third -> size=1048583 b2@1048576+7:dn1")
		second.Run(`
			recover /f holder=other call=4    -> false
			truncate /f length=1048583 call=6 -> true
			append /f call=2                  -> LeaseExpiredException
			complete /f last=b2 length=7 holder=third
		`)
	})
}

func TestRacingAppendsHaveOneWinner(t *testing.T) {
	eachCluster(t, func(t *testing.T, c *cluster) {
		var wins [10]atomic.Int32
		next := c.rotation(2)
		setup := script.NewSession(t, next())
		setup.Run("register dn1")
		for round := range wins {
			setup.Run(fmt.Sprintf("write /%d b%[1]d+9 replication=1", round))
		}
		inParallel(t, 6, next, func(worker int, s *script.Session) {
			for round := range wins {
				switch got := s.Do(fmt.Sprintf("append /%d holder=w%d", round, worker)); {
				case strings.HasPrefix(got, "size=9"):
					wins[round].Add(1)
				case !strings.HasPrefix(got, "AlreadyBeingCreatedException"):
					t.Errorf("round %d: %s", round, got)
				}
			}
		})
		for round := range wins {
			if n := wins[round].Load(); n != 1 {
				t.Errorf("round %d had %d winners", round, n)
			}
		}
	})
}

// A file changes on one namenode while another serves a reader, and stores a datanode's
// reports. No answer may show a block without its replica.
func TestReadersAndReportsDuringRewrites(t *testing.T) {
	const rounds = 11
	eachCluster(t, func(t *testing.T, c *cluster) {
		peers := c.peers(2, nil)
		owner, others := registerWithAll(t, "dn1", peers)
		owner.Run("write /f f+9 replication=1")
		for i := range rounds {
			owner.Run(fmt.Sprintf("write /%d b%[1]d+9 c%[1]d+9 replication=1", i))
		}
		writer := others[0]
		writer.follow(owner)
		var done atomic.Bool
		go func() {
			defer done.Store(true)
			for i := range rounds {
				writer.Run(fmt.Sprintf("concat /f /%d\n truncate /f length=%d", i, 18+9*i))
				writer.Do("append /f")
				writer.Run(fmt.Sprintf("complete /f last=b%d length=9", i))
			}
		}()
		for i := 0; !done.Load(); i++ {
			owner.Run(fmt.Sprintf("report dn1 RECEIVED b%d length=9", i%rounds))
			if got := owner.Do("locations /f"); !strings.HasPrefix(got, "length=") || strings.Count(got, "@") != strings.Count(got, "+9:dn1 ") {
				t.Errorf("a reader saw %s", got)
			}
		}
		owner.Run(fmt.Sprintf("stat /f -> file 644 super:supergroup size=%d replication=1", 9+9*rounds))
	})
}
