package tablecheck

import (
	"slices"

	"herdfs/internal/transfer"
	"herdfs/ndbschema"
)

// checkContents checks that the store has the bytes of just the blocks that say so, and
// that none of those has been forgotten on its way.
func (c *checker) checkContents() {
	type extent struct{ Stamp, Length int64 }
	want, tiers := map[int64]extent{}, map[int64]ndbschema.Tier{}
	var counted, tallied ndbschema.ContentTally
	reviewed := map[int64]bool{}
	for _, move := range c.moves {
		reviewed[move.BlockID] = reviewed[move.BlockID] || !move.Inward
	}
	for _, b := range c.blocks {
		if b.Tier == ndbschema.OnDatanodes {
			continue
		}
		want[b.ID], tiers[b.ID] = extent{b.Stamp, b.Length}, b.Tier
		*counted.Of(b.Tier) = counted.Of(b.Tier).Plus(b.Tier.Tally(b.Length))
		switch file := c.tree[b.Inode]; {
		case !b.Committed || b.Ailing:
			c.failf("blocks: %d is in the store, and is being written or repaired", b.ID)
		case file != nil && file.BlockCount > 1 && !reviewed[b.ID]:
			c.failf("moves: block %d of a long file is in the store, and is not queued to leave", b.ID)
		}
	}
	compare(c, "contents", want, index(c.contents, func(r *ndbschema.Content) (int64, extent) { return r.BlockID, extent{r.Stamp, r.Length} }))

	onDisk := map[int64][]byte{}
	for _, page := range c.pages {
		if tiers[page.BlockID] != ndbschema.OnDisk || page.Page*ndbschema.PageSize != int64(len(onDisk[page.BlockID])) {
			c.failf("content_pages: %+v is out of place", page.PageKey)
		}
		onDisk[page.BlockID] = append(onDisk[page.BlockID], page.Data...)
	}
	for _, r := range c.contents {
		data := slices.Concat(onDisk[r.BlockID], []byte(r.Data))
		if int64(len(data)) != r.Length || int64(transfer.CRC(data)) != r.CRC || (r.Data == "") != (tiers[r.BlockID] == ndbschema.OnDisk) {
			c.failf("contents: block %d does not have its bytes", r.BlockID)
		}
	}

	for _, t := range c.tallies {
		tallied.Memory, tallied.Disk = tallied.Memory.Plus(t.Memory), tallied.Disk.Plus(t.Disk)
	}
	if tallied != counted {
		c.failf("content_tallies: the sum is %+v, want %+v", tallied, counted)
	}
}
