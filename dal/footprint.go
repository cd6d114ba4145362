package dal

import (
	"slices"
	"strings"
)

// A tier is a row's place in the lock order.
type tier uint8

const (
	ancestorTier tier = iota
	guardTier
	rowTier
)

// A footprint is the locks that some operations call for. Its methods read,
// scanned and wrote are the one statement of which access needs which lock. They
// do nothing on a nil footprint.
type footprint struct {
	rows map[Key]need
	// ranges are scanned with shared locks, after all rows are locked.
	ranges []Range
	// weight is of the rows that one operation reads and writes.
	weight int
}

type need struct {
	table *table
	lock  Lock
	tier  tier
}

func newFootprint() *footprint {
	return &footprint{rows: make(map[Key]need, 16)}
}

func (f *footprint) read(t *table, key Key, row Row) {
	if f == nil {
		return
	}
	f.weight += t.weigh(row)
	f.add(key, need{t, Shared, t.tierOf(row)})
	if t.guardAll || (row == Missing && t.guard != nil) {
		f.add(t.guardKey(key), need{t.guard, Shared, guardTier})
	}
}

func (f *footprint) scanned(t *table, r Range) {
	if f == nil {
		return
	}
	f.weight += r.weight
	f.addRange(r)
	if t.guard != nil && len(r.Prefix) > TablePrefixLen {
		f.add(t.guardKey(r.Prefix), need{t.guard, Shared, guardTier})
	}
}

// wrote records w, which follows the operation's earlier writes. Rows that the
// operation itself inserts need no lock: nobody else can see them. A bulk row that it
// has not read is left for the commit to lock, which saves fetching it.
func (f *footprint) wrote(t *table, w Write, earlier *writeSet) {
	if f == nil {
		return
	}
	isNew := func(key Key) bool {
		first, _ := earlier.find(key)
		return first.Action == Insert
	}
	f.weight += t.weigh(w.Row)
	_, wasRead := f.rows[w.Key]
	if w.Action != Insert && !isNew(w.Key) && (wasRead || !t.isBulk()) {
		f.add(w.Key, need{t, Exclusive, t.tierOf(Missing)})
	}
	if mayAddOrRemove := w.Action != Replace || !wasRead; t.guardAll || (mayAddOrRemove && t.guard != nil) {
		if guard := t.guardKey(w.Key); !isNew(guard) {
			f.add(guard, need{t.guard, Exclusive, guardTier})
		}
	}
}

// add keeps a row's strongest lock and earliest tier.
func (f *footprint) add(key Key, n need) {
	if old, ok := f.rows[key]; ok {
		n.lock, n.tier = max(n.lock, old.lock), min(n.tier, old.tier)
	}
	f.rows[key] = n
}

func (f *footprint) addRange(r Range) {
	if !slices.Contains(f.ranges, r) {
		f.ranges = append(f.ranges, r)
	}
}

// changesAncestor reports whether an ancestor is locked exclusively.
func (f *footprint) changesAncestor() bool {
	for _, n := range f.rows {
		if n.tier == ancestorTier && n.lock == Exclusive {
			return true
		}
	}
	return false
}

// A union is the footprints of several jobs. The zero value is empty.
type union struct {
	footprint
	// written has the prefixes of the tables and partitions with an exclusive row.
	written map[Key]bool
}

func (u *union) merge(f *footprint) {
	if u.rows == nil {
		u.rows, u.written = map[Key]need{}, map[Key]bool{}
	}
	for key, n := range f.rows {
		if u.add(key, n); n.lock == Exclusive {
			u.written[key[:TablePrefixLen]] = true
			u.written[key[:min(len(key), PartitionPrefixLen)]] = true
		}
	}
	for _, r := range f.ranges {
		u.addRange(r)
	}
}

// conflicts reports whether one of the two might wait for the other's locks. A scan
// is taken to lock all that has its prefix.
func (u *union) conflicts(f *footprint) bool {
	for key, n := range f.rows {
		if held, ok := u.rows[key]; ok && max(held.lock, n.lock) == Exclusive {
			return true
		}
		covers := func(r Range) bool { return strings.HasPrefix(string(key), string(r.Prefix)) }
		if n.lock == Exclusive && slices.ContainsFunc(u.ranges, covers) {
			return true
		}
	}
	return slices.ContainsFunc(f.ranges, func(r Range) bool { return u.written[r.Prefix] })
}
