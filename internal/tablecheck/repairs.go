package tablecheck

func (c *checker) checkRepairs() {
	ailing := map[int64]bool{}
	for _, b := range c.blocks {
		if b.Ailing {
			ailing[b.ID] = true
		}
		if b.Ailing && !b.Committed {
			c.failf("blocks: %d is being written, and repaired", b.ID)
		}
	}
	for _, r := range c.repairs {
		if !ailing[r.BlockID] {
			c.failf("repairs: %d is no block that is ailing", r.BlockID)
		}
		delete(ailing, r.BlockID)
	}
	for id := range ailing {
		c.failf("repairs: block %d is ailing, and has nothing", id)
	}
}
