package reporting

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"time"

	"herdfs/datanode/internal/replicas"
	"herdfs/hadooprpc"
	"herdfs/internal/blocklist"
	"herdfs/internal/hdfspb"
)

// reportChanges sends an incremental report of everything queued, if anything.
// There is no timer: a batch is whatever happened during the last call.
func (a *actor) reportChanges(ctx context.Context) error {
	if a.scheme == nil {
		a.changes.dropWithheld()
	}
	return a.sendChanges(ctx, a.changes.take())
}

// sendChanges sends a batch that was taken from the queue, or puts it back.
func (a *actor) sendChanges(ctx context.Context, batch changeBatch) error {
	deleted, present := map[int][]*hdfspb.ReceivedDeletedBlockInfo{}, map[int][]*hdfspb.ReceivedDeletedBlockInfo{}
	for _, c := range batch {
		byVolume := present
		if c.Deleted {
			byVolume = deleted
		}
		byVolume[c.Volume] = append(byVolume[c.Volume], changeInfo(c))
	}
	// Deletions go first. A block may have left one volume and come to another,
	// and Apache's namenode applies a deletion to the whole node.
	req := &hdfspb.BlockReceivedAndDeletedRequest{Registration: a.registration, BlockPoolId: new(a.pool.Namespace().PoolID)}
	for _, byVolume := range []map[int][]*hdfspb.ReceivedDeletedBlockInfo{deleted, present} {
		for i, slice := range a.pool.Slices() {
			if storage := storageOf(slice); byVolume[i] != nil {
				req.Blocks = append(req.Blocks,
					&hdfspb.StorageReceivedDeletedBlocks{StorageUuid: storage.StorageUuid, Storage: storage, Blocks: byVolume[i]})
			}
		}
	}
	if len(req.Blocks) == 0 {
		return nil
	}
	err := a.link.call(ctx, callTimeout, "blockReceivedAndDeleted", req, &hdfspb.BlockReceivedAndDeletedResponse{})
	if err != nil {
		a.changes.restore(batch)
		if _, answered := errors.AsType[*hadooprpc.Error](err); !answered && a.scheme != nil {
			a.nextFullReport = time.Time{} // The call may yet arrive behind its successor, and hashes are cheap.
		}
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
	info := &hdfspb.ReceivedDeletedBlockInfo{
		Status: &status,
		Block:  &hdfspb.Block{BlockId: new(uint64(r.ID)), GenStamp: new(uint64(r.Stamp)), NumBytes: new(uint64(r.Length))},
	}
	if c.Supplants != "" {
		info.DeleteHint = &c.Supplants
	}
	return info
}

// reportAll sends the report that a lease was granted for, as hashes if it can.
func (a *actor) reportAll(ctx context.Context, lease uint64) (err error) {
	if a.scheme != nil {
		if err = a.reportHashes(ctx, lease); lacksMethod(err) {
			a.scheme = nil
		}
	}
	if a.scheme == nil {
		err = a.reportReplicas(ctx, lease)
	}
	if err != nil {
		return err
	}
	// The jitter spreads out the reports of nodes that started together.
	interval := a.service.opts.FullReportInterval
	a.nextFullReport = time.Now().Add(interval - rand.N(interval/4+1))
	a.noteReport()
	a.service.markReady()
	return nil
}

// reportReplicas sends a stock report. Every change sent before it is in the snapshot,
// and every change sent after it is at least as new as the snapshot.
func (a *actor) reportReplicas(ctx context.Context, lease uint64) error {
	encode := blocklist.EncodeLongs
	if a.capabilities&blocklist.BufferCapability != 0 {
		encode = blocklist.EncodeBuffers
	}
	var reports []*hdfspb.StorageBlockReport
	total := 0
	snapshot := a.pool.Snapshot(nil)
	for i, slice := range a.pool.Slices() {
		list := slices.Collect(snapshot.Volume(i))
		reports = append(reports, encode(storageOf(slice), list))
		total += len(list)
	}
	perCall := max(len(reports), 1)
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
	a.log.WithField("replicas", total).Info("sent a full block report")
	return nil
}
