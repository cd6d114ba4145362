package blocks

import (
	"herdfs/dal"
	"herdfs/ndbschema"
)

// RequestCheck has a block's replicas counted soon, and put right if need be. The operation
// must have read or written the block or a replica, so that it holds the file's guard.
func RequestCheck(tx *dal.Tx, blockID int64) {
	ndbschema.BlockChecks.Put(tx, &ndbschema.BlockCheck{BlockID: blockID})
}

// RequestFileCheck is [RequestCheck] for all of a file's blocks.
func RequestFileCheck(tx *dal.Tx, file *ndbschema.Inode) {
	if file.BlockCount > 0 {
		ndbschema.FileChecks.Put(tx, &ndbschema.FileCheck{Inode: file.ID})
	}
}

// discharge ends the repair of a block that is gone, or in a writer's hands again.
func discharge(tx *dal.Tx, b *ndbschema.Block) {
	if b.Ailing {
		b.Ailing = false
		ndbschema.Repairs.Delete(tx, b.ID)
	}
}
