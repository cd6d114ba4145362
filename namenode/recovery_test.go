package namenode

import (
	"fmt"
	"sync"
	"testing"
	"time"

	"herdfs/internal/script"
	"herdfs/ndbschema"
)

// openFile leaves /f open, with the block b1 on its way to dn1 and dn2.
const openFile = `
	register dn1
	register dn2
	create /f replication=2
	addblock /f name=b1 -> b1@0+0:dn1,dn2
`

func TestLeaseLapses(t *testing.T) {
	eachCluster(t, func(_ *testing.T, c *cluster) {
		s := c.session()
		s.Run(openFile + `
			create /kept holder=alive
			create /left
			write /whole w1+5 w2+5 replication=2
			append /whole -> size=10 w2@5+5:dn1,dn2
			report dn1 DELETED w2
			complete /whole last=w2 length=5
			append /whole newblock=true -> size=10 w2@0+5:
			create /unused replication=1
			addblock /unused name=u1 exclude=dn2 -> u1@0+0:dn1
			report dn1 DELETED u1
		`)
		for range 4 {
			c.advance(30 * time.Second)
			s.Run("renew holder=alive")
		}
		s.Run(`
			create /kept holder=other             -> AlreadyBeingCreatedException
			complete /kept holder=alive
			create /left                          -> AlreadyBeingCreatedException
			create /left holder=other             -> FileAlreadyExistsException
			closed /left                          -> true
			fsync /left                           -> LeaseExpiredException
			truncate /whole length=5 holder=other -> true
			append /unused holder=other           -> size=0

			append /f holder=other call=first     -> RecoveryInProgressException
			complete /f last=b1 length=9          -> LeaseExpiredException
			recoveries dn2                        -> b1:dn1,dn2
			recovered b1 nodes=dn1,dn2 length=9
			append /f holder=other call=first     -> RecoveryInProgressException
			append /f holder=other                -> size=9 b1@0+9:dn1,dn2
		`)
	})
}

func TestWritersHaveTimeToRenewAfterAnOutage(t *testing.T) {
	eachCluster(t, func(t *testing.T, c *cluster) {
		first := c.start(nil)
		script.NewSession(t, first.Addr()).Run("create /f")
		must(t, first.Close())
		c.advance(10 * time.Minute)
		s := c.session()
		s.Run("append /f holder=other -> AlreadyBeingCreatedException")
		c.advance(61 * time.Second)
		s.Run("append /f holder=other -> size=0")
	})
}

func TestLeaseExpires(t *testing.T) {
	eachCluster(t, func(t *testing.T, c *cluster) {
		s := c.peers(2, map[string]string{"dfs.namenode.lease-hard-limit-sec": "2"})[1]
		// Nothing expires in safe mode, so the live client is sure to renew in time.
		s.Run(openFile + "create /kept holder=alive\n create /d/left\n rename /d /e\n safemode ENTER")
		c.advance(time.Hour)
		s.Run("renew holder=alive\n register dn1\n register dn2\n closed /e/left -> false\n safemode LEAVE -> false")
		eventually(t, "the empty file to be closed", func() bool { return s.Do("closed /e/left") == "true" })
		s.Run(`
			recoveries dn1 dn2 -> b1:dn1,dn2
			fsync /f           -> LeaseExpiredException: Client (=writer) is not the lease owner (=HDFS_NameNode)
			recovered b1 nodes=dn1 length=9
			closed /f          -> true
			complete /kept holder=alive
		`)
	})
}

func TestRecoveryIsOrderedByThePrimarysOwner(t *testing.T) {
	eachCluster(t, func(t *testing.T, c *cluster) {
		peers := c.peers(2, nil)
		owner, others := registerWithAll(t, "dn1", peers)
		other := others[0]
		writeBlock(other, peers)
		other.Run("recover /f -> false")
		owner.Run("recoveries dn1 -> b1:dn1")
		other.follow(owner)
		other.Run(`
			heartbeat dn1 -> []
			recovered b1 nodes=dn1 length=9
			truncate /f length=4 -> false
		`)
		owner.follow(other)
		owner.Run(`
			recoveries dn1 -> b1:dn1:truncate=4
			recovered b1 nodes=dn1 length=4
			locations /f   -> length=4 b1@0+4:dn1 last=b1
		`)
	})
}

// Every holder asks its own owner for work at once, and only one becomes the primary.
func TestARecoveryHasOnePrimary(t *testing.T) {
	eachCluster(t, func(t *testing.T, c *cluster) {
		peers, nodes := c.peers(3, nil), []string{"dn1", "dn2", "dn3", "dn4", "dn5"}
		owners := map[string]*peer{}
		for _, node := range nodes {
			owners[node], _ = registerWithAll(t, node, peers)
		}
		peers[0].Run("create /f replication=5\n addblock /f name=b1 -> b1@0+0:dn1,dn2,dn3,dn4,dn5")
		sessions := map[string]*script.Session{}
		for _, node := range nodes {
			sessions[node] = peers[0].Fork()
			sessions[node].Connect(owners[node].Addr())
		}
		peers[0].Run("recover /f -> false")
		primaries := make(chan string, 100)
		beatAll := func() bool {
			var beats sync.WaitGroup
			for node, s := range sessions {
				beats.Go(func() {
					if s.Do("heartbeat "+node) != "[]" {
						primaries <- node
					}
				})
			}
			beats.Wait()
			return len(primaries) > 0
		}
		eventually(t, "an order", beatAll)
		for range 10 {
			beatAll()
		}
		if len(primaries) != 1 {
			t.Fatalf("%d orders were given", len(primaries))
		}
		sessions[<-primaries].Run("recovered b1 nodes=dn1 length=9\n closed /f")
	})
}

func TestAFailedAttemptIsReplaced(t *testing.T) {
	beat := func(c *cluster, s *script.Session, seconds int, nodes ...string) {
		for range seconds / 10 {
			c.advance(10 * time.Second)
			for _, node := range nodes {
				s.Run("heartbeat " + node + " -> []")
			}
		}
	}
	for name, test := range map[string]struct {
		fail func(*cluster, *script.Session)
		heir string
	}{
		"the primary does not answer": {func(c *cluster, s *script.Session) { beat(c, s, 90, "dn1") }, "dn2"},
		"the primary is silent":       {func(c *cluster, _ *script.Session) { c.advance(31 * time.Second) }, "dn2"},
		"the primary restarts":        {func(_ *cluster, s *script.Session) { s.Run("register dn1 heartbeat=false") }, "dn1"},
		"no other holder comes":       {func(c *cluster, _ *script.Session) { c.advance(100 * time.Second) }, "dn1"},
	} {
		t.Run(name, func(t *testing.T) {
			eachCluster(t, func(_ *testing.T, c *cluster) {
				s := c.session()
				s.Run(openFile + "recover /f -> false\n recoveries dn1 -> b1:dn1,dn2\n heartbeat dn2 -> []")
				late := s.Fork()
				test.fail(c, s)
				s.Run("recoveries " + test.heir + " -> b1:dn1,dn2")
				late.Run("recovered b1 nodes=dn1 length=7 -> IOException: The recovery id")
				s.Run("recovered b1 nodes=dn1,dn2 length=9\n locations /f -> length=9 b1@0+9:dn1,dn2 last=b1")
			})
		})
	}
}

func TestRecoveryOutlivesItsNamenode(t *testing.T) {
	eachCluster(t, func(t *testing.T, c *cluster) {
		first := c.start(script.Settings())
		s := script.NewSession(t, first.Addr())
		s.Run(oneFile + "truncate /f length=4 -> false\n recoveries dn1 -> b1:dn1,dn2:truncate=4")
		must(t, first.Close())
		s.Connect(c.start(script.Settings()).Addr())
		s.Run(`
			register dn1 heartbeat=false
			recoveries dn1 -> b1:dn1,dn2:truncate=4
			recovered b1 nodes=dn1,dn2 length=4
			locations /f   -> length=4 b1@0+4:dn1,dn2 last=b1
		`)
	})
}

func TestRecoverySkipsSilentHoldersIfItCan(t *testing.T) {
	eachCluster(t, func(_ *testing.T, c *cluster) {
		s := c.session()
		s.Run("register dn1\n register dn2\n register dn3\n create /f\n addblock /f name=b1 -> b1@0+0:dn1,dn2,dn3")
		c.advance(time.Minute)
		s.Run("heartbeat dn2 -> []\n recover /f -> false\n recoveries dn1 -> b1:dn1,dn2")
	})
}

func TestOutcomesThatAreRefused(t *testing.T) {
	eachCluster(t, func(_ *testing.T, c *cluster) {
		c.session().Run(openFile + `
			newstamp b1
			recovered b1 nodes=dn1 length=9  -> IOException: The recovery id
			recover /f                       -> false
			recovered b1 nodes=dn1 length=9  -> IOException: The recovery id
			recoveries dn1                   -> b1:dn1,dn2
			recovered b1 length=9            -> IOException: Block
			recovered b1 nodes=dn1 length=-1 -> IOException: Block
			recovered b1 nodes=dn9 length=9  -> IOException: there is no datanode "dn9"
			abandon /f b1                    -> IOException: The last block of /f
			closed /f                        -> false
			delete /f
			recovered b1 nodes=dn1 length=9  -> IOException: Block
		`)
	})
}

// dn2 takes no part in these recoveries, and may have bytes that they did not find.
func TestADoubtfulRecoveryCondemnsNothing(t *testing.T) {
	for name, test := range map[string]struct{ flushed, outcome, locations string }{
		"empty":              {"9", "empty=true", "length=0"},
		"empty, as recorded": {"0", "empty=true", "length=0"},
		"short":              {"9", "nodes=dn1 length=4", "length=4 b1@0+4:dn1 last=b1"},
		"short, then opened again": {"9", `nodes=dn1 length=4
			report dn2 RECEIVING b1 stamp=previous
			append /f -> size=4 b1@0+4:dn1
			complete /f last=b1 length=4`, "length=4 b1@0+4:dn1 last=b1"},
	} {
		t.Run(name, func(t *testing.T) {
			eachCluster(t, func(t *testing.T, c *cluster) {
				c.session().Run(openFile + fmt.Sprintf(`
					fsync /f length=%s
					recover /f     -> false
					recoveries dn1 -> b1:dn1,dn2
					recovered b1 %s
					locations /f   -> %s
				`, test.flushed, test.outcome, test.locations))
				if condemned := rows(c, ndbschema.Deletions); len(condemned) > 0 {
					t.Errorf("%+v is condemned", condemned[0])
				}
			})
		})
	}
}

// A power cut can take every file of a block that was never synced.
func TestAFileIsClosedThoughEveryReplicaOfItsLastBlockHasGone(t *testing.T) {
	eachCluster(t, func(_ *testing.T, c *cluster) {
		c.session().Run(openFile + `
			fsync /f length=9
			report dn1 RECEIVING b1
			report dn2 RECEIVED b1 length=9
			report dn1 DELETED b1
			report dn2 DELETED b1
			recover /f     -> false
			recoveries dn1 -> b1:dn1,dn2
			recovered b1 empty=true
			closed /f      -> true

			create /late replication=1
			addblock /late name=b2 exclude=dn2 -> b2@0+0:dn1
			report dn1 DELETED b2
			fsync /late length=9
			recover /late -> true
		`)
	})
}
