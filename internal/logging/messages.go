package logging

// The namenode's messages that benchmarks look for.
const (
	// Conflict is logged for each lock timeout, deadlock or other passing fault
	// of the store.
	Conflict = "the store rolled back a transaction"
)
