package inspection

import (
	"cmp"
	"context"
	"slices"

	"herdfs/dal"
	"herdfs/internal/hdfspb"
	"herdfs/namenode/internal/blocks"
	"herdfs/namenode/internal/datanodes"
	"herdfs/namenode/internal/fault"
	"herdfs/namenode/internal/namespace"
	"herdfs/ndbschema"
)

// To call a block missing costs nothing, and may be wrong a moment later. To give up its file
// takes proof: every datanode has had its say, and every place that had the block is known to be
// gone, both by this namenode and by the leader. Each doubt is a [fault.Failed].

// Delete deletes a file if it has lost the blocks that the request names, beyond doubt.
func (in *Inspector) Delete(ctx context.Context, loss *hdfspb.DeleteLostFileRequest) (bool, error) {
	// A doubt must tell nothing to one who may not read the file.
	if file, err := in.Namespace.InspectFile(ctx, in.User, loss.GetSrc()); file == nil {
		return false, err
	}
	if err := in.findUnreported(ctx); err != nil {
		return false, err
	}
	if err := in.judge(ctx, loss); err != nil {
		return false, err
	}
	return in.Namespace.DeleteIf(ctx, in.User, loss.GetSrc(), false, func(tx *dal.Tx, file *ndbschema.Inode) error { return in.judgeFile(tx, file, loss) })
}

// judge returns the first doubt of a loss.
func (in *Inspector) judge(ctx context.Context, loss *hdfspb.DeleteLostFileRequest) error {
	// The file is read last, since a replica that is reprieved leaves the deletions for it.
	roster := in.Nodes.Roster()
	for _, id := range loss.GetLostBlocks() {
		if err := in.judgeDeletions(ctx, roster, id); err != nil {
			return err
		}
	}
	_, err := dal.View(ctx, in.runner, func(tx *dal.Tx) (none struct{}, _ error) {
		if safe, err := namespace.SafeMode(tx); safe || err != nil {
			return none, cmp.Or(err, fault.Failed.Errorf("safe mode is on"))
		}
		if calling, err := namespace.InRollCall(tx); calling || err != nil {
			return none, cmp.Or(err, fault.Failed.Errorf("the roll call has not ended, so a datanode may yet report its blocks"))
		}
		files, err := namespace.InodesByID(tx, []int64{loss.GetInodeId()})
		if err != nil {
			return none, err
		}
		return none, in.judgeFile(tx, files[0], loss)
	})
	return err
}

// judgeDeletions looks for a whole replica that was condemned as surplus, and is still there.
func (in *Inspector) judgeDeletions(ctx context.Context, roster datanodes.Roster, blockID int64) error {
	var keys []ndbschema.DeletionKey
	for _, node := range roster.Nodes {
		if !roster.Dead(node) {
			keys = append(keys, ndbschema.DeletionKey{Datanode: node.ID, BlockID: blockID})
		}
	}
	for some := range slices.Chunk(keys, keysAtOnce) {
		deletions, err := dal.View(ctx, in.runner, func(tx *dal.Tx) ([]*ndbschema.Deletion, error) { return ndbschema.Deletions.GetAll(tx, some) })
		if err != nil {
			return err
		}
		for _, d := range deletions {
			if d != nil && d.Length > 0 {
				return fault.Failed.Errorf("datanode %s may still have a surplus replica of blk_%d", addressOf(roster.Find(d.Datanode)), blockID)
			}
		}
	}
	return nil
}

func (in *Inspector) judgeFile(tx *dal.Tx, file *ndbschema.Inode, loss *hdfspb.DeleteLostFileRequest) error {
	switch {
	case file == nil || file.ID != loss.GetInodeId() || file.Size != loss.GetLength():
		return fault.Failed.Errorf("it has changed since it was checked")
	case file.Open:
		return fault.Failed.Errorf("it is open for writing")
	case len(loss.GetLostBlocks()) == 0:
		return fault.Failed.Errorf("it has lost no block")
	}
	loaded, err := blocks.Load(tx, file)
	if err != nil {
		return err
	}
	byID := make(map[int64]*blocks.Block, len(loaded[0]))
	for i, b := range loaded[0] {
		byID[b.ID] = &loaded[0][i]
	}
	roster := in.Nodes.Roster()
	for _, id := range loss.GetLostBlocks() {
		if byID[id] == nil {
			return fault.Failed.Errorf("it has no block blk_%d", id)
		}
		if err := in.judgeBlock(tx, roster, byID[id]); err != nil {
			return err
		}
	}
	return in.judgeHearing(roster)
}

func (in *Inspector) judgeBlock(tx *dal.Tx, roster datanodes.Roster, b *blocks.Block) error {
	if b.Stored() {
		if damaged, err := isDamagedInStore(tx, &b.Block); !damaged {
			return cmp.Or(err, fault.Failed.Errorf("blk_%d is whole in the store", b.ID))
		}
	}
	for _, r := range b.Replicas {
		if condition := b.Condition(r); condition == blocks.Useless || condition == blocks.Spared {
			continue
		}
		standing := in.standings[r.Storage]
		node := roster.Find(r.Datanode)
		switch {
		case node == nil:
			return fault.Failed.Errorf("blk_%d is on a datanode that this namenode has yet to meet", b.ID)
		case roster.Duty(node) == ndbschema.Maintenance:
			return fault.Failed.Errorf("blk_%d is on datanode %s, which is in maintenance", b.ID, addressOf(node))
		case standing.Absent:
			return fault.Failed.Errorf("blk_%d is on datanode %s, whose zone is expected back", b.ID, addressOf(node))
		case roster.Reachable(r) || !standing.Lost:
			return fault.Failed.Errorf("blk_%d may be on datanode %s, which has not been given up", b.ID, addressOf(node))
		}
	}
	return nil
}

// judgeHearing doubts all loss while any datanode may have replicas that are not on record.
func (in *Inspector) judgeHearing(roster datanodes.Roster) error {
	for _, node := range roster.Nodes {
		// A volume that has come since the call began has no entry.
		unreported := func(s datanodes.Storage) bool {
			is, known := in.unreported[s.ID]
			return is || !known
		}
		if !roster.Dead(node) && (!node.Beating || slices.ContainsFunc(node.Storages, unreported)) {
			return fault.Failed.Errorf("datanode %s is late, or has yet to report all that it holds", addressOf(node))
		}
	}
	if len(roster.Nodes) > 0 && !slices.ContainsFunc(roster.Nodes, roster.Live) {
		return fault.Failed.Errorf("this namenode hears from no datanode")
	}
	return nil
}
