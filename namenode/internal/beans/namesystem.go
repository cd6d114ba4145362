package beans

import (
	"math"

	"herdfs/internal/hdfspb"
	"herdfs/internal/jmx"
	"herdfs/internal/monitor"
	"herdfs/namenode/internal/repair"
	"herdfs/namenode/internal/vitals"
	"herdfs/ndbschema"
)

// common are the attributes of both FSNamesystem and FSNamesystemState.
type common struct {
	CapacityTotal, CapacityUsed, CapacityRemaining, TotalLoad int64
	*totals
	*backlog

	NumLiveDataNodes, NumDeadDataNodes, NumInServiceLiveDataNodes                                 int64
	NumDecommissioningDataNodes, NumDecomLiveDataNodes, NumDecomDeadDataNodes                     int64
	NumEnteringMaintenanceDataNodes, NumInMaintenanceLiveDataNodes, NumInMaintenanceDeadDataNodes int64
	VolumeFailuresTotal, EstimatedCapacityLostTotal                                               int64
	// TotalSyncCount is of this namenode's batches of updates.
	TotalSyncCount int64
	stale          int64

	// These have no meaning here.
	ProvidedCapacityTotal, NumEncryptionZones, NumStaleStorages int64
}

type totals struct{ FilesTotal, BlocksTotal, PendingSPSPaths int64 }

type backlog struct {
	UnderReplicatedBlocks, LowRedundancyBlocks, PendingDeletionBlocks int64
	PendingReplicationBlocks, PendingReconstructionBlocks             int64
	// A copy is pending from the moment that it is scheduled.
	ScheduledReplicationBlocks int64
}

func (r reading) common() common {
	v := r.vitals()
	c := common{
		TotalSyncCount: r.Meters.Writes.Sizes.Read().Count,
		CapacityTotal:  v.Space.Capacity, CapacityUsed: v.Space.Used, CapacityRemaining: v.Space.Remaining,
		totals: ifKnown(v.Stored, func(s *vitals.Stored) totals {
			return totals{s.Inodes, s.Blocks, s.Queues[ndbschema.Satisfactions.Layout().Name]}
		}),
		backlog: ifKnown(v.Health, func(t *repair.Tally) backlog {
			return backlog{
				UnderReplicatedBlocks: t.UnderReplicated, LowRedundancyBlocks: t.UnderReplicated, PendingDeletionBlocks: t.Deletions,
				PendingReplicationBlocks: t.Copying, PendingReconstructionBlocks: t.Copying,
			}
		}),
	}
	for _, n := range v.Datanodes {
		c.add(n)
	}
	return c
}

func (c *common) add(n vitals.Datanode) {
	is := func(state hdfspb.DatanodeInfo_AdminState) int64 { return monitor.One(n.AdminState == state) }
	c.NumDecommissioningDataNodes += is(hdfspb.DatanodeInfo_DECOMMISSION_INPROGRESS)
	c.NumEnteringMaintenanceDataNodes += is(hdfspb.DatanodeInfo_ENTERING_MAINTENANCE)
	if n.Dead {
		c.NumDeadDataNodes++
		c.NumDecomDeadDataNodes += is(hdfspb.DatanodeInfo_DECOMMISSIONED)
		c.NumInMaintenanceDeadDataNodes += is(hdfspb.DatanodeInfo_IN_MAINTENANCE)
		return
	}
	c.NumLiveDataNodes++
	// As in Apache, one that is on its way out of service still counts.
	c.NumInServiceLiveDataNodes += 1 - is(hdfspb.DatanodeInfo_DECOMMISSIONED) - is(hdfspb.DatanodeInfo_IN_MAINTENANCE)
	c.NumDecomLiveDataNodes += is(hdfspb.DatanodeInfo_DECOMMISSIONED)
	c.NumInMaintenanceLiveDataNodes += is(hdfspb.DatanodeInfo_IN_MAINTENANCE)
	c.stale += monitor.One(n.Stale)
	c.TotalLoad += n.Transfers
	c.VolumeFailuresTotal += n.FailedVolumes
	c.EstimatedCapacityLostTotal += n.LostCapacity
}

type namesystem struct {
	jmx.Tags
	HAState string `json:"tag.HAState"`
	common
	replicatedBlocks
	*damage
	*openFiles
	CapacityTotalGB, CapacityUsedGB, CapacityRemainingGB jmx.Float
	CapacityUsedNonDFS, StaleDataNodes                   int64
	// LastCheckpointTime is now, since the store is never behind.
	LastCheckpointTime int64

	// These have no meaning here.
	TransactionsSinceLastCheckpoint, TransactionsSinceLastLogRoll, MillisSinceLastLoadedEdits int64
	PendingDataNodeMessageCount, PostponedMisreplicatedBlocks, LockQueueLength                int64
	LastWrittenTransactionID                                                                  int64 `json:"LastWrittenTransactionId"`
	ReadLockLongHoldCount, WriteLockLongHoldCount, BytesInFutureECBlockGroups                 int64
	SnapshottableDirectories, Snapshots                                                       int64
	LowRedundancyECBlockGroups, CorruptECBlockGroups, MissingECBlockGroups                    int64
	HighestPriorityLowRedundancyECBlocks, PendingDeletionECBlocks, TotalECBlockGroups         int64
}

type damage struct {
	MissingBlocks, MissingReplOneBlocks, CorruptBlocks, ExcessBlocks int64
	HighestPriorityLowRedundancyReplicatedBlocks                     int64
}

type openFiles struct{ NumFilesUnderConstruction int64 }

func (r reading) namesystem() namesystem {
	v := r.vitals()
	c := r.common()
	gibibytes := func(bytes int64) jmx.Float { return jmx.Float(math.Round(float64(bytes) / (1 << 30))) }
	return namesystem{
		Tags: r.tags(), HAState: r.state(), common: c, replicatedBlocks: r.replicatedBlocks(),
		damage: ifKnown(v.Health, func(t *repair.Tally) damage {
			return damage{t.Missing, t.MissingSingles, t.Corrupt, t.Surplus, t.LastCopies}
		}),
		openFiles:       ifKnown(v.Stored, func(s *vitals.Stored) openFiles { return openFiles{s.OpenFiles} }),
		CapacityTotalGB: gibibytes(v.Space.Capacity), CapacityUsedGB: gibibytes(v.Space.Used), CapacityRemainingGB: gibibytes(v.Space.Remaining),
		CapacityUsedNonDFS: v.Space.Other, StaleDataNodes: c.stale, LastCheckpointTime: v.Roster.Now.UnixMilli(),
	}
}

type namesystemState struct {
	common
	FSState           string `json:",omitempty"`
	NumStaleDataNodes int64
	TopUserOpCounts   jmx.Text[topUsers]

	// These have no meaning here.
	MaxObjects, FsLockQueueLength int64
	SnapshotStats                 jmx.Text[struct{ SnapshottableDirectories, Snapshots int64 }]
}

func (r reading) namesystemState() namesystemState {
	v := r.vitals()
	s := namesystemState{common: r.common(), TopUserOpCounts: jmx.AsText(r.topUsers(v.Roster.Now))}
	s.NumStaleDataNodes = s.stale
	switch {
	case v.Stored == nil:
	case v.Stored.SafeMode:
		s.FSState = "safeMode"
	default:
		s.FSState = "Operational"
	}
	return s
}

type replicatedBlocks struct {
	*replicatedTotal
	*replicatedHealth
	BytesInFutureReplicatedBlocks int64 // has no meaning here
}

type replicatedTotal struct{ TotalReplicatedBlocks int64 }

type replicatedHealth struct {
	LowRedundancyReplicatedBlocks, CorruptReplicatedBlocks, MissingReplicatedBlocks int64
	MissingReplicationOneBlocks, PendingDeletionReplicatedBlocks                    int64
}

func (r reading) replicatedBlocks() replicatedBlocks {
	v := r.vitals()
	return replicatedBlocks{
		replicatedTotal: ifKnown(v.Stored, func(s *vitals.Stored) replicatedTotal { return replicatedTotal{s.Blocks} }),
		replicatedHealth: ifKnown(v.Health, func(t *repair.Tally) replicatedHealth {
			return replicatedHealth{t.Mendable, t.Corrupt, t.Missing, t.MissingSingles, t.Deletions}
		}),
	}
}
