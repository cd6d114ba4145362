// Package gauges gives a namenode's figures as Prometheus's metrics.
package gauges

import (
	"herdfs/internal/hdfspb"
	"herdfs/internal/monitor"
	"herdfs/namenode/internal/contents"
	"herdfs/namenode/internal/repair"
	"herdfs/namenode/internal/vitals"
)

var adminStates = map[hdfspb.DatanodeInfo_AdminState]string{
	hdfspb.DatanodeInfo_NORMAL:                  "in_service",
	hdfspb.DatanodeInfo_DECOMMISSION_INPROGRESS: "decommissioning",
	hdfspb.DatanodeInfo_DECOMMISSIONED:          "decommissioned",
	hdfspb.DatanodeInfo_ENTERING_MAINTENANCE:    "entering_maintenance",
	hdfspb.DatanodeInfo_IN_MAINTENANCE:          "in_maintenance",
}

// Cluster adds the metrics of the whole cluster. It leaves out those that are not known yet.
func Cluster(p monitor.Page, v vitals.Vitals) {
	p.Flag("store_up", "Whether this namenode's heartbeats reach the store.", !v.View.CutOff())
	p.Flag("store_full", "Whether the store is down to its reserve, so that new files are refused.", v.Full != nil)
	p.Flag("leader", "Whether this namenode leads.", v.View.Leads && !v.View.CutOff())
	p.Gauge("namenodes", "Namenodes that are members.", int64(len(v.View.Members)))
	p.Gauge("capacity_bytes", "The size of the volumes of the live datanodes that are in service.", v.Space.Capacity)
	p.Gauge("capacity_used_bytes", "The space that replicas take.", v.Space.Used)
	p.Gauge("capacity_non_dfs_bytes", "The space that other programs take.", v.Space.Other)
	p.Gauge("capacity_remaining_bytes", "The space that is left for replicas.", v.Space.Remaining)
	writeDatanodes(p, v.Datanodes)
	if v.Health != nil {
		writeHealth(p, v.Health)
	}
	if v.Stored != nil {
		p.Age("store_figures_age_seconds", "How old the figures from the store are.", v.Roster.Now.Sub(v.Stored.ReadAt))
		writeStored(p, v.Stored)
	}
}

func writeDatanodes(p monitor.Page, nodes []vitals.Datanode) {
	type kind struct{ state, admin string }
	counts, failedVolumes := map[kind]int64{}, int64(0)
	for _, n := range nodes {
		state := "live"
		if n.Dead {
			state = "dead"
		} else if failedVolumes += n.FailedVolumes; n.Stale {
			state = "stale"
		}
		counts[kind{state, adminStates[n.AdminState]}]++
	}
	for _, state := range []string{"live", "stale", "dead"} {
		for _, admin := range adminStates {
			p.Gauge("datanodes", "Datanodes, as this namenode hears them.", counts[kind{state, admin}], "state", state, "admin_state", admin)
		}
	}
	p.Gauge("failed_volumes", "Failed volumes of the datanodes that are not dead.", failedVolumes)
}

func writeHealth(p monitor.Page, t *repair.Tally) {
	p.Gauge("blocks_missing", "Blocks with no sound replica within reach.", t.Missing)
	p.Gauge("blocks_missing_replication_one", "Missing blocks whose files have a replication of 1.", t.MissingSingles)
	p.Gauge("blocks_corrupt", "Blocks with a corrupt replica.", t.Corrupt)
	p.Gauge("blocks_under_replicated", "Blocks that need a copy, missing and misplaced ones included.", t.UnderReplicated)
	p.Gauge("blocks_last_copy", "Under-replicated blocks that can be copied, with at most one replica in service.", t.LastCopies)
	p.Gauge("blocks_misplaced", "Blocks in too few racks or zones.", t.Misplaced)
	p.Gauge("blocks_over_replicated", "Blocks with replicas to spare.", t.Surplus)
	p.Gauge("blocks_being_copied", "Blocks of which a copy is on order.", t.Copying)
	p.Gauge("replicas_pending_deletion", "Replicas that datanodes have yet to delete.", t.Deletions)
}

func writeStored(p monitor.Page, s *vitals.Stored) {
	p.Flag("safe_mode", "Whether safe mode is on.", s.SafeMode)
	p.Flag("roll_call", "Whether the roll call after an import or a restore is under way.", s.RollCall)
	p.Gauge("inodes", "Files, directories and links.", s.Inodes)
	p.Gauge("blocks", "Blocks, those of small files included.", s.Blocks)
	p.Gauge("open_files", "Files that are being written.", s.OpenFiles)
	for queue, length := range s.Queues {
		p.Gauge("background_queue_length", "Rows in each of the store's queues of background work.", length, "queue", queue)
	}
	p.Gauge("quarantined_replicas", "Replicas that no file has.", s.Quarantine.Replicas)
	p.Gauge("quarantined_bytes", "The size of the replicas that no file has.", s.Quarantine.Bytes)
	p.Gauge("quarantine_holds", "Datanodes whose quarantine waits for an operator's approval.", s.Quarantine.Holds)
	for name, tier := range map[string]contents.Standing{"memory": s.Memory, "disk": s.Disk} {
		p.Gauge("small_files", "Small files that the store holds.", tier.Stored.Blocks, "tier", name)
		p.Gauge("small_files_bytes", "What small files count against their tier's budget.", tier.Stored.Bytes, "tier", name)
		p.Gauge("small_files_budget_bytes", "A tier's budget for small files.", tier.Budget, "tier", name)
		p.Flag("small_files_closed", "Whether a tier that is turned on takes no more small files.", tier.Closed(), "tier", name)
	}
}
