package dal

// Batches of metadata are bounded by their number of rows. Bulk rows are large enough
// to overrun a packet, NDB's send buffers or its logs long before that, and to hold up
// whatever travels with them. So they have a weight, in bytes, and metadata has none.
const (
	// maxBatchWeight closes a batch for a database. The job that reaches it still fits.
	maxBatchWeight = 1 << 20
	// maxRunningWeight holds back jobs that have weight, while others go ahead.
	maxRunningWeight = 4 * maxBatchWeight
	// maxLocalWeight ends a commit to a [LocalStore]. Each one costs a sync, but keeps
	// readers out while it is applied.
	maxLocalWeight = 4 << 20
)

func (t *table) isBulk() bool { return t.layout.Class != Metadata }

// weigh returns the weight of a row. One that is not at hand, as when it is still to be
// read or is being deleted, is given as [Missing] and taken to be as wide as can be.
func (t *table) weigh(row Row) int {
	switch {
	case !t.isBulk():
		return 0
	case row != Missing:
		return len(row)
	}
	width := 0
	for _, column := range t.layout.Values {
		width += max(column.MaxLen, intKeyLen)
	}
	return width
}
