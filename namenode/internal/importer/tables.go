package importer

import (
	"bytes"
	"cmp"
	"context"
	"fmt"

	"herdfs/dal"
	"herdfs/internal/extsort"
	"herdfs/internal/load"
	"herdfs/ndbschema"
)

// sortMemory is what each table may hold in memory. No image fills more than a few at once.
const sortMemory = 16 << 20

// tables gathers rows in any order, and gives them back in a store's.
type tables struct {
	scratch string
	memory  int
	columns dal.Columns
	// By table ID. A table moves from sorters to files when it is sorted.
	sorters [256]*extsort.Sorter
	files   [256]*extsort.File
}

func newTables(scratch string, memory int) *tables {
	return &tables{scratch: scratch, memory: cmp.Or(memory, sortMemory)}
}

func (t *tables) newSorter() *extsort.Sorter { return extsort.New(t.scratch, t.memory) }

// put adds a row to any table but inodes, whose records are [node]s.
func put[K, R any](t *tables, table *dal.Table[K, R], r *R) error {
	key, row, err := table.Encode(&t.columns, r)
	if err != nil {
		return err
	}
	return t.add(key, row)
}

func (t *tables) add(key, value []byte) error {
	id := key[0]
	if t.sorters[id] == nil {
		t.sorters[id] = t.newSorter()
	}
	return t.sorters[id].Add(key, value)
}

// sort sorts a table, which then takes no more rows.
func (t *tables) sort(ctx context.Context, id byte) (err error) {
	if sorter := t.sorters[id]; sorter != nil {
		t.sorters[id] = nil
		t.files[id], err = sorter.Sort(ctx, clash)
	}
	return err
}

func (t *tables) sortAll(ctx context.Context) error {
	for id := range t.sorters {
		if err := t.sort(ctx, byte(id)); err != nil {
			return err
		}
	}
	return nil
}

// clash lets inodes share an ACL, and takes any other key that comes twice for damage.
func clash(key, a, b []byte) error {
	switch k := dal.Key(key); k.Table() {
	case ndbschema.ACLs.Layout().ID:
		if bytes.Equal(a, b) {
			return nil
		}
		return fmt.Errorf("two ACLs have the same hash, %d: change one of %q and %q", firstInt(ndbschema.ACLs, k), a[1:], b[1:])
	case ndbschema.Inodes.Layout().ID:
		values := ndbschema.Inodes.Layout().DecodeKey(nil, k)
		return damaged(sectionEntries, "directory %d has two entries named %q", values[0].Int, ndbschema.Name(values[1].Bytes))
	case ndbschema.BlockRefs.Layout().ID:
		return damaged(sectionInodes, "block %d is listed twice", firstInt(ndbschema.BlockRefs, k))
	case ndbschema.DelegationKeys.Layout().ID, ndbschema.DelegationTokens.Layout().ID:
		return damaged(sectionSecrets, "two keys or two tokens have the same number")
	default: // The others are keyed by inode first.
		return twoInodes(firstInt(ndbschema.InodeRefs, k))
	}
}

func firstInt[K, R any](table *dal.Table[K, R], key dal.Key) int64 {
	return table.Layout().DecodeKey(nil, key)[0].Int
}

// count returns the number of sorted rows.
func (t *tables) count() (rows int64) {
	for _, file := range t.files {
		if file != nil {
			rows += file.Len()
		}
	}
	return rows
}

// rows yields the sorted rows, and counts each in a stage.
func (t *tables) rows(stage *stage) load.Rows {
	return func(yield func(dal.Entry, error) bool) {
		var both []byte
		for id, file := range t.files {
			if file == nil {
				continue
			}
			c := file.All()
			for c.Next() {
				row := c.Value
				if byte(id) == ndbschema.Inodes.Layout().ID {
					row, _ = cutField(row)
				}
				both = append(append(both[:0], c.Key...), row...)
				text := string(both)
				if err := stage.step(); !yield(dal.Entry{Key: dal.Key(text[:len(c.Key)]), Row: dal.Row(text[len(c.Key):])}, err) || err != nil {
					return
				}
			}
			if c.Err() != nil {
				yield(dal.Entry{}, c.Err())
				return
			}
		}
	}
}

func (t *tables) close() {
	for id, sorter := range t.sorters {
		if t.files[id].Close(); sorter != nil {
			sorter.Close()
		}
	}
}
