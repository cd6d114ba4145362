package namenode

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"herdfs/dal"
	"herdfs/internal/script"
	"herdfs/namenode/internal/ids"
	"herdfs/ndbschema"
)

// A hostFile is an include or exclude file.
type hostFile string

func newHostFile(t *testing.T) hostFile {
	f := hostFile(filepath.Join(t.TempDir(), "hosts"))
	f.write(t, "")
	return f
}

func (f hostFile) write(t *testing.T, text string) {
	must(t, os.WriteFile(string(f), []byte(text), 0o600))
}

func address(node string) string { return fmt.Sprint("127.0.0.1:", script.Port(node)) }

// inTime is eventually, with the clock running fast. A survey that the clock has jumped over
// is followed by a rest as long as the jump.
func (w *ward) inTime(what string, holds func() bool) {
	w.t.Helper()
	eventually(w.t, what, func() bool {
		w.pass(100 * time.Millisecond)
		return holds()
	})
}

func (w *ward) states(kind, want string) {
	w.t.Helper()
	w.inTime(want, func() bool { return w.Do("datanodes "+kind+" states=true") == want })
}

// surveyed waits for a survey that is late enough to clear a storage, and finds a drain.
func (w *ward) surveyed(want ndbschema.Drain) {
	w.t.Helper()
	w.inTime(fmt.Sprintf("a survey to find %+v", want), func() bool {
		return slices.ContainsFunc(rows(w.cluster, ndbschema.Watches), func(watch *ndbschema.Watch) bool {
			return watch.Duty != ndbschema.Serve && watch.Last == want && watch.DueAt > watch.Since+10_000
		})
	})
}

func TestADatanodeIsDecommissioned(t *testing.T) {
	excluded := newHostFile(t)
	eachWard(t, map[string]string{"dfs.hosts.exclude": string(excluded)}, func(t *testing.T, w *ward) {
		defer excluded.write(t, "")
		w.join("dn1")
		w.Run("write /f b1+9 replication=1\n create /open replication=1\n addblock /open name=b2 -> b2@0+0:dn1\n report dn1 RECEIVING b2\n create /empty")
		w.join("dn2")
		excluded.write(t, address("dn1"))
		w.Run(`
			ask refreshNodes
			datanodes DECOMMISSIONING states=true  -> [dn1:DECOMMISSION_INPROGRESS]
			openfiles / type=BLOCKING_DECOMMISSION -> [/open:writer]
			create /new
			addblock /new name=b3                  -> b3@0+0:dn2
		`)
		w.ordered("dn1", "[transfer:b1>dn2]")
		w.surveyed(ndbschema.Drain{Replicas: 2, Needed: 2, Open: 1})
		w.Run("report dn2 RECEIVED b1 length=9")
		w.surveyed(ndbschema.Drain{Replicas: 2, Needed: 1, Open: 1})
		w.Run("datanodes LIVE states=true -> [dn1:DECOMMISSION_INPROGRESS dn2:NORMAL]")

		w.Run("report dn1 RECEIVED b2 length=9\n complete /open last=b2 length=9")
		w.ordered("dn1", "[transfer:b2>dn2]")
		// The copy does not count while its datanode may have lost it.
		w.Run("register dn2\n report dn2 RECEIVED b2 length=9")
		w.surveyed(ndbschema.Drain{Replicas: 2, Needed: 2})
		w.Run("fullreport dn2 b1 b2 length=9")
		w.states("LIVE", "[dn1:DECOMMISSIONED dn2:NORMAL]")
		w.condemned()

		// Called back, it leaves a replica too many.
		excluded.write(t, "")
		w.Run("heartbeat dn1 free=1 -> []\n ask refreshNodes\n datanodes LIVE states=true -> [dn1:NORMAL dn2:NORMAL]")
		eventually(t, "the surplus to go", func() bool { return len(rows(w.cluster, ndbschema.Deletions)) == 2 })
		w.condemned("dn1", "dn1")
	})
}

func TestADatanodeThatDiesWithALastCopyIsNotDecommissioned(t *testing.T) {
	excluded := newHostFile(t)
	eachWard(t, map[string]string{"dfs.hosts.exclude": string(excluded)}, func(t *testing.T, w *ward) {
		defer excluded.write(t, "")
		w.join("dn1")
		w.Run("write /f b1+9 replication=1")
		w.join("dn2")
		w.kill("dn1")
		excluded.write(t, address("dn1"))
		w.Run("ask refreshNodes\n datanodes DEAD states=true -> [dn1:DECOMMISSION_INPROGRESS]")
		w.surveyed(ndbschema.Drain{Replicas: 1, Needed: 1})
		w.Run("datanodes DEAD states=true -> [dn1:DECOMMISSION_INPROGRESS]\n delete /f")
		w.states("DEAD", "[dn1:DECOMMISSIONED]")
	})
}

func TestMaintenanceCopiesOnlyWhatItMust(t *testing.T) {
	hosts := newHostFile(t)
	settings := map[string]string{
		"dfs.hosts": string(hosts), "dfs.namenode.hosts.provider.classname": "org.apache.hadoop.hdfs.server.blockmanagement.CombinedHostFileManager",
	}
	eachWard(t, settings, func(t *testing.T, w *ward) {
		defer hosts.write(t, "")
		w.join("dn1")
		w.Run("write /one b1+9 replication=1")
		w.join("dn2")
		w.Run("write /two b2+9 replication=2")
		w.join("dn3")
		hosts.write(t, fmt.Sprintf(`[{"hostName": "127.0.0.1", "port": %d, "adminState": "IN_MAINTENANCE", "maintenanceExpireTimeInMS": %d}]`,
			script.Port("dn1"), time.Now().Add(time.Hour).UnixMilli()))
		w.Run("heartbeat dn2 free=0 -> []\n ask refreshNodes\n datanodes ENTERING_MAINTENANCE states=true -> [dn1:ENTERING_MAINTENANCE]")
		w.ordered("dn1", "[transfer:b1>dn3]")
		w.Run("report dn3 RECEIVED b1 length=9")
		w.states("LIVE", "[dn1:IN_MAINTENANCE dn2:NORMAL dn3:NORMAL]")

		w.kill("dn1")
		w.settle()
		w.Run("heartbeat dn2 -> []\n datanodes IN_MAINTENANCE states=true -> [dn1:IN_MAINTENANCE]")

		// It has not come back in time.
		w.pass(time.Hour)
		w.ordered("dn2", "[transfer:b2>dn3]")
	})
}

func TestTheIncludeListShutsOutOthers(t *testing.T) {
	included := newHostFile(t)
	included.write(t, address("dn1")+"\n"+address("dn2"))
	c := newCluster(t, openStore(t, t.TempDir()))
	peers := c.peers(2, map[string]string{"dfs.hosts": string(included), "dfs.namenode.redundancy.interval.seconds": "20ms"})
	const refusal = "DisallowedDatanodeException: Datanode denied communication with namenode because the host is not in the include-list"
	peers[1].Run("register dn1\n register dn2\n register dn3 -> " + refusal)

	// One namenode's refresh is every namenode's.
	included.write(t, address("dn1")+"\n"+address("dn3"))
	peers[0].Run("ask refreshNodes")
	peers[1].Run("register dn3\n heartbeat dn2 -> " + refusal + "\n datanodes ALL states=true -> [dn1:NORMAL dn3:NORMAL]")

	// A file that cannot be read changes nothing, and nor does one of a namenode that joins.
	must(t, os.Remove(string(included)))
	if got := peers[0].Do("ask refreshNodes"); !strings.Contains(got, "no such file") {
		t.Errorf("with no file: %s", got)
	}
	included.write(t, address("dn2"))
	late := c.peers(1, map[string]string{"dfs.hosts": string(included)})[0]
	late.Run("register dn1\n register dn2 -> " + refusal)
}

func TestHostListsAreAdoptedAfterACrash(t *testing.T) {
	excluded := newHostFile(t)
	c := newCluster(t, openStore(t, t.TempDir()))
	must(t, c.runner.Update(t.Context(), func(tx *dal.Tx) error {
		id, err := ids.Namenodes.Take(tx, 1)
		ndbschema.Namenodes.Insert(tx, &ndbschema.Namenode{ID: id, Address: "crashed:8020", Timeout: 200})
		ndbschema.Seats.Insert(tx, &ndbschema.Seat{Namenode: id})
		return err
	}))
	excluded.write(t, address("dn1"))
	c.start(map[string]string{"herdfs.namenode.heartbeat.interval": "20ms", "dfs.hosts.exclude": string(excluded)})
	eventually(t, "the new lists", func() bool { return len(rows(c, ndbschema.HostRules)) == 1 })
}

func TestRepairIsSharedAmongNamenodes(t *testing.T) {
	eachCluster(t, func(t *testing.T, c *cluster) {
		maps.Copy(c.opts.Settings, repairing)
		peers := c.peers(3, nil)
		source, _ := registerWithAll(t, "dn1", peers)
		// This one has no share, since no datanode knows of it.
		c.peers(1, nil)
		source.Run("write /f b1+1048576 b2+1048576 b3+1048576 b4+9 replication=1")
		target, _ := registerWithAll(t, "dn2", peers)
		eventually(t, "the namenodes to say whom they hear", func() bool {
			return !slices.ContainsFunc(rows(c, ndbschema.Namenodes)[:3], func(n *ndbschema.Namenode) bool { return n.Hears != 2 })
		})
		source.Run("setrep /f replication=2")
		eventually(t, "each namenode to check its share", func() bool { return len(rows(c, ndbschema.CopyOffers)) == 4 })
		for _, p := range peers {
			if p != source {
				p.Run("heartbeat dn1 -> []")
			}
		}
		awaitOrders(t, source.Session, "dn1", "[transfer:b1>dn2 transfer:b2>dn2 transfer:b3>dn2 transfer:b4>dn2]")
		target.follow(source)
		target.Run("register dn2\n report dn2 RECEIVED b1 length=1048576\n report dn2 RECEIVED b2 length=1048576\n report dn2 RECEIVED b3 length=1048576\n report dn2 RECEIVED b4 length=9")
		eventually(t, "the repairs to end", func() bool { return len(rows(c, ndbschema.Repairs)) == 0 })
	})
}
