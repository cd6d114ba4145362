package ndbschema

import "herdfs/dal"

// An Intake is an operator's request to take the small files at or below an inode into the store.
type Intake struct {
	Inode int64
	// Directories counts its rows in [IntakeDirectories].
	Directories int64
	// Seen counts the files that it has looked at, and Queued those that it has given a [Move].
	Seen, Queued int64
	// SteppedAt is when it last changed. None of its moves was due later.
	SteppedAt int64
	// Stopped means that [SmallFilesBarred] has cut it short.
	Stopped bool
}

// Intakes keeps a row for a while after its work is done. A row may outlive its inode.
var Intakes = dal.NewTable(dal.TableSpec[int64, Intake]{
	ID:    52,
	Name:  "intakes",
	KeyOf: func(i *Intake) *int64 { return &i.Inode },
	Key:   intKey("inode_id"),
	Values: func(i *Intake, c *dal.Columns) {
		c.Int("directories", &i.Directories)
		c.Int("seen", &i.Seen)
		c.Int("queued", &i.Queued)
		c.Int("stepped_at", &i.SteppedAt)
		c.Bool("stopped", &i.Stopped)
	},
})

// An IntakeKey names a directory within an [Intake].
type IntakeKey struct {
	Intake, Directory int64
}

// An IntakeDirectory has entries that its [Intake] has yet to look at.
type IntakeDirectory struct {
	IntakeKey
	// After is the last entry that it has looked at, or empty.
	After Name
}

// IntakeDirectories is a queue for each intake. It needs no guard, since a row comes and goes
// with a change to [Intake.Directories].
var IntakeDirectories = dal.NewTable(dal.TableSpec[IntakeKey, IntakeDirectory]{
	ID:    53,
	Name:  "intake_directories",
	KeyOf: func(d *IntakeDirectory) *IntakeKey { return &d.IntakeKey },
	Key: func(k *IntakeKey, c *dal.Columns) {
		c.Int("intake_id", &k.Intake)
		c.Int("directory_id", &k.Directory)
	},
	Values: func(d *IntakeDirectory, c *dal.Columns) { c.Bytes("after_name", 2*MaxName, (*string)(&d.After)) },
})
