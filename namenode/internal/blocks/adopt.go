package blocks

import "herdfs/ndbschema"

// Adopt appends to file a block that another namenode made, and returns its row, which the caller
// stores. That namenode has issued no stamp above issued.
//
// The last block of an open file is still its writer's, whatever its length.
func Adopt(file *ndbschema.Inode, ref Ref, issued int64, last bool) ndbschema.Block {
	b := ndbschema.Block{
		BlockKey: ndbschema.BlockKey{Inode: file.ID, Index: file.BlockCount},
		ID:       ref.ID, Stamp: ref.Stamp, IssuedStamp: max(ref.Stamp, issued), Length: ref.Length,
		Committed: !file.Open || !last, Settled: file.Open && !last,
	}
	countIn(file, &b)
	(&Tail{file: file, Last: &Block{Block: b}}).reserve()
	return b
}
