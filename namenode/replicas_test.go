package namenode

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"herdfs/dal"
	"herdfs/internal/script"
	"herdfs/ndbschema"
)

// oneFile leaves /f closed, with the block b1 on dn1 and dn2.
const oneFile = `
	register dn1
	register dn2
	create /f replication=2
	addblock /f name=b1 -> b1@0+0:dn1,dn2
	report dn1 RECEIVED b1 length=9
	report dn2 RECEIVED b1 length=9
	complete /f last=b1 length=9
`

// awaitOrders sends heartbeats until one brings commands, and checks those.
func awaitOrders(t *testing.T, s *script.Session, node, want string) {
	t.Helper()
	var got string
	eventually(t, "orders for "+node, func() bool {
		got = s.Do("heartbeat " + node)
		return got != "[]"
	})
	if got != want {
		t.Errorf("%s was told %s, want %s", node, got, want)
	}
}

func TestEveryWayOfLosingAFileFreesItsReplicas(t *testing.T) {
	for name, change := range map[string]string{
		"delete":      "delete /f",
		"subtree":     "mkdirs /a/b\n rename /f /a/b\n delete /a recursive=true",
		"overwrite":   "touch /f overwrite=true",
		"rename over": "touch /g\n rename2 /g /f overwrite=true",
	} {
		t.Run(name, func(t *testing.T) {
			eachCluster(t, func(t *testing.T, c *cluster) {
				s := c.session()
				s.Run(oneFile + change)
				for _, node := range []string{"dn1", "dn2"} {
					awaitOrders(t, s, node, "[invalidate:b1]")
					s.Run("report " + node + " DELETED b1")
				}
				if left := len(rows(c, ndbschema.Deletions)) + len(rows(c, ndbschema.ReportedReplicas)); left != 0 {
					t.Errorf("%d rows are left", left)
				}
			})
		})
	}
}

func TestSafeModeHoldsBackOrders(t *testing.T) {
	eachCluster(t, func(t *testing.T, c *cluster) {
		first := c.start(nil)
		s := script.NewSession(t, first.Addr())
		s.Run(oneFile + "delete /f")
		awaitOrders(t, s, "dn1", "[invalidate:b1]")
		s.Run("safemode ENTER")
		must(t, first.Close())

		// A new owner would give the order again at once.
		p := c.peers(1, nil)[0]
		s.Connect(p.Addr())
		looked := make(chan struct{}, 1)
		p.trap.Store(new(func(steps []dal.Step) {
			if slices.ContainsFunc(steps, func(s dal.Step) bool {
				return len(s.Keys) == 0 && s.Range.Prefix.Table() == ndbschema.Deletions.Layout().ID
			}) {
				select {
				case looked <- struct{}{}:
				default:
				}
			}
		}))
		// Taking on each datanode starts a round, and the second follows the first.
		for _, node := range []string{"dn1", "dn2"} {
			s.Run("register " + node)
			eventually(t, "a look at the queue", func() bool {
				s.Run("heartbeat " + node + " -> []")
				return len(looked) > 0
			})
			<-looked
		}
		s.Run("heartbeat dn1 -> []\n safemode LEAVE -> false")
		awaitOrders(t, s, "dn1", "[invalidate:b1]")
	})
}

func TestOrdersAreRepeatedUntilTheReplicaIsGone(t *testing.T) {
	eachCluster(t, func(t *testing.T, c *cluster) {
		s := c.session()
		s.Run(`
			register dn1
			register dn2
			create /f replication=2
			addblock /f name=b1 -> b1@0+0:dn1,dn2
			abandon /f b1
		`)
		awaitOrders(t, s, "dn1", "[invalidate:b1]")
		awaitOrders(t, s, "dn2", "[invalidate:b1]")

		// The order came before the replica, which has another stamp by now.
		s.Run("report dn1 RECEIVED b1 stamp=2")
		awaitOrders(t, s, "dn1", "[invalidate:b1/2]")

		// dn1 ignores that too. dn2 never had the block, and is given up on.
		c.advance(2 * time.Hour)
		s.Run("heartbeat dn1 -> [register]\n register dn1\n register dn2")
		awaitOrders(t, s, "dn1", "[invalidate:b1/2]")
		eventually(t, "dn2 to be given up on", func() bool { return len(rows(c, ndbschema.Deletions)) == 1 })
		s.Run("fullreport dn1")
		if left := rows(c, ndbschema.Deletions); len(left) != 0 {
			t.Errorf("still queued: %+v", left[0])
		}
	})
}

func TestReports(t *testing.T) {
	eachCluster(t, func(t *testing.T, c *cluster) {
		s := c.session()
		s.Run(oneFile + `
			# A full report says what is missing, and what has come back.
			fullreport dn1 777 length=9
			locations /f -> length=9 b1@0+9:dn2 last=b1
			fullreport dn1 777 b1 99999999999 length=9
			locations /f -> length=9 b1@0+9:dn1,dn2 last=b1

			# A replica of another stamp or length is not the block.
			report dn1 RECEIVED b1 length=9 stamp=-1
			locations /f -> length=9 b1@0+9:dn2 last=b1
			fullreport dn2 b1 length=8
			locations /f -> length=9 b1@0+9:dn2:corrupt last=b1
			report dn1 RECEIVED b1 length=9
			report dn2 DELETED b1
			locations /f -> length=9 b1@0+9:dn1 last=b1

			# A complaint stands until the replica is replaced.
			badblock b1 dn1 stamp=-1
			locations /f -> length=9 b1@0+9:dn1 last=b1
			badblock b1 dn1
			report dn1 RECEIVED b1 length=9
			locations /f -> length=9 b1@0+9:dn1:corrupt last=b1
			report dn1 DELETED b1
			report dn1 RECEIVED b1 length=9

			# A replica moves to another volume, and then that volume fails.
			heartbeat dn1 volume=2 -> []
			report dn1 RECEIVED b1 length=9 volume=2
			report dn1 DELETED b1
			locations /f -> length=9 b1@0+9:dn1 last=b1
			heartbeat dn1 -> []
			locations /f -> length=9 b1@0+9: last=b1
		`)
		if condemned := rows(c, ndbschema.Deletions); len(condemned) > 0 {
			t.Errorf("a report condemned %+v", condemned[0])
		}
		if reported := rows(c, ndbschema.ReportedReplicas); len(reported) != 3 {
			t.Errorf("%d replicas are recorded, want b1 and the two unknown ones", len(reported))
		}
	})
}

func TestRestartKeepsLocationsAndIssuesNoIDTwice(t *testing.T) {
	eachCluster(t, func(t *testing.T, c *cluster) {
		first := c.start(script.Settings())
		s := script.NewSession(t, first.Addr())
		s.Run(oneFile + "create /open replication=2")
		must(t, first.Close())

		s.Connect(c.start(script.Settings()).Addr())
		s.Run(`
			locations /f           -> length=9 b1@0+9:dn1,dn2 last=b1
			heartbeat dn1          -> [register]
			report dn1 DELETED b1  -> IOException: datanode "dn1" is not registered
			register dn1
			addblock /open         -> NotReplicatedYetException
			register dn2
			addblock /open name=b2 -> b2@0+0:dn1,dn2
			touch /g
		`)
	})
}

func TestSilentDatanodes(t *testing.T) {
	eachCluster(t, func(_ *testing.T, c *cluster) {
		s := c.session()
		s.Run(oneFile + "create /g\n create /h")
		c.advance(time.Minute)
		s.Run(`
			heartbeat dn1       -> []
			addblock /g name=g1 -> g1@0+0:dn1
			locations /f        -> length=9 b1@0+9:dn1,dn2 last=b1
		`)
		c.advance(10 * time.Minute)
		s.Run(`
			heartbeat dn1 free=1000 -> []
			locations /f            -> length=9 b1@0+9:dn1 last=b1
			addblock /h             -> IOException: The block could only be written to 0 of the 1
			heartbeat dn2           -> [register]
			register dn2
			locations /f            -> length=9 b1@0+9:dn1,dn2 last=b1
			register dn3 cluster=other -> UnregisteredNodeException: datanode "dn3" is of cluster "other"
		`)
	})
}

func TestCompleteWaitsForTheReport(t *testing.T) {
	eachCluster(t, func(t *testing.T, c *cluster) {
		addr := c.start(map[string]string{"herdfs.namenode.report.wait": "10m"}).Addr()
		writer := script.NewSession(t, addr)
		writer.Run("register dn1\n create /f replication=1\n addblock /f name=b1 -> b1@0+0:dn1")
		datanode := writer.Fork()

		var closing sync.WaitGroup
		closing.Go(func() { writer.Run("complete /f last=b1 length=9 -> true") })
		eventually(t, "the length to be committed", func() bool { return strings.Contains(datanode.Do("stat /f"), "size=9") })
		datanode.Run("closed /f -> false\n report dn1 RECEIVED b1 length=9")
		closing.Wait()
	})
}

func TestReplicasArePlacedByRack(t *testing.T) {
	table := filepath.Join(t.TempDir(), "racks")
	must(t, os.WriteFile(table, []byte("a1 /a\na2 /a\na3 /a\nb1 /b\nb2 /b\nb3 /b\n"), 0o600))
	eachCluster(t, func(t *testing.T, c *cluster) {
		s := script.NewSession(t, c.start(map[string]string{"net.topology.table.file.name": table}).Addr())
		s.Run("register a1\n register a2\n register a3\n register b1\n register b2\n register b3")
		for i := range 30 {
			s.Run(fmt.Sprintf("create /%d", i))
			_, nodes, _ := strings.Cut(s.Do(fmt.Sprintf("addblock /%d name=x", i)), ":")
			if a, b := strings.Count(nodes, "a"), strings.Count(nodes, "b"); a+b != 3 || a == 0 || b == 0 {
				t.Errorf("a block went to %s", nodes)
			}
		}
	})
}
