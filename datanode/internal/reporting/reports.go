package reporting

import (
	"context"
	"math/rand/v2"
	"slices"
	"time"

	"herdfs/datanode/internal/replicas"
	"herdfs/internal/blocklist"
	"herdfs/internal/hdfspb"
)

// reportChanges sends an incremental report of everything queued, if anything.
// There is no timer: a batch is whatever happened during the last call.
func (a *actor) reportChanges(ctx context.Context) error {
	batch := a.changes.take()
	if len(batch) == 0 {
		return nil
	}
	// Deletions go first. A block may have left one volume and come to another,
	// and Apache's namenode applies a deletion to the whole node.
	volumes := a.pool.Slices()
	groups := make([][]*hdfspb.ReceivedDeletedBlockInfo, 2*len(volumes))
	for _, c := range batch {
		i := c.Volume
		if !c.Deleted {
			i += len(volumes)
		}
		groups[i] = append(groups[i], changeInfo(c))
	}
	req := &hdfspb.BlockReceivedAndDeletedRequest{Registration: a.registration, BlockPoolId: new(a.pool.Namespace().PoolID)}
	for i, group := range groups {
		if len(group) > 0 {
			storage := storageOf(volumes[i%len(volumes)])
			req.Blocks = append(req.Blocks,
				&hdfspb.StorageReceivedDeletedBlocks{StorageUuid: storage.StorageUuid, Storage: storage, Blocks: group})
		}
	}
	err := a.link.call(ctx, callTimeout, "blockReceivedAndDeleted", req, &hdfspb.BlockReceivedAndDeletedResponse{})
	if err != nil {
		a.changes.restore(batch)
	}
	return err
}

func changeInfo(c replicas.Change) *hdfspb.ReceivedDeletedBlockInfo {
	status := hdfspb.ReceivedDeletedBlockInfo_RECEIVING
	if c.Deleted {
		status = hdfspb.ReceivedDeletedBlockInfo_DELETED
	} else if c.Replica.State == blocklist.Finalized {
		status = hdfspb.ReceivedDeletedBlockInfo_RECEIVED
	}
	r := c.Replica
	return &hdfspb.ReceivedDeletedBlockInfo{
		Status: &status,
		Block:  &hdfspb.Block{BlockId: new(uint64(r.ID)), GenStamp: new(uint64(r.Stamp)), NumBytes: new(uint64(r.Length))},
	}
}

// reportAll sends a full report. Every change sent before it is in the snapshot,
// and every change sent after it is at least as new as the snapshot.
func (a *actor) reportAll(ctx context.Context, lease uint64) error {
	encode := blocklist.EncodeLongs
	if a.capabilities&blocklist.BufferCapability != 0 {
		encode = blocklist.EncodeBuffers
	}
	var reports []*hdfspb.StorageBlockReport
	total := 0
	for i, list := range a.pool.Snapshot() {
		reports = append(reports, encode(storageOf(a.pool.Slices()[i]), list))
		total += len(list)
	}
	perCall := len(reports)
	if total >= a.service.opts.SplitThreshold {
		perCall = 1
	}

	parts := slices.Collect(slices.Chunk(reports, perCall))
	// The id ties a report's parts together, so must not repeat after a restart.
	id := max(a.lastReportID+1, a.service.opts.Host.Now().UnixNano())
	a.lastReportID = id
	for i, part := range parts {
		req := &hdfspb.BlockReportRequest{
			Registration: a.registration,
			BlockPoolId:  new(a.pool.Namespace().PoolID),
			Reports:      part,
			Context:      &hdfspb.BlockReportContext{TotalRpcs: new(int32(len(parts))), CurRpc: new(int32(i)), Id: &id, LeaseId: &lease},
		}
		var resp hdfspb.BlockReportResponse
		if err := a.link.call(ctx, fullReportTimeout, "blockReport", req, &resp); err != nil {
			return err
		}
		if resp.Cmd != nil {
			if err := a.execute(ctx, resp.Cmd); err != nil {
				return err
			}
		}
	}
	// The jitter spreads out the reports of nodes that started together.
	interval := a.service.opts.FullReportInterval
	a.nextFullReport = time.Now().Add(interval - rand.N(interval/4+1))
	a.log.WithField("replicas", total).Info("sent a full block report")
	a.service.markReady()
	return nil
}
