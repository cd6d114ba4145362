package namenode

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"herdfs/dal"
	"herdfs/internal/monitor/monitortest"
	"herdfs/internal/ndbrules"
	"herdfs/internal/script"
	"herdfs/ndbschema"
)

func watch(t *testing.T, node *Node) monitortest.Node {
	return monitortest.Node{T: t, Addr: node.HTTPAddr()}
}

func rulesCluster(t *testing.T) *cluster { return newCluster(t, ndbrules.New(1, ndbrules.Options{})) }

func TestMonitorsFollowTheCluster(t *testing.T) {
	excluded := newHostFile(t)
	w := newWard(rulesCluster(t), map[string]string{"dfs.hosts.exclude": string(excluded)})
	m := watch(t, w.node)
	w.join("dn1")
	w.Run(`
		write /a/lost l1+1 replication=1
		register dn2
		write /a/short s1+1 replication=2
		create /a/open
	`)
	m.AwaitMetrics("inodes 5", "blocks 2", "open_files 1", "blocks_missing 0", "leader 1", "namenodes 1", "store_up 1", "safe_mode 0",
		`datanodes{admin_state="in_service",state="live"} 2`, `background_queue_length{queue="repairs"} 0`)
	m.AwaitBean("FSNamesystem", "FilesTotal=5", "BlocksTotal=2", "NumFilesUnderConstruction=1", "CapacityTotal="+m.Bean("NameNodeInfo").Text("Total"))
	m.AwaitBean("NameNodeActivity", "CreateFileOps=3", "AddBlockOps=2")
	m.AwaitBean("FSNamesystemState", "FSState=Operational", `TopUserOpCounts~{"opType":"create","totalCount":3,"topUsers":[{"user":`)
	m.AwaitBean("NameNodeInfo", "Safemode=", "DeadNodes={}", `LiveNodes~"numBlocks":2`, `LiveNodes~"numBlocks":1`)

	w.kill("dn1")
	w.Run("register dn2 free=7")
	m.AwaitMetrics("blocks_missing 1", "blocks_missing_replication_one 1", "blocks_last_copy 1", "blocks_under_replicated 2", "capacity_remaining_bytes 7",
		`datanodes{admin_state="in_service",state="dead"} 1`, `background_queue_length{queue="repairs"} 2`)
	m.AwaitBean("FSNamesystem", "MissingBlocks=1", "UnderReplicatedBlocks=2", "LowRedundancyReplicatedBlocks=1", "HighestPriorityLowRedundancyReplicatedBlocks=1", "NumDeadDataNodes=1", "NumLiveDataNodes=1")

	excluded.write(t, address("dn2"))
	w.Run("ask refreshNodes\n ask setSafeMode action:SAFEMODE_ENTER -> result:true")
	w.advance(4 * time.Minute)
	m.AwaitMetrics("safe_mode 1", "capacity_remaining_bytes 0", "capacity_bytes 0", `datanodes{admin_state="decommissioning",state="stale"} 1`)
	m.AwaitBean("FSNamesystemState", "FSState=safeMode", "NumDecommissioningDataNodes=1", "NumStaleDataNodes=1", "NumInServiceLiveDataNodes=1")
	m.AwaitBean("NameNodeInfo", "Safemode~Safe mode is ON.", "NumberOfMissingBlocks=1", "PercentUsed=100.0", `LiveNodes~"adminState":"Decommission In Progress"`,
		fmt.Sprintf(`DeadNodes~"xferaddr":%q`, address("dn1")), fmt.Sprintf(`DecomNodes~"xferaddr":%q`, address("dn2")))
	m.AwaitProbe("/ready", "ok")
}

func TestMonitorsOutlastTheStore(t *testing.T) {
	p := rulesCluster(t).peers(1, mortal)[0]
	m := watch(t, p.Node)
	p.Run("mkdirs /a")
	m.AwaitMetrics("inodes 2", "store_up 1", "ready 1", "store_errors_total 0")

	// It hangs, which is worse than failing.
	wake := p.freeze(t)
	m.AwaitMetrics("inodes 2")
	m.AwaitProbe("/ready", "cut off from its database")
	m.AwaitProbe("/health", "ok")
	m.AwaitMetrics("inodes 2", "store_up 0", "ready 0", "leader 0")
	m.AwaitBean("FSNamesystem", "FilesTotal=2")

	wake()
	m.AwaitProbe("/ready", "ok")
	p.Run("mkdirs /b")
	m.AwaitMetrics("inodes 3", "store_up 1")
}

func TestFiguresThatAreNotKnownAreLeftOut(t *testing.T) {
	p := rulesCluster(t).peers(1, nil)[0]
	m := watch(t, p.Node)
	p.cut.Store(true)
	if _, body := m.Get("/metrics"); strings.Contains(body, "herdfs_inodes") || !strings.Contains(body, "herdfs_capacity_bytes 0") {
		t.Errorf("want the capacity and no inodes in\n%s", body)
	}
	if bean := m.Bean("FSNamesystemState"); bean["FilesTotal"] != nil || bean["FSState"] != nil || bean.Text("NumLiveDataNodes") != "0" {
		t.Errorf("want datanodes and no files in %s", bean)
	}
}

func TestReadinessFromStartToEnd(t *testing.T) {
	c := rulesCluster(t)
	c.opts.Settings["dfs.heartbeat.interval"] = "1h"
	first := c.peers(1, nil)[0]
	watch(t, first.Node).AwaitProbe("/ready", "ok")
	first.Run("register dn1")

	second := c.start(nil)
	m := watch(t, second)
	m.AwaitProbe("/ready", "is starting")
	script.NewSession(t, second.Addr()).Run("register dn1")
	m.AwaitProbe("/ready", "ok")
	m.AwaitBean("NameNodeStatus", "State=active")

	second.parts.Drain()
	m.AwaitProbe("/ready", "shutting down")
	m.AwaitProbe("/health", "ok")
	m.AwaitBean("NameNodeStatus", "State=standby")

	// A datanode that never comes is not waited for long.
	m = watch(t, c.start(nil))
	m.AwaitProbe("/ready", "is starting")
	c.advance(4 * time.Hour)
	m.AwaitProbe("/ready", "ok")

	must(t, c.runner.Update(t.Context(), func(tx *dal.Tx) error {
		ndbschema.Clusters.Put(tx, &ndbschema.Cluster{Key: ndbschema.Only, ClusterID: "another"})
		ndbschema.Namenodes.Delete(tx, first.parts.Member().View().Seat.Namenode)
		return nil
	}))
	watch(t, first.Node).AwaitProbe("/health", "must be restarted")
	watch(t, first.Node).AwaitProbe("/ready", "must be restarted")
}
