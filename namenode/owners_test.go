package namenode

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"herdfs/dal"
	"herdfs/internal/ndbrules"
	"herdfs/ndbschema"
)

// claim returns the epoch under which p tells a datanode to obey it, or 0.
func (p *peer) claim(t *testing.T, node string) int64 {
	t.Helper()
	state, txid, _ := strings.Cut(p.Do("role "+node+" txid=true"), " ")
	epoch, err := strconv.ParseInt(txid, 10, 64)
	must(t, err)
	if (state == "active") != (epoch > 0) {
		t.Fatalf("%s is told %s %d", node, state, epoch)
	}
	return epoch
}

// registerWithAll registers a datanode, and returns its owner and the other peers.
func registerWithAll(t *testing.T, node string, peers []*peer) (owner *peer, others []*peer) {
	t.Helper()
	for _, p := range peers {
		p.Run("register " + node)
	}
	for _, p := range peers {
		if p.claim(t, node) == 0 {
			others = append(others, p)
		} else {
			owner = p
		}
	}
	if len(others) != len(peers)-1 {
		t.Fatalf("%s has %d owners", node, len(peers)-len(others))
	}
	return owner, others
}

// writeBlock leaves /f open, with the block b1 on dn1, and known to all the sessions.
func writeBlock(writer *peer, all []*peer) {
	writer.Run("create /f replication=1\n addblock /f name=b1 -> b1@0+0:dn1")
	for _, p := range all {
		p.follow(writer)
	}
}

func TestDatanodesAreSpreadOverOwners(t *testing.T) {
	eachCluster(t, func(t *testing.T, c *cluster) {
		peers, owners := c.peers(2, nil), map[*peer]bool{}
		for i := 0; len(owners) < len(peers); i++ {
			if i == 40 {
				t.Fatal("one namenode owns every datanode")
			}
			owner, _ := registerWithAll(t, fmt.Sprint("dn", i), peers)
			owners[owner] = true
		}
	})
}

func TestOnlyTheOwnerStoresReportsAndGivesOrders(t *testing.T) {
	eachCluster(t, func(t *testing.T, c *cluster) {
		peers := c.peers(2, nil)
		owner, others := registerWithAll(t, "dn1", peers)
		other := others[0]
		writeBlock(other, peers)
		other.Run("heartbeat dn1 lease=true -> []\n report dn1 RECEIVED b1 length=9\n fullreport dn1 b1 length=9")
		if stored := rows(c, ndbschema.ReportedReplicas); len(stored) > 0 {
			t.Errorf("a namenode that is not the owner stored %+v", stored[0])
		}
		owner.Run("heartbeat dn1 lease=true -> [lease]\n report dn1 RECEIVED b1 length=9")
		other.Run("complete /f last=b1 length=9\n delete /f")
		awaitOrders(t, owner.Session, "dn1", "[invalidate:b1]")
		other.Run("heartbeat dn1 -> []")
	})
}

func TestADeadOwnersDatanodeIsHandedOver(t *testing.T) {
	eachCluster(t, func(t *testing.T, c *cluster) {
		owner := c.peers(1, mortal)[0]
		owner.Run("register dn1\n heartbeat dn1 lease=true -> [lease]")
		writeBlock(owner, nil)
		owner.Run("report dn1 RECEIVED b1 length=9\n complete /f last=b1 length=9\n delete /f")
		awaitOrders(t, owner.Session, "dn1", "[invalidate:b1]") // which is lost
		epoch := owner.claim(t, "dn1")

		owner.cut.Store(true)
		heir := c.peers(1, nil)[0]
		heir.follow(owner)
		c.advance(-time.Hour)
		heir.Run("register dn1")
		eventually(t, "a claim that outbids the last", func() bool { return heir.claim(t, "dn1") > epoch })
		eventually(t, "the order to be given again", func() bool {
			deletion := rows(c, ndbschema.Deletions)[0]
			return deletion.OrderedIn > epoch
		})

		// The old owner comes back believing that nothing has changed.
		owner.cut.Store(false)
		owner.Run("report dn1 DELETED b1")
		if left := rows(c, ndbschema.Deletions); len(left) != 1 {
			t.Error("the old owner stored a report")
		}
		heir.Run("fullreport dn1")
		if left := rows(c, ndbschema.Deletions); len(left) != 0 {
			t.Error("the new owner did not store a report")
		}
	})
}

func TestAnOwnerThatReturnsAsksForAFullReport(t *testing.T) {
	eachCluster(t, func(t *testing.T, c *cluster) {
		peers := c.peers(2, map[string]string{"dfs.heartbeat.interval": "10ms"})
		owner, others := registerWithAll(t, "dn1", peers)
		other := others[0]
		owner.Run("heartbeat dn1 lease=true -> [lease]")
		first := owner.claim(t, "dn1")

		// The datanode loses its way to the owner alone.
		c.advance(time.Minute)
		var second int64
		eventually(t, "the other to take over", func() bool {
			second = other.claim(t, "dn1")
			return second > first
		})

		owner.Run("heartbeat dn1 -> [register]\n register dn1\n heartbeat dn1 lease=true -> [lease]")
		if third := owner.claim(t, "dn1"); third <= second || other.claim(t, "dn1") != 0 {
			t.Errorf("the epochs are %d, %d and %d, and the last must be the only claim", first, second, third)
		}
	})
}

func TestADatanodeThatRegistersAndFallsSilentIsReleased(t *testing.T) {
	eachCluster(t, func(t *testing.T, c *cluster) {
		owner, others := registerWithAll(t, "dn1", c.peers(2, map[string]string{"dfs.heartbeat.interval": "10ms"}))
		owner.Run("register dn1 heartbeat=false")
		c.advance(time.Minute)
		eventually(t, "the other to take over", func() bool { return others[0].claim(t, "dn1") > 0 })
	})
}

func TestANewOwnerAsksAgainForAFullReportThatItDropped(t *testing.T) {
	eachCluster(t, func(t *testing.T, c *cluster) {
		owner, others := registerWithAll(t, "dn1", c.peers(2, nil))
		others[0].Run("fullreport dn1")
		must(t, owner.Close())
		awaitOrders(t, others[0].Session, "dn1", "[register]")
	})
}

func TestAFileClosesWhileItsDatanodeHasNoOwner(t *testing.T) {
	eachCluster(t, func(t *testing.T, c *cluster) {
		peers := c.peers(2, map[string]string{"herdfs.namenode.report.wait": "1h"})
		owner, others := registerWithAll(t, "dn1", peers)
		other := others[0]
		writeBlock(other, peers)
		other.Run(`
			report dn1 RECEIVED b1 length=9
			complete /f last=b1 length=9
			locations /f -> length=9 b1@0+9:dn1 last=b1
		`)
		// An owner that is behind with its reports does not undo that.
		owner.Run("report dn1 RECEIVING b1\n locations /f -> length=9 b1@0+9:dn1 last=b1")
	})
}

func TestAnOverheardReplicaIsNotBroughtBack(t *testing.T) {
	eachCluster(t, func(t *testing.T, c *cluster) {
		peers := c.peers(2, nil)
		owner, others := registerWithAll(t, "dn1", peers)
		writeBlock(owner, peers)
		others[0].Run("report dn1 RECEIVED b1 length=9")
		owner.Run("report dn1 DELETED b1")
		others[0].Run("complete /f last=b1 length=9 -> false\n complete /f last=b1 length=9 -> false")
	})
}

func TestReadersAreSentToDatanodesThatOnlyOthersKnow(t *testing.T) {
	eachCluster(t, func(_ *testing.T, c *cluster) {
		peers := c.peers(2, nil)
		peers[0].Run(oneFile)
		peers[1].follow(peers[0])
		peers[1].Run("locations /f -> length=9 b1@0+9:dn1,dn2 last=b1")
	})
}

func TestADatanodeIsNotSilentWhileItsReportIsStored(t *testing.T) {
	c := newCluster(t, ndbrules.New(1, ndbrules.Options{}))
	p := c.peers(1, nil)[0]
	p.Run("register dn1")
	storing, stored := make(chan struct{}), make(chan struct{})
	p.trap.Store(new(func(steps []dal.Step) {
		if slices.ContainsFunc(steps, func(s dal.Step) bool {
			return strings.HasPrefix(string(s.Range.Prefix), string(ndbschema.BucketHashes.Layout().Prefix()))
		}) {
			p.trap.Store(nil)
			close(storing)
			<-stored
		}
	}))
	wait := p.meanwhile("fullreport dn1")
	<-storing
	c.advance(time.Hour)
	close(stored)
	wait()
	p.Run("heartbeat dn1 -> []")
}
