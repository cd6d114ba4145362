package tablecheck

import "herdfs/ndbschema"

// checkWriting checks what writers and recoveries leave in the blocks of files.
func (c *checker) checkWriting() {
	recovering := map[ndbschema.BlockKey]*ndbschema.Block{}
	for _, b := range c.blocks {
		if file := c.tree[b.Inode]; file != nil {
			c.checkProgress(file, b)
		}
		if b.Recovering {
			recovering[b.BlockKey] = b
		}
	}
	for _, r := range c.recoveries {
		switch b := recovering[r.BlockKey]; {
		case b == nil:
			c.failf("recoveries: %+v has no block that is recovering", r.BlockKey)
		case r.Stamp != 0 && (r.Stamp != b.IssuedStamp || r.Stamp <= b.Stamp):
			c.failf("recoveries: block %d is being recovered under %d, which is not its newest stamp", b.ID, r.Stamp)
		case r.TruncateTo != 0 && r.TruncateTo >= b.Length:
			c.failf("recoveries: block %d has %d bytes, and is to be cut to %d", b.ID, b.Length, r.TruncateTo)
		}
		delete(recovering, r.BlockKey)
	}
	for _, b := range recovering {
		c.failf("recoveries: block %d is recovering, and has nothing", b.ID)
	}

	condemned := map[ndbschema.DeletionKey]bool{}
	for _, d := range c.deletions {
		condemned[d.DeletionKey] = true
	}
	for _, r := range c.replicas {
		if condemned[ndbschema.DeletionKey{Datanode: r.Datanode, BlockID: r.BlockID}] {
			c.failf("replicas: block %d on datanode %d is in use, and condemned", r.BlockID, r.Datanode)
		}
	}
}

func (c *checker) checkProgress(file *ndbschema.Inode, b *ndbschema.Block) {
	isLast := b.Index == file.BlockCount-1
	var reserved int64
	if !b.Committed {
		reserved = max(0, file.BlockSize-b.Length)
	}
	switch {
	case !b.Committed && (!isLast || !file.Open):
		c.failf("blocks: %d is not committed, and is not the last of an open file", b.ID)
	case b.Committed && b.Recovering, !b.Committed && b.Settled:
		c.failf("blocks: %+v is both finished and not", *b)
	case b.Stamp > b.IssuedStamp:
		c.failf("blocks: %d has a stamp that was never issued", b.ID)
	case isLast && file.Reserved != reserved:
		c.failf("inode %d has %d bytes reserved, want %d", file.ID, file.Reserved, reserved)
	}
}
