package namenode

import "herdfs/internal/tablecheck"

// awaitReclaimed waits until nothing that was deleted is left in the tree's tables.
func (c *cluster) awaitReclaimed() {
	c.t.Helper()
	eventually(c.t, "deleted inodes to be reclaimed", func() bool {
		done, err := tablecheck.Reclaimed(c.t.Context(), c.runner)
		must(c.t, err)
		return done
	})
}

// checkTables checks the tables against each other. Nobody may be writing.
func (c *cluster) checkTables() {
	c.t.Helper()
	// If reclaiming never ends, the faults say what is left.
	defer c.reportFaults()
	c.awaitReclaimed()
}

func (c *cluster) reportFaults() {
	c.t.Helper()
	faults, err := tablecheck.Check(c.t.Context(), c.runner)
	must(c.t, err)
	for _, fault := range faults {
		c.t.Error(fault)
	}
}
