package dal

import (
	"fmt"
	"sync"
)

// A TableSpec describes a table whose rows are R, with the primary key K.
type TableSpec[K, R any] struct {
	// ID and Name are stored, so they never change. IDs 0 and 251 to 255 are this package's.
	ID   byte
	Name string
	// Class is stored too. Bulk rows must have an owner, a row of metadata that every
	// operation reads before them and writes with them. Its lock then sets the order,
	// so a bulk row need not be fetched and locked just to be overwritten or deleted.
	Class Class
	// FullyReplicated is for a small table that is seldom written. See [Layout].
	FullyReplicated bool
	// Key visits the key columns and Values the others.
	Key    func(*K, *Columns)
	Values func(*R, *Columns)
	// KeyOf points to a row's key.
	KeyOf func(*R) *K
	// Guard, if set, is a table whose one key column matches the first of this
	// table. A missing row cannot be locked, so its guard stands for it: adding
	// or removing a row locks the guard exclusively, and finding none, or
	// scanning, locks it shared. Without a guard, a row found missing may appear
	// before the operation commits.
	Guard Guard
	// GuardAll has the guard locked for every row, missing or not: shared to read it
	// and exclusively to write it. Scans take their locks last, so without that they
	// can deadlock with another runner's overwrites.
	GuardAll bool
	// IsAncestor, if set, picks the rows that most operations read and few
	// change. Reads take those from hints and then check them, so such a row must
	// never return to an earlier value: give it a version.
	IsAncestor func(*R) bool
	// SeldomFound says that nearly every read by key finds nothing. An update then
	// reads such a row only under its lock, and it is never kept as a hint. A store may
	// expect those keys to be above most others in their partitions.
	SeldomFound bool
}

// A Guard is a [Table] in the role of [TableSpec.Guard].
type Guard interface {
	untyped() *table
}

// A Table reads and writes typed rows within a [Tx]. The rows that it returns
// are the caller's to change.
type Table[K, R any] struct {
	table
	spec TableSpec[K, R]
}

// table is what the runner knows of a [Table].
type table struct {
	layout  Layout
	guard   *table
	isGuard bool
	// guardAll is [TableSpec.GuardAll], and guardsAll marks the guard of such a table.
	guardAll, guardsAll bool
	// isAncestor is nil for a table that has no ancestors.
	isAncestor func(Row) bool
}

// NewTable defines a table. It is for package-level variables.
func NewTable[K, R any](spec TableSpec[K, R]) *Table[K, R] {
	t := &Table[K, R]{spec: spec}
	t.layout = Layout{
		ID: spec.ID, Name: spec.Name, Key: describe(spec.Key), Values: describe(spec.Values),
		Class: spec.Class, FullyReplicated: spec.FullyReplicated, SeldomFound: spec.SeldomFound,
	}
	if spec.Guard != nil {
		t.guard = spec.Guard.untyped()
		t.guard.isGuard, t.guardAll = true, spec.GuardAll
		t.guard.guardsAll = t.guard.guardsAll || spec.GuardAll
	}
	if spec.IsAncestor != nil {
		type scratch struct {
			columns Columns
			row     R
		}
		pool := sync.Pool{New: func() any { return new(scratch) }}
		t.isAncestor = func(row Row) bool {
			s := pool.Get().(*scratch)
			defer pool.Put(s)
			return decode(&s.columns, decodingRow, readRow(row), &s.row, spec.Values) && spec.IsAncestor(&s.row)
		}
	}
	return t
}

func (t *table) untyped() *table { return t }

// guardKey returns the key of the row that guards a key or a partition's prefix.
func (t *table) guardKey(key Key) Key {
	return t.guard.layout.Prefix() + key[TablePrefixLen:PartitionPrefixLen]
}

// tierOf says when a row of the table is locked.
func (t *table) tierOf(row Row) tier {
	switch {
	case t.isGuard:
		return guardTier
	case t.isAncestor != nil && row != Missing && t.isAncestor(row):
		return ancestorTier
	default:
		return rowTier
	}
}

// Layout returns what a [Store] must be told of the table.
func (t *Table[K, R]) Layout() *Layout { return &t.layout }

// KeyOf returns a row's key.
func (t *Table[K, R]) KeyOf(r *R) K { return *t.spec.KeyOf(r) }

// Visit visits all the columns of a row, its key's included, for a [Memo] whose answer has one.
func (t *Table[K, R]) Visit(r *R, c *Columns) {
	t.spec.Key(t.spec.KeyOf(r), c)
	t.spec.Values(r, c)
}

// spare returns an empty row of tx's, which the caller must leave empty. Whatever the spec's
// functions are shown must be on the heap, so they work on this, and the operation's own rows and
// keys may stay on its stack.
func (t *Table[K, R]) spare(tx *Tx) *R {
	r, ok := tx.spares[t.layout.ID].(*R)
	if !ok {
		r = new(R)
		tx.spares[t.layout.ID] = r
	}
	return r
}

func empty[R any](r *R) { *r = *new(R) }

// Get returns the row with a key, or nil.
func (t *Table[K, R]) Get(tx *Tx, key K) (*R, error) {
	var r R
	if found, err := t.GetInto(tx, key, &r); !found || err != nil {
		return nil, err
	}
	return new(r), nil
}

// GetInto is [Table.Get] for a caller that has a row to spare. If it finds nothing, it
// sets only r's key.
func (t *Table[K, R]) GetInto(tx *Tx, key K, r *R) (found bool, err error) {
	spare := t.spare(tx)
	*spare = *r
	defer func() {
		*r = *spare
		empty(spare)
	}()
	*t.spec.KeyOf(spare) = key
	encoded, tooLong := encode(&tx.columns, encodingKey, t.layout.ID, t.spec.KeyOf(spare), t.spec.Key)
	if tooLong != nil {
		return false, nil // No row can have that key.
	}
	row, err := tx.get(&t.table, tx.keyToGet(encoded))
	if err != nil || row == Missing {
		return false, err
	}
	return true, t.decodeRow(tx, row, spare)
}

// GetAll returns a row or nil for each key, and costs one fetch.
func (t *Table[K, R]) GetAll(tx *Tx, keys []K) ([]*R, error) {
	encoded := make([]Key, len(keys))
	for i := range keys {
		var err error
		if encoded[i], err = t.encodeKey(tx, &keys[i]); err != nil {
			return nil, err
		}
	}
	rows, err := tx.getAll(&t.table, encoded)
	if err != nil {
		return nil, err
	}
	found := make([]*R, len(keys))
	for i, row := range rows {
		if row == Missing {
			continue
		}
		found[i] = new(R)
		*t.spec.KeyOf(found[i]) = keys[i]
		if err := t.decodeRow(tx, row, found[i]); err != nil {
			return nil, err
		}
	}
	return found, nil
}

// A Page selects up to Limit rows, in key order, of those whose first key column
// is Partition. It starts above After, if that is set.
type Page[K any] struct {
	Partition int64
	After     *K
	Limit     int
	// Checked says that the operation checks the rows against their guard, so that a
	// transaction need lock only that. A scan that locks its rows can deadlock with
	// another runner that is overwriting two of them.
	Checked bool
}

// Scan returns a page of rows. It fails if the operation has itself written to
// the partition.
//
// In a [View] a scan may show half a commit. Check it against a row that sums
// it up and return [ErrCorrupt] on a mismatch, or call [Tx.RequireLocks].
func (t *Table[K, R]) Scan(tx *Tx, page Page[K]) ([]R, error) {
	pages, err := t.ScanAll(tx, []Page[K]{page})
	if err != nil {
		return nil, err
	}
	return pages[0], nil
}

// ScanAll is [Table.Scan] for several pages, and costs one fetch.
func (t *Table[K, R]) ScanAll(tx *Tx, pages []Page[K]) ([][]R, error) {
	ranges := make([]Range, len(pages))
	for i, page := range pages {
		var err error
		prefix := t.layout.EncodeKey(Value{Int: page.Partition})
		if ranges[i], err = t.rangeOf(tx, prefix, page.After, page.Limit); err != nil {
			return nil, err
		}
		ranges[i].checked = page.Checked
	}
	return t.scan(tx, ranges)
}

// Browse returns up to limit rows of the whole table, in key order, starting
// above after if that is set. It asks every partition, so it is for background
// work and small tables.
func (t *Table[K, R]) Browse(tx *Tx, after *K, limit int) ([]R, error) {
	r, err := t.rangeOf(tx, t.layout.Prefix(), after, limit)
	if err != nil {
		return nil, err
	}
	pages, err := t.scan(tx, []Range{r})
	if err != nil {
		return nil, err
	}
	return pages[0], nil
}

// Insert adds a row, which the operation has found missing or whose key has
// never been used. Like the other writes it reports nothing: a value that does
// not fit its column fails the whole operation.
func (t *Table[K, R]) Insert(tx *Tx, r *R) { t.write(tx, Insert, r) }

// Put overwrites a row. In a table with no guard it may also add one.
func (t *Table[K, R]) Put(tx *Tx, r *R) { t.write(tx, Replace, r) }

// Delete removes the row with a key, if there is one.
func (t *Table[K, R]) Delete(tx *Tx, key K) {
	spare := t.spare(tx)
	defer empty(spare)
	*t.spec.KeyOf(spare) = key
	encoded, err := t.encodeKey(tx, t.spec.KeyOf(spare))
	if tx.fail(err) == nil {
		tx.write(&t.table, Write{Action: Delete, Key: encoded})
	}
}

func (t *Table[K, R]) write(tx *Tx, action Action, r *R) {
	spare := t.spare(tx)
	defer empty(spare)
	*spare = *r
	c := &tx.columns
	key, err := encode(c, encodingKey, t.layout.ID, t.spec.KeyOf(spare), t.spec.Key)
	if err != nil {
		_ = tx.fail(t.badKey(err))
		return
	}
	// The row follows the key, so that one allocation serves both.
	c.mode, c.buf = encodingRow, append(c.buf, rowFormat)
	if t.spec.Values(spare, c); tx.fail(c.err) == nil {
		both := string(c.buf)
		tx.write(&t.table, Write{Action: action, Key: Key(both[:len(key)]), Row: Row(both[len(key):])})
	}
}

func (t *Table[K, R]) rangeOf(tx *Tx, prefix Key, after *K, limit int) (r Range, err error) {
	r = Range{Prefix: prefix, Limit: limit, weight: limit * t.weigh(Missing)}
	if after != nil {
		r.After, err = t.encodeKey(tx, after)
	}
	return r, err
}

func (t *Table[K, R]) scan(tx *Tx, ranges []Range) ([][]R, error) {
	found, err := tx.scan(&t.table, ranges)
	if err != nil {
		return nil, err
	}
	pages := make([][]R, len(found))
	for i, entries := range found {
		pages[i] = make([]R, len(entries))
		for j, entry := range entries {
			if err := t.decodeEntry(tx, entry, &pages[i][j]); err != nil {
				return nil, err
			}
		}
	}
	return pages, nil
}

func (t *Table[K, R]) encodeKey(tx *Tx, key *K) (Key, error) {
	encoded, err := encode(&tx.columns, encodingKey, t.layout.ID, key, t.spec.Key)
	if err != nil {
		return "", t.badKey(err)
	}
	return Key(encoded), nil
}

func (t *table) badKey(err error) error { return fmt.Errorf("key of %s: %w", t.layout.Name, err) }

func (t *Table[K, R]) decodeEntry(tx *Tx, entry Entry, r *R) error {
	decode(&tx.columns, decodingKey, rowReader{text: string(entry.Key[1:])}, t.spec.KeyOf(r), t.spec.Key)
	return t.decodeRow(tx, entry.Row, r)
}

func (t *Table[K, R]) decodeRow(tx *Tx, row Row, r *R) error {
	if !decode(&tx.columns, decodingRow, readRow(row), r, t.spec.Values) {
		return t.layout.corrupt(row)
	}
	return nil
}
