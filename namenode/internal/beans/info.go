package beans

import (
	"herdfs/internal/jmx"
	"herdfs/internal/monitor"
	"herdfs/namenode/internal/namespace"
	"herdfs/namenode/internal/repair"
	"herdfs/namenode/internal/vitals"
)

type info struct {
	monitor.Versions
	ClusterID             string `json:"ClusterId"`
	BlockPoolID           string `json:"BlockPoolId"`
	NNStartedTimeInMillis int64

	Total, Used, Free, NonDfsUsedSpace, BlockPoolUsedSpace int64
	PercentUsed, PercentRemaining, PercentBlockPoolUsed    jmx.Float
	*infoStored
	*infoHealth
	nodeLists

	// These have no meaning here.
	UpgradeFinalized                                                bool
	RollingUpgradeStatus                                            jmx.Null
	CacheCapacity, CacheUsed, ProvidedCapacity                      int64
	NumberOfSnapshottableDirs, HighestPriorityLowRedundancyECBlocks int64
	NameDirStatuses, NameDirSize                                    string
	NameJournalStatus, JournalTransactionInfo                       string
}

type infoStored struct {
	Safemode    string
	TotalBlocks int64
}

type infoHealth struct {
	NumberOfMissingBlocks, NumberOfMissingBlocksWithReplicationFactorOne int64
	HighestPriorityLowRedundancyReplicatedBlocks                         int64
}

func (r reading) info() info {
	v := r.vitals()
	space := v.Space
	return info{
		Versions: monitor.VersionsOf(r.HadoopVersion), ClusterID: r.Cluster.ClusterID, BlockPoolID: r.Cluster.PoolID,
		NNStartedTimeInMillis: r.Started.UnixMilli(),

		Total: space.Capacity, Used: space.Used, Free: space.Remaining, NonDfsUsedSpace: space.Other, BlockPoolUsedSpace: space.PoolUsed,
		PercentUsed: jmx.PercentUsed(space.Used, space.Capacity), PercentRemaining: jmx.Percent(space.Remaining, space.Capacity),
		PercentBlockPoolUsed: jmx.PercentUsed(space.PoolUsed, space.Capacity),
		infoStored: ifKnown(v.Stored, func(s *vitals.Stored) infoStored {
			if s.SafeMode {
				return infoStored{"Safe mode is ON. " + namespace.SafeModeTip, s.Blocks}
			}
			return infoStored{"", s.Blocks}
		}),
		infoHealth: ifKnown(v.Health, func(t *repair.Tally) infoHealth { return infoHealth{t.Missing, t.MissingSingles, t.LastCopies} }),
		nodeLists:  nodeListsOf(v, r.holdings()),

		UpgradeFinalized: v.View.Stored.Finalized(), NameDirStatuses: `{"active":{},"failed":{}}`, NameDirSize: "{}", NameJournalStatus: "[]",
		JournalTransactionInfo: `{"MostRecentCheckpointTxId":"0","LastAppliedOrWrittenTxId":"0"}`,
	}
}
