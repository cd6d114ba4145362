package datanode

import (
	"context"
	"net"
	"strconv"
	"strings"
	"time"

	"herdfs/datanode/internal/reporting"
	"herdfs/internal/jmx"
	"herdfs/internal/monitor"
	"herdfs/internal/transfer"
)

const beanService jmx.Service = "DataNode"

const beanPackage = "org.apache.hadoop.hdfs.server.datanode."

// beans are those of Apache's datanode, as far as there are figures for them.
func (w *watched) beans(context.Context) []jmx.Bean {
	activity := "DataNodeActivity-" + strings.ReplaceAll(w.id.GetHostName(), ":", "-") + "-" + portText(w.id.GetXferPort())
	return []jmx.Bean{
		jmx.NewBean(beanService.Name("DataNodeInfo"), beanPackage+"DataNode", w.info),
		jmx.Source(beanService, "FSDatasetState", func() taggedDataset {
			return taggedDataset{jmx.Tags{Context: "FSDatasetState", Hostname: w.id.GetHostName()}, w.dataset().datasetTotals, w.scans.DirectoryScanAt.Load()}
		}),
		jmx.NewBean(beanService.Name("FSDatasetState-"+w.id.GetDatanodeUuid()), beanPackage+"fsdataset.impl.FsDatasetImpl", w.dataset),
		jmx.Source(beanService, activity, w.activity),
	}
}

type infoBean struct {
	monitor.Versions
	ClusterID                               string `json:"ClusterId"`
	RPCPort                                 string `json:"RpcPort"`
	HTTPPort                                string `json:"HttpPort"`
	DataPort, DatanodeHostname              string
	DNStartedTimeInMillis, XmitsInProgress  int64
	XceiverCount, ActiveTransferThreadCount int
	SecurityEnabled                         bool
	// NamenodeAddresses has the pool of each namenode's host.
	NamenodeAddresses  jmx.Text[map[string]string]
	BPServiceActorInfo jmx.Text[[]actorInfo]
	// VolumeInfo is by directory.
	VolumeInfo jmx.Text[map[string]volumeInfo]

	// These have no meaning here.
	SlowDisks, SendPacketDownstreamAvgInfo jmx.Null
}

type actorInfo struct {
	NamenodeAddress, NamenodeHaState, BlockPoolID, ActorState string
	// These are ages in seconds.
	LastHeartbeat, LastHeartbeatResponseTime, LastBlockReport string
}

type volumeInfo struct {
	Type      string `json:"storageType"`
	Replicas  int64  `json:"numBlocks"`
	Used      int64  `json:"usedSpace"`
	Remaining int64  `json:"freeSpace"`
	Reserved  int64  `json:"reservedSpace"`
	Promised  int64  `json:"reservedSpaceForReplicas"`
}

func (w *watched) info() infoBean {
	info := infoBean{
		Versions: monitor.VersionsOf(reporting.SoftwareVersion), DatanodeHostname: w.id.GetHostName(), SecurityEnabled: w.secure,
		RPCPort: portText(w.id.GetIpcPort()), HTTPPort: portText(w.id.GetInfoPort()), DataPort: portText(w.id.GetXferPort()),
		DNStartedTimeInMillis: w.started.UnixMilli(), XmitsInProgress: w.copying(),
		XceiverCount: w.transfers.Active(), ActiveTransferThreadCount: w.transfers.Active(),
		NamenodeAddresses: jmx.AsText(map[string]string{}), BPServiceActorInfo: jmx.AsText([]actorInfo{}), VolumeInfo: jmx.AsText(map[string]volumeInfo{}),
	}
	for _, pool := range w.store.Pools() {
		info.ClusterID = pool.Namespace().ClusterID
	}
	for _, c := range w.contacts() {
		host, _, _ := net.SplitHostPort(c.Addr)
		info.NamenodeAddresses.Value[host] = c.PoolID
		info.BPServiceActorInfo.Value = append(info.BPServiceActorInfo.Value, actorInfoOf(c))
	}
	for _, v := range w.volumes() {
		info.VolumeInfo.Value[v.Dir] = volumeInfo{v.Type.String(), v.replicas, v.space.Used, v.space.Remaining, v.Reserved, v.Promised()}
	}
	return info
}

func actorInfoOf(c reporting.Contact) actorInfo {
	age := func(t time.Time) string { return strconv.FormatInt(int64(time.Since(t)/time.Second), 10) }
	info := actorInfo{
		NamenodeAddress: c.Addr, BlockPoolID: c.PoolID, NamenodeHaState: "standby", ActorState: "RUNNING",
		LastHeartbeat: age(c.Heartbeat), LastHeartbeatResponseTime: age(c.Heartbeat), LastBlockReport: age(c.Report),
	}
	switch {
	case !c.Registered:
		info.NamenodeHaState, info.ActorState = "Unknown", "CONNECTING"
	case c.Obeyed:
		info.NamenodeHaState = "active"
	}
	return info
}

// datasetTotals are in both of the beans that are called FSDatasetState.
type datasetTotals struct {
	Capacity, DfsUsed, Remaining, PendingAsyncDeletions                 int64
	NumFailedVolumes, LastVolumeFailureDate, EstimatedCapacityLostTotal int64

	// These have no meaning here.
	CacheCapacity, CacheUsed, NumBlocksCached, NumBlocksFailedToCache int64
}

type taggedDataset struct {
	jmx.Tags
	datasetTotals
	LastDirectoryScannerFinishTime int64
}

type datasetBean struct {
	datasetTotals
	FailedStorageLocations   []string
	LastDirScannerFinishTime int64
}

func (w *watched) dataset() datasetBean {
	d := datasetBean{FailedStorageLocations: []string{}, LastDirScannerFinishTime: w.scans.DirectoryScanAt.Load()}
	d.PendingAsyncDeletions = w.pendingDeletions()
	for _, v := range w.volumes() {
		d.Capacity += v.space.Capacity
		d.DfsUsed += v.space.Used
		d.Remaining += v.space.Remaining
	}
	for _, f := range w.store.Failures() {
		d.NumFailedVolumes++
		d.EstimatedCapacityLostTotal += f.Capacity
		d.FailedStorageLocations, d.LastVolumeFailureDate = append(d.FailedStorageLocations, f.Dir), f.At.UnixMilli()
	}
	return d
}

type activityBean struct {
	jmx.Tags
	BytesRead, BytesWritten, BlocksRead, BlocksWritten        int64
	BlocksVerified, BlockVerificationFailures, VolumeFailures int64
	ReadsFromLocalClient, ReadsFromRemoteClient               int64
	WritesFromLocalClient, WritesFromRemoteClient             int64
	BlocksGetLocalPathInfo                                    int64
	HeartbeatsNumOps, BlockReportsNumOps                      int64
	ReadBlockOpNumOps, WriteBlockOpNumOps                     int64
	CopyBlockOpNumOps, ReplaceBlockOpNumOps                   int64
	BlockChecksumOpNumOps                                     int64
	ReadBlockOpAvgTime, WriteBlockOpAvgTime                   jmx.Float
	CopyBlockOpAvgTime, ReplaceBlockOpAvgTime                 jmx.Float
	BlockChecksumOpAvgTime                                    jmx.Float
	DataNodeActiveXceiversCount                               int
}

func (w *watched) activity() activityBean {
	traffic := w.transfers.Port().Traffic()
	reads, writes := traffic[transfer.OpReadBlock], traffic[transfer.OpWriteBlock]
	a := activityBean{
		Tags:      jmx.Tags{Context: "dfs", Hostname: w.id.GetHostName()},
		BytesRead: reads.Sent.Load(), BytesWritten: writes.Received.Load(), BlocksRead: reads.Successes(), BlocksWritten: writes.Successes(),
		BlocksVerified: w.scans.Replicas.Load(), BlockVerificationFailures: w.scans.Failures.Load(),
		VolumeFailures: int64(len(w.store.Failures())), DataNodeActiveXceiversCount: w.transfers.Active(),
	}
	a.BlocksGetLocalPathInfo = traffic[transfer.OpRequestShortCircuitFDs].Successes()
	a.ReadsFromLocalClient, a.ReadsFromRemoteClient = reads.Local.Load()+a.BlocksGetLocalPathInfo, reads.Remote.Load()
	a.WritesFromLocalClient, a.WritesFromRemoteClient = writes.Local.Load(), writes.Remote.Load()
	rate := func(op transfer.Op) (int64, jmx.Float) {
		durations := traffic[op].Durations.Read()
		return durations.Count, jmx.AvgTime(&w.means, op.String(), durations)
	}
	a.ReadBlockOpNumOps, a.ReadBlockOpAvgTime = rate(transfer.OpReadBlock)
	a.WriteBlockOpNumOps, a.WriteBlockOpAvgTime = rate(transfer.OpWriteBlock)
	a.CopyBlockOpNumOps, a.CopyBlockOpAvgTime = rate(transfer.OpCopyBlock)
	a.ReplaceBlockOpNumOps, a.ReplaceBlockOpAvgTime = rate(transfer.OpReplaceBlock)
	a.BlockChecksumOpNumOps, a.BlockChecksumOpAvgTime = rate(transfer.OpBlockChecksum)
	for _, c := range w.contacts() {
		a.HeartbeatsNumOps += c.Heartbeats
		a.BlockReportsNumOps += c.Reports
	}
	return a
}
