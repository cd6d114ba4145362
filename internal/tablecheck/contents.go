package tablecheck

import (
	"slices"

	"herdfs/dal"
	"herdfs/internal/transfer"
	"herdfs/ndbschema"
)

// checkStored checks that the store has the bytes of a block that says so, and that the block has
// not been forgotten on its way out. The file is nil if it has been deleted.
func checkStored(r *reading, file *ndbschema.Inode, b *ndbschema.Block) {
	switch {
	case !b.Committed || b.Ailing:
		r.failf("blocks: %d is in the store, and is being written or repaired", b.ID)
	case file != nil && file.BlockCount > 1 && !isQueuedToLeave(r, b.ID):
		r.failf("moves: block %d of a long file is in the store, and is not queued to leave", b.ID)
	}
	content := need(r, ndbschema.Contents, b.ID)
	if content == nil {
		return
	}
	type extent struct{ Stamp, Length int64 }
	expect(&r.findings, "contents", b.ID, extent{content.Stamp, content.Length}, extent{b.Stamp, b.Length})
	data := []byte(content.Data)
	if b.Tier == ndbschema.OnDisk {
		for _, page := range scan(r, ndbschema.ContentPages, dal.Page[ndbschema.PageKey]{Partition: b.ID, Limit: pagesOf(b)}) {
			if page.Page*ndbschema.PageSize != int64(len(data)) {
				r.failf("content_pages: %+v is out of place", page.PageKey)
			}
			data = append(data, page.Data...)
		}
	}
	if int64(len(data)) != content.Length || int64(transfer.CRC(data)) != content.CRC || (content.Data == "") != (b.Tier == ndbschema.OnDisk) {
		r.failf("contents: block %d does not have its bytes", b.ID)
	}
}

// pagesOf returns how many pages to read of a block, whose length may be nonsense.
func pagesOf(b *ndbschema.Block) int { return int(min(max(ndbschema.Pages(b.Length), 1), pageSize)) }

// isQueuedToLeave searches the queue, which is in order of time. Few blocks call for that.
func isQueuedToLeave(r *reading, blockID int64) bool {
	for after := (*ndbschema.Move)(nil); ; {
		moves := browse(r, ndbschema.Moves, after)
		if slices.ContainsFunc(moves, func(m ndbschema.Move) bool { return m.BlockID == blockID && !m.Inward }) {
			return true
		}
		if len(moves) < pageSize {
			return false
		}
		after = &moves[pageSize-1]
	}
}

func checkContent(r *reading, content *ndbschema.Content) {
	if valueOf(blockByID(r, content.BlockID)).Tier == ndbschema.OnDatanodes {
		r.failf("contents: %d has bytes, want nothing", content.BlockID)
	}
}

func checkPage(r *reading, page *ndbschema.ContentPage) {
	if b := valueOf(blockByID(r, page.BlockID)); b.Tier != ndbschema.OnDisk || page.Page >= ndbschema.Pages(b.Length) {
		r.failf("content_pages: %+v is out of place", page.PageKey)
	}
}

func checkTallies(l *look) {
	var counted, after ndbschema.ContentTally
	tallied := recount(l, ndbschema.Blocks, func(r *reading, after *ndbschema.BlockKey) (ndbschema.ContentTally, []ndbschema.Block) {
		return sumOfTallies(r), browse(r, ndbschema.Blocks, after)
	}, func(b *ndbschema.Block) {
		if b.Tier != ndbschema.OnDatanodes {
			*counted.Of(b.Tier) = counted.Of(b.Tier).Plus(b.Tier.Tally(b.Length))
			l.note(b.ID)
		}
	})
	// Locks would stop every writer of small files, so they are not taken for a passing change.
	if l.read(func(r *reading) { after = sumOfTallies(r) }); l.err == nil && after != tallied {
		l.err = errChanging
	}
	if tallied != counted {
		l.failf("content_tallies: the sum is %+v, want %+v", tallied, counted)
	}
}

func sumOfTallies(r *reading) (sum ndbschema.ContentTally) {
	for _, t := range browse(r, ndbschema.ContentTallies, nil) {
		sum.Memory, sum.Disk = sum.Memory.Plus(t.Memory), sum.Disk.Plus(t.Disk)
	}
	return sum
}
