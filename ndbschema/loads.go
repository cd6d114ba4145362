package ndbschema

import "herdfs/dal"

// MaxLoadText is the most bytes in a [Load]'s name, or its key.
const MaxLoadText = 4096

// A Load says that the store is being filled from an image or a backup, and is not to be used.
type Load struct {
	Key int64 // always Only
	// Command resumes the load. Name is what the operator calls its source, and Digest tells
	// that from any other.
	Command, Name, Digest string
	StartedAt             int64
	// Run is chosen afresh by each process that takes the load up, which stops any other.
	Run int64
	// Through is a key up to which all rows have been written.
	Through dal.Key
}

// Loads has a row from the start of a load until it has been verified.
var Loads = dal.NewTable(dal.TableSpec[int64, Load]{
	ID:    50,
	Name:  "loads",
	KeyOf: func(l *Load) *int64 { return &l.Key },
	Key:   intKey("id"),
	Values: func(l *Load, c *dal.Columns) {
		c.Bytes("command", MaxText, &l.Command)
		c.Bytes("name", MaxLoadText, &l.Name)
		c.Bytes("digest", MaxText, &l.Digest)
		c.Int("started_at", &l.StartedAt)
		c.Int("run", &l.Run)
		c.Bytes("through_key", MaxLoadText, (*string)(&l.Through))
	},
})
