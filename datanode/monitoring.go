package datanode

import (
	"errors"
	"slices"
	"strconv"
	"time"

	"herdfs/datanode/internal/reporting"
	"herdfs/datanode/internal/scanners"
	"herdfs/datanode/internal/volume"
	"herdfs/hadooprpc"
	"herdfs/internal/hdfspb"
	"herdfs/internal/meter"
	"herdfs/internal/monitor"
)

var (
	errNotReported   = errors.New(notAccepted)
	errNotRegistered = errors.New("the datanode is not registered with any namenode")
)

// A watched is a datanode as its monitors see it.
type watched struct {
	*administrator
	id     *hdfspb.DatanodeID
	secure bool
	scans  *scanners.Progress
	means  meter.Means
}

// monitored returns the node as it is watched.
func (w *watched) monitored(server *hadooprpc.Server, calls *meter.Calls) monitor.Node {
	return monitor.Node{
		Service: beanService, Hostname: w.id.GetHostName(), Started: w.started, Log: w.opts.Log, DataPort: w.transfers.Port(),
		RPC:   monitor.RPC{Server: server, Port: portText(w.id.GetIpcPort()), Calls: calls},
		Live:  func() error { return nil }, // A datanode that cannot go on stops by itself.
		Ready: w.ready, Metrics: w.metrics, Beans: w.beans,
	}
}

func portText(port uint32) string { return strconv.FormatUint(uint64(port), 10) }

// ready is content with any one nameservice, as [Node.WaitServing] is.
func (w *watched) ready() error {
	select {
	case <-w.node.serving:
	default:
		return errNotReported
	}
	if !slices.ContainsFunc(w.contacts(), func(c reporting.Contact) bool { return c.Registered }) {
		return errNotRegistered
	}
	return nil
}

func (w *watched) contacts() (all []reporting.Contact) {
	for _, s := range w.node.nameservices.all() {
		all = append(all, s.Contacts()...)
	}
	return all
}

// pendingDeletions is of all nameservices.
func (w *watched) pendingDeletions() (replicas int64) {
	for _, s := range w.node.nameservices.all() {
		replicas += int64(s.PendingDeletions())
	}
	return replicas
}

func (w *watched) copying() int64 { return w.node.nameservices.opts.Xmits.Load() }

// A measured is a working volume, and what it holds.
type measured struct {
	*volume.Volume
	space    volume.Space
	replicas int64
}

// volumes shows one that cannot be measured as heartbeats do: with no room.
func (w *watched) volumes() (volumes []measured) {
	counts := w.store.CountByVolume()
	for _, v := range w.store.Working() {
		space, _ := v.Space()
		volumes = append(volumes, measured{v, space, counts[v]})
	}
	return volumes
}

func (w *watched) metrics(p monitor.Page) {
	for _, v := range w.volumes() {
		labels := []string{"dir", v.Dir, "storage_type", v.Type.String()}
		p.Gauge("datanode_volume_capacity_bytes", "The size of a working volume.", v.space.Capacity, labels...)
		p.Gauge("datanode_volume_used_bytes", "The space that replicas take on a volume.", v.space.Used, labels...)
		p.Gauge("datanode_volume_remaining_bytes", "The space that is left for replicas on a volume.", v.space.Remaining, labels...)
		p.Gauge("datanode_volume_replicas", "The replicas on a volume.", v.replicas, labels...)
	}
	p.Gauge("datanode_failed_volumes", "Volumes that have failed.", int64(len(w.store.Failures())))
	p.Gauge("datanode_replications_active", "Replicas that are being copied on a namenode's orders.", w.copying())
	p.Gauge("datanode_replicas_pending_deletion", "Replicas whose deletion has been ordered, and has not begun.", w.pendingDeletions())
	segments, slots := w.transfers.Shared()
	p.Gauge("datanode_short_circuit_segments", "Segments of memory that are shared with local clients.", int64(segments))
	p.Gauge("datanode_short_circuit_slots", "Replicas whose descriptors local clients hold, once for each client.", int64(slots))
	var damaged int64
	for _, s := range w.node.nameservices.all() {
		damaged += s.Damaged()
	}
	p.Counter("datanode_damaged_replicas_total", "Replicas on this datanode that were found damaged.", damaged)
	p.Counter("datanode_scanned_replicas_total", "Replicas that the checksum scanner has been through.", w.scans.Replicas.Load())
	p.Counter("datanode_scanned_bytes_total", "Bytes that the checksum scanner has read.", w.scans.Bytes.Load())
	p.Counter("datanode_scan_failures_total", "Replicas that the checksum scanner could not verify.", w.scans.Failures.Load())
	p.Counter("datanode_directory_scans_total", "Directory scans of a pool on a volume.", w.scans.DirectoryScans.Load())
	for _, c := range w.contacts() {
		p.Flag("datanode_registered", "Whether the datanode is registered with a namenode, and its last call succeeded.", c.Registered, "namenode", c.Addr)
		p.Age("datanode_heartbeat_age_seconds", "The time since a namenode took a heartbeat, or else since the first try.", time.Since(c.Heartbeat), "namenode", c.Addr)
		p.Counter("datanode_block_reports_total", "Whole block reports that a namenode has accepted.", c.Reports, "namenode", c.Addr)
	}
}
