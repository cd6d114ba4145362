package dal

import (
	"context"
	"errors"
)

// The errors that a [Store] translates its driver's into. A store wraps them,
// so that the message also gives the cause.
var (
	// ErrConflict means that a lock wait timed out, or that the database had a
	// passing fault. The transaction was rolled back and may be run again.
	ErrConflict = errors.New("transaction rolled back")
	// ErrDuplicate means that an [Insert] met an existing row. The whole
	// transaction was rolled back.
	ErrDuplicate = errors.New("duplicate key")
	// ErrCommitUnknown means that a commit may have happened, or may yet.
	ErrCommitUnknown = errors.New("outcome of commit unknown")
	// ErrUnavailable means that the database could not be reached, or that the
	// store is closed. Nothing was committed.
	ErrUnavailable = errors.New("store unavailable")
	// ErrFull means that the database has no room for a write. The transaction was
	// rolled back.
	ErrFull = errors.New("the metadata store is full")
	// ErrBulkFull means that the room set aside for [BulkOnDisk] tables has run out, which
	// is no shortage for any other. The transaction was rolled back.
	ErrBulkFull = errors.New("the store's room for file data is full")
	// ErrNoTable means that a table has not been created. A store that needs no
	// DDL reports the rows as missing instead.
	ErrNoTable = errors.New("table does not exist")
)

// A Store moves rows. It promises only what MySQL NDB Cluster gives:
//
//   - A commit is atomic to readers that lock. Unlocked readers never wait for
//     a lock, and may see a commit arrive a row at a time, but all of it shows
//     before Commit returns.
//   - The keys of one [Step] are read and locked in no particular order,
//     unless it is InOrder.
//   - Locking a missing row locks nothing, but a locking read, of keys or of a
//     range, waits for an insert that is being committed.
//   - A deadlock ends in [ErrConflict], perhaps only after a timeout.
//
// A store may lock more than it was asked to. It is safe for concurrent use.
type Store interface {
	// Read runs steps in order, outside any transaction, in one round trip if
	// it can. A lock is held for no longer than its step.
	Read(ctx context.Context, steps ...Step) ([]Result, error)
	// Begin starts a transaction, which must end in Commit or Rollback.
	Begin(ctx context.Context) (Transaction, error)
	// Sync returns once every commit that returned before the call would
	// survive a restart of the whole database. It cannot tell that a restart has
	// already lost one. By then the commits whose locks those took show whole, too.
	Sync(ctx context.Context) error
	// CreateTables creates those of the store's tables that do not exist, and adds the
	// columns that the others lack, while they are in use. It removes nothing.
	CreateTables(ctx context.Context) error
	// Close releases the store. Transactions must have ended.
	Close() error
}

// A Transaction holds locks until it ends. Any error ends it, rolled back
// unless the error is [ErrCommitUnknown]. It is for one goroutine.
type Transaction interface {
	// Read runs steps in order, in one round trip if it can, and keeps the
	// locks that they take.
	Read(ctx context.Context, steps ...Step) ([]Result, error)
	// Commit applies writes, which name each key once at most, and ends the
	// transaction. It takes whatever exclusive locks it still needs.
	Commit(ctx context.Context, writes []Write) error
	// Rollback ends the transaction. It does nothing if that has ended.
	Rollback()
}

// A LocalStore is a [Store] in this process. Its reads are cheap and
// consistent, so a [Runner] needs neither hints nor row locks on it.
type LocalStore interface {
	MomentStore
	// View calls read with a state of the store that no commit changes
	// meanwhile. Commits may wait for it, so read must be brief.
	View(read func(Snapshot) error) error
	// Update calls change, with every other writer kept out, and durably commits
	// the writes that it returns. It takes the caller's word that an [Insert]
	// is of a new key. It does not keep the slice.
	Update(change func(Snapshot) ([]Write, error)) error
}

// A Snapshot reads one state of a [LocalStore]. It is valid during the call
// that it was passed to.
type Snapshot interface {
	// Get returns the row at key, or [Missing]. To keep key past the call, it must copy it.
	Get(key Key) (Row, error)
	// Scan returns the rows of r in key order.
	Scan(r Range) ([]Entry, error)
}

// A Lock is the mode in which a row is read. Stronger modes are greater.
type Lock uint8

// The lock modes.
const (
	Unlocked Lock = iota
	Shared
	Exclusive
)

// A Step is one statement: it reads Keys, or else Range if Keys is empty.
type Step struct {
	Lock Lock
	// Keys are distinct, and of one table.
	Keys  []Key
	Range Range
	// InOrder has Keys, which must ascend, locked one after another. On NDB each
	// then costs a trip to a data node.
	InOrder bool
}

// A Result is what a [Step] read.
type Result struct {
	// Rows has a row, or [Missing], for each of the step's Keys.
	Rows []Row
	// Entries has the rows of the step's Range, in key order.
	Entries []Entry
}

// A Range is a run of one table's keys.
type Range struct {
	// Prefix is a key cut short: the table alone, or the table and an [Int]
	// first column, which keeps the scan to one partition.
	Prefix Key
	// After, unless empty, is a whole key that begins with Prefix. The range
	// starts above it, whether or not it has a row.
	After Key
	// Limit is the most rows to return. It is positive.
	Limit int
	// checked is [Page.Checked]. It means nothing to a store.
	checked bool
	// weight is that of Limit rows. Nor does this.
	weight int
}

// An Entry is a row with its key.
type Entry struct {
	Key Key
	Row Row
}

// An Action is what a [Write] does.
type Action uint8

// The actions.
const (
	// Insert adds a row, and fails with [ErrDuplicate] if there is one.
	Insert Action = iota + 1
	// Replace sets a row, whether or not there is one.
	Replace
	// Delete removes a row, if there is one.
	Delete
)

// A Write is a change to one row. Row is [Missing] for a [Delete].
type Write struct {
	Action Action
	Key    Key
	Row    Row
}
