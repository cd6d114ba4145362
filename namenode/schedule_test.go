package namenode

import (
	"fmt"
	"maps"
	"testing"
	"time"

	"herdfs/ndbschema"
)

func leaseLimit(n int, more map[string]string) map[string]string {
	settings := map[string]string{"dfs.namenode.max.full.block.report.leases": fmt.Sprint(n)}
	maps.Copy(settings, more)
	return settings
}

// ownedBy returns n datanodes that report to p alone, and so are its own.
func ownedBy(t *testing.T, p *peer, prefix string, n int) []reporter {
	nodes := make([]reporter, n)
	for i := range nodes {
		nodes[i] = newReporter(t, p.Node, fmt.Sprint(prefix, i))
	}
	return nodes
}

func (r reporter) awaitLease() (lease uint64) {
	r.t.Helper()
	eventually(r.t, "a lease", func() bool {
		lease = r.ask()
		return lease != 0
	})
	return lease
}

// finish ends a lease with a stock report.
func (r reporter) finish(lease uint64) { must(r.t, r.SendList(r.t.Context(), lease, r.Encode(nil))) }

func TestReportsAreLimitedAcrossNamenodesAndNoneStarves(t *testing.T) {
	const limit = 2
	eachCluster(t, func(t *testing.T, c *cluster) {
		peers := c.peers(3, leaseLimit(limit, nil))
		nodes := append(ownedBy(t, peers[0], "a", 4), ownedBy(t, peers[1], "b", 1)[0], ownedBy(t, peers[2], "c", 1)[0])
		leases, served := map[int]uint64{0: nodes[0].ask(), 4: nodes[4].ask()}, map[int]bool{}
		if leases[0] == 0 || leases[4] == 0 {
			t.Fatalf("an idle cluster's first heartbeats got the leases %v", leases)
		}
		// Each asks again as soon as it has reported, and the greediest always asks first.
		eventually(t, "every datanode to have a turn", func() bool {
			for i, node := range nodes {
				if lease := leases[i]; lease != 0 {
					node.finish(lease)
					delete(leases, i)
					served[i] = true
				}
				if lease := node.ask(); lease != 0 {
					leases[i] = lease
				}
				if len(leases) > limit {
					t.Fatalf("the leases %v are out at once", leases)
				}
			}
			return len(served) == len(nodes)
		})
	})
}

func TestLeasesComeBack(t *testing.T) {
	eachCluster(t, func(t *testing.T, c *cluster) {
		// No datanode is released for its silence.
		patient := leaseLimit(1, map[string]string{"dfs.heartbeat.interval": "1h"})
		survivor := c.peers(1, patient)[0]
		maps.Copy(patient, mortal)
		doomed := c.peers(1, patient)[0]
		here, there := ownedBy(t, survivor, "a", 3), ownedBy(t, doomed, "b", 1)[0]

		here[0].awaitLease()
		if here[1].ask() != 0 {
			t.Fatal("a second lease was granted")
		}
		c.advance(6 * time.Minute) // The holder has died.
		here[1].finish(here[1].awaitLease())

		there.awaitLease()
		if here[2].ask() != 0 {
			t.Fatal("a second lease was granted on another namenode")
		}
		doomed.cut.Store(true)
		here[2].finish(here[2].awaitLease())
		eventually(t, "only the survivor's spare permit to be held", func() bool {
			left := rows(c, ndbschema.ReportPermits)
			return len(left) == 1 && left[0].Wanted == 0 && left[0].Held == 1
		})
	})
}

func TestASparePermitIsGivenUp(t *testing.T) {
	eachCluster(t, func(t *testing.T, c *cluster) {
		peers := c.peers(2, leaseLimit(2, nil))
		nodes := ownedBy(t, peers[0], "a", 2)
		nodes[0].finish(nodes[0].awaitLease())
		eventually(t, "each namenode to hold a spare", func() bool {
			held := rows(c, ndbschema.ReportPermits)
			return len(held) == 2 && held[0].Wanted+held[1].Wanted == 0
		})
		nodes[0].awaitLease()
		nodes[1].awaitLease()
	})
}

func TestADatanodeThatStopsAskingLosesItsPlace(t *testing.T) {
	eachCluster(t, func(t *testing.T, c *cluster) {
		nodes := ownedBy(t, c.peers(1, leaseLimit(1, nil))[0], "a", 3)
		lease := nodes[0].ask()
		nodes[1].ask()
		nodes[0].finish(lease)
		if nodes[2].ask() != 0 {
			t.Error("a datanode jumped the queue")
		}
		c.advance(time.Minute)
		nodes[2].awaitLease()
	})
}
