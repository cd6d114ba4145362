package embedded

import (
	"cmp"
	"iter"
	"slices"
	"strings"

	"github.com/cockroachdb/pebble/v2"

	"herdfs/dal"
)

// A backlog is the net effect of the commits in the [journal]. It overrides the rows in Pebble.
type backlog struct {
	// older, if set, lies between the two while it is being settled.
	older *backlog
	// tables are by ID.
	tables [256]changedTable
	// places has the index of each key in its table.
	places places
}

// chainBits makes enough chains that one seldom has more than a few partitions.
const chainBits = 10

// A changedTable has its changes in no order. Those of a partition are all on one chain, which is
// linked by their indexes plus one.
type changedTable struct {
	changes []change
	// chains has the start of each, unless there has never been a change.
	chains []int32
}

func (t *changedTable) chainOf(lead uint64) *int32 {
	const goldenRatio = 0x9e3779b97f4a7c15
	return &t.chains[lead*goldenRatio>>(64-chainBits)]
}

func (t *changedTable) add(c change) {
	if t.chains == nil {
		t.chains = make([]int32, 1<<chainBits)
	}
	chain := t.chainOf(c.lead)
	c.next, *chain = *chain, int32(len(t.changes)+1)
	t.changes = append(t.changes, c)
}

// under yields the changes to the keys that start with the prefix of the table or of a partition.
func (t *changedTable) under(prefix dal.Key) iter.Seq[*change] {
	return func(yield func(*change) bool) {
		if len(prefix) == dal.TablePrefixLen || len(t.changes) == 0 {
			for i := range t.changes {
				if !yield(&t.changes[i]) {
					return
				}
			}
			return
		}
		lead := leadOf(prefix)
		for next := *t.chainOf(lead); next != 0; next = t.changes[next-1].next {
			if c := &t.changes[next-1]; c.lead == lead && len(c.Key) >= len(prefix) && !yield(c) {
				return
			}
		}
	}
}

// A change is a row, or its removal.
type change struct {
	// lead orders most keys of a table, and picks out a partition's, without a look at their bytes.
	lead uint64
	dal.Entry
	// fresh means that there is no row beneath it.
	fresh bool
	// next follows it on a chain of its [changedTable].
	next int32
}

func newBacklog() *backlog { return &backlog{places: newPlaces()} }

// leadOf returns the eight bytes that follow a key's table, or as many as there are.
func leadOf(key dal.Key) (lead uint64) {
	for i := dal.TablePrefixLen; i < dal.PartitionPrefixLen; i++ {
		if lead <<= 8; i < len(key) {
			lead |= uint64(key[i])
		}
	}
	return lead
}

func inKeyOrder(a, b change) int {
	if a.lead != b.lead {
		return cmp.Compare(a.lead, b.lead)
	}
	return strings.Compare(string(a.Key), string(b.Key))
}

// find returns the change to a key that has a hash, or nil.
func (b *backlog) find(key dal.Key, hash uint32) *change {
	for i := range b.places.candidates(hash) {
		if table := b.tables[key.Table()].changes; i < len(table) && table[i].Key == key {
			return &table[i]
		}
	}
	return nil
}

func (b *backlog) addAll(writes []dal.Write) {
	for _, w := range writes {
		b.places.prefetch(w.Key)
	}
	for _, w := range writes {
		b.add(w)
	}
}

func (b *backlog) add(w dal.Write) {
	hash := b.places.hash(w.Key)
	if earlier := b.find(w.Key, hash); earlier != nil {
		earlier.Row = w.Row
		return
	}
	table := &b.tables[w.Key.Table()]
	b.places.add(hash, len(table.changes))
	table.add(change{lead: leadOf(w.Key), Entry: dal.Entry{Key: w.Key, Row: w.Row}, fresh: w.Action == dal.Insert})
}

func (b *backlog) size() int { return b.places.count }

// clone is for a backlog that has no older one.
func (b *backlog) clone() *backlog {
	c := &backlog{places: b.places.clone()}
	for id, table := range b.tables {
		c.tables[id] = changedTable{slices.Clone(table.changes), slices.Clone(table.chains)}
	}
	return c
}

func (b *backlog) clear() {
	b.places.clear()
	for id := range b.tables {
		table := &b.tables[id]
		clear(table.changes)
		clear(table.chains)
		table.changes = table.changes[:0]
	}
}

// appendOutstanding appends, in key order, the changes that Pebble has yet to be given.
func (b *backlog) appendOutstanding(list []change) []change {
	for _, table := range b.tables {
		start := len(list)
		for _, c := range table.changes {
			if !c.fresh || c.Row != dal.Missing {
				list = append(list, c)
			}
		}
		slices.SortFunc(list[start:], inKeyOrder)
	}
	return list
}

// load returns a row, given the rows that the backlog overrides.
func (b *backlog) load(beneath pebble.Reader, key dal.Key) (dal.Row, error) {
	for ; b != nil; b = b.older {
		if c := b.find(key, b.places.hash(key)); c != nil {
			return c.Row, nil
		}
	}
	return load(beneath, key)
}

// growth returns how many more rows a table has than those that the backlog overrides. It
// must have no older one.
func (b *backlog) growth(beneath pebble.Reader, table byte) (rows int64, _ error) {
	for _, c := range b.tables[table].changes {
		if c.Row != dal.Missing {
			rows++
		}
		if c.fresh {
			continue
		}
		switch old, err := load(beneath, c.Key); {
		case err != nil:
			return 0, err
		case old != dal.Missing:
			rows--
		}
	}
	return rows, nil
}

// scan returns the rows of r, given a way to scan those that the backlog overrides.
func (b *backlog) scan(r dal.Range, beneath func(dal.Range) ([]dal.Entry, error)) ([]dal.Entry, error) {
	if b == nil {
		return beneath(r)
	}
	changes, removals := b.within(r)
	wider := r
	wider.Limit = max(r.Limit, r.Limit+removals) // The sum may overflow.
	old, err := b.older.scan(wider, beneath)
	if len(changes) == 0 || err != nil {
		return old, err
	}
	// If old was cut short, then the page is full before its end.
	entries := make([]dal.Entry, 0, min(r.Limit, len(old)+len(changes)))
	for len(entries) < r.Limit && len(old)+len(changes) > 0 {
		if len(changes) == 0 || len(old) > 0 && old[0].Key < changes[0].Key {
			entries, old = append(entries, old[0]), old[1:]
			continue
		}
		if len(old) > 0 && old[0].Key == changes[0].Key {
			old = old[1:]
		}
		if changes[0].Row != dal.Missing {
			entries = append(entries, changes[0].Entry)
		}
		changes = changes[1:]
	}
	return entries, nil
}

// within returns the changes to r, whatever its limit, in key order, and how many are removals.
func (b *backlog) within(r dal.Range) (changes []change, removals int) {
	for c := range b.tables[r.Prefix.Table()].under(r.Prefix) {
		switch {
		case c.Key <= r.After:
		case c.Row != dal.Missing:
			changes = append(changes, *c)
		case !c.fresh:
			changes, removals = append(changes, *c), removals+1
		}
	}
	slices.SortFunc(changes, inKeyOrder)
	return changes, removals
}
