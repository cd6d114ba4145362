package logging

// The namenode's messages that benchmarks look for.
const (
	// Conflict is logged for each lock timeout, deadlock or other passing fault
	// of the store.
	Conflict = "the store rolled back a transaction"
	// Reclaimed is logged when all that was deleted has been reclaimed, if that was
	// at least [ReclaimedAtLeast] entries of directories. The field "entries" has
	// their number.
	Reclaimed = "reclaimed deleted subtrees"
)

// ReclaimedAtLeast keeps everyday deletes out of the log.
const ReclaimedAtLeast = 1000
