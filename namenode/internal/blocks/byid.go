package blocks

import (
	"slices"

	"herdfs/dal"
	"herdfs/namenode/internal/follow"
	"herdfs/ndbschema"
)

// usualReplicas is how many rows are read at first to find those of one block.
const usualReplicas = 6

// LoadByID returns each block with its replicas, or nil for one that no file has. Nothing
// checks them, so in a view they are only a hint.
func LoadByID(tx *dal.Tx, ids []int64) ([]*Block, error) {
	refs, err := ndbschema.BlockRefs.GetAll(tx, ids)
	if err != nil {
		return nil, err
	}
	return follow.All(refs, func(ref *ndbschema.BlockRef) ndbschema.BlockKey { return ref.Key },
		func(keys []ndbschema.BlockKey) ([]*Block, error) { return LoadAt(tx, keys) })
}

// LoadAt is [LoadByID] for the blocks at keys.
func LoadAt(tx *dal.Tx, keys []ndbschema.BlockKey) ([]*Block, error) {
	rows, err := ndbschema.Blocks.GetAll(tx, keys)
	if err != nil {
		return nil, err
	}
	loaded := make([]*Block, len(keys))
	var unread []*Block
	for i, row := range rows {
		if row != nil {
			loaded[i] = &Block{Block: *row}
			unread = append(unread, loaded[i])
		}
	}
	// A scan cannot be told to stop at the next block.
	for limit := usualReplicas; len(unread) > 0; limit *= 4 {
		pages := make([]dal.Page[ndbschema.ReplicaKey], len(unread))
		for i, b := range unread {
			pages[i] = dal.Page[ndbschema.ReplicaKey]{Partition: b.Inode, After: &ndbschema.ReplicaKey{BlockKey: b.BlockKey}, Limit: limit}
		}
		replicas, err := ndbschema.Replicas.ScanAll(tx, pages)
		if err != nil {
			return nil, err
		}
		for i, b := range unread {
			*b = join([]ndbschema.Block{b.Block}, replicas[i])[0]
		}
		unread = slices.DeleteFunc(unread, func(b *Block) bool { return len(b.Replicas) < limit })
	}
	return loaded, nil
}
