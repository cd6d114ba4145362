package embedded_test

import (
	"encoding/binary"
	"errors"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"

	"herdfs/dal"
	"herdfs/dal/embedded"
)

// A modelled is a store beside the rows that it should have.
type modelled struct {
	*testing.T
	*embedded.Store
	rows   map[dal.Key]dal.Row
	random *rand.Rand
}

// randomKey has a few long partitions, and many short ones.
func (m *modelled) randomKey() dal.Key {
	if m.random.IntN(2) == 0 {
		return key(m.random.IntN(2), m.random.IntN(300))
	}
	return key(2+m.random.IntN(20), m.random.IntN(6))
}

// change checks what the writer sees, and commits a few writes, or seldom too many for the journal.
func (m *modelled) change(s dal.Snapshot) (writes []dal.Write, _ error) {
	count, size := 1+m.random.IntN(6), 10
	if m.random.IntN(400) == 0 {
		count, size = 40, 5000
	}
	for range count {
		k := m.randomKey()
		if slices.ContainsFunc(writes, func(w dal.Write) bool { return w.Key == k }) {
			continue
		}
		if m.random.IntN(4) > 0 {
			m.checkRow(s, m.rows, k)
		}
		w := put(k, strings.Repeat("x", m.random.IntN(size)))
		switch {
		case m.random.IntN(2) == 0:
			w = dal.Write{Action: dal.Delete, Key: k}
		case m.rows[k] == dal.Missing && m.random.IntN(4) > 0:
			w.Action = dal.Insert
		}
		writes, m.rows[k] = append(writes, w), w.Row
	}
	return writes, nil
}

func (m *modelled) checkRow(s dal.Snapshot, rows map[dal.Key]dal.Row, k dal.Key) {
	m.Helper()
	if got, err := s.Get(k); got != rows[k] || err != nil {
		m.Fatalf("the key %q has %.20q (%v), want %.20q", k, got, err, rows[k])
	}
}

func (m *modelled) checkPage(s dal.Snapshot, rows map[dal.Key]dal.Row) {
	m.Helper()
	after := m.randomKey()
	r := dal.Range{Prefix: after[:1+8*m.random.IntN(2)], Limit: 1 + m.random.IntN(10)}
	if m.random.IntN(2) == 0 {
		r.After = after
	}
	if got, err := s.Scan(r); !slices.Equal(got, scanMap(rows, r)) || err != nil {
		m.Fatalf("%#v gave %.20q (%v), want %.20q", r, got, err, scanMap(rows, r))
	}
}

func (m *modelled) checkWhole(store *embedded.Store) {
	m.Helper()
	all := dal.Range{Prefix: table.Prefix(), Limit: 1000}
	want := scanMap(m.rows, all)
	count, err := store.CountRows(m.Context(), table)
	if got := scan(m, store, all); !slices.Equal(got, want) || count != int64(len(want)) || err != nil {
		m.Fatalf("it has %d rows and counts %d (%v), and they are not the %d written", len(got), count, err, len(want))
	}
}

// Nobody can tell whether a row is in the journal or in its place: not a reader, the writer, a
// moment or a count, and not after a power cut.
func TestTheJournalNeverShows(t *testing.T) {
	for _, cacheSize := range []int64{1, 20 << 10, 1 << 20} {
		disk := vfs.NewCrashableMem()
		m := &modelled{t, nil, map[dal.Key]dal.Row{}, rand.New(rand.NewPCG(2, uint64(cacheSize)))}
		// The journal fills with a life's last commit, or just before or after.
		for _, commits := range []int{1, 255, 256, 257, 258, 900} {
			m.Store = open(t, "store", embedded.Options{FS: disk, CacheSize: cacheSize})
			m.checkWhole(m.Store)
			then := maps.Clone(m.rows)
			moment, err := m.OpenMoment(t.Context())
			check(t, err)
			for range commits {
				check(t, m.Update(m.change))
				check(t, m.View(func(s dal.Snapshot) error {
					m.checkRow(s, m.rows, m.randomKey())
					m.checkPage(s, m.rows)
					return nil
				}))
			}
			for range 20 {
				m.checkRow(moment.(dal.Snapshot), then, m.randomKey())
				m.checkPage(moment.(dal.Snapshot), then)
			}
			m.checkWhole(m.Store)
			disk = disk.CrashClone(vfs.CrashCloneCfg{})
			m.checkWhole(open(t, "store", embedded.Options{FS: disk, CacheSize: 1, ReadOnly: true}))
			check(t, m.Close())
		}
	}
}

func TestIngestedRowsOverrideTheJournal(t *testing.T) {
	disk := vfs.NewCrashableMem()
	store := open(t, "store", embedded.Options{FS: disk})
	check(t, update(store, dal.Write{Action: dal.Delete, Key: key(0, 0)}))
	w := put(key(0, 0), "ingested")
	in, err := store.Ingest()
	check(t, err)
	check(t, errors.Join(in.Add(dal.Entry{Key: w.Key, Row: w.Row}), in.Commit(t.Context())))
	for _, store := range []*embedded.Store{store, open(t, "store", embedded.Options{FS: disk.CrashClone(vfs.CrashCloneCfg{})})} {
		if got := get(t, store, w.Key); got != w.Row {
			t.Errorf("the row is %q", got)
		}
	}
}

// A power cut during a settlement leaves two generations, in either order of the banks. The next
// takes the bank of the older, which must be settled by then.
func TestAJournalOfTwoGenerations(t *testing.T) {
	const oldest = 7
	for olderBank := range 2 {
		for _, newerRecords := range []int{0, 1, 256} {
			disk := vfs.NewCrashableMem()
			check(t, open(t, "store", embedded.Options{FS: disk}).Close())
			db, err := pebble.Open("store", &pebble.Options{FS: disk})
			check(t, err)
			m := &modelled{t, nil, map[dal.Key]dal.Row{}, rand.New(rand.NewPCG(6, 6))}
			record := func(generation uint64, bank, slot int, w dal.Write) {
				value := binary.BigEndian.AppendUint64(nil, generation)
				value = append(binary.BigEndian.AppendUint32(value, uint32(len(w.Key))), w.Key...)
				value = append(binary.BigEndian.AppendUint32(value, uint32(len(w.Row))), w.Row...)
				check(t, db.Set([]byte{251, byte(slot), 1}[:2+bank], value, pebble.NoSync))
				if generation >= oldest {
					m.rows[w.Key] = w.Row
				}
			}
			for slot := range 256 {
				record(oldest-1, 1-olderBank, slot, put(key(2, slot), "void"))
				record(oldest, olderBank, slot, put(key(0, slot), "older"))
			}
			for slot := range newerRecords {
				record(oldest+1, 1-olderBank, slot, put(key(0, 128+slot), "newer"))
			}
			check(t, errors.Join(db.Set([]byte{251}, binary.BigEndian.AppendUint64(nil, oldest), pebble.Sync), db.Close()))

			m.Store = open(t, "store", embedded.Options{FS: disk})
			for range 3 {
				check(t, m.Update(m.change))
				m.checkWhole(open(t, "store", embedded.Options{FS: disk.CrashClone(vfs.CrashCloneCfg{}), ReadOnly: true}))
			}
		}
	}
}

func TestAClosedStoreHasNothingInItsJournal(t *testing.T) {
	disk := vfs.NewCrashableMem()
	store, w := open(t, "store", embedded.Options{FS: disk}), put(key(0, 0), "row")
	check(t, errors.Join(update(store, w), store.Close()))
	store = open(t, "store", embedded.Options{FS: disk.CrashClone(vfs.CrashCloneCfg{})})
	if got := get(t, store, w.Key); got != w.Row || store.JournalledRows() != 0 {
		t.Errorf("the row is %q, and %d are in the journal", got, store.JournalledRows())
	}
}

func TestAGenerationInBothBanksIsRefused(t *testing.T) {
	disk := vfs.NewMem()
	check(t, open(t, "store", embedded.Options{FS: disk}).Close())
	db, err := pebble.Open("store", &pebble.Options{FS: disk})
	check(t, err)
	record := make([]byte, 8)
	check(t, errors.Join(db.Set([]byte{251, 0}, record, pebble.Sync), db.Set([]byte{251, 0, 1}, record, pebble.Sync), db.Close()))
	_, err = embedded.Open("store", layouts, embedded.Options{FS: disk})
	wantError(t, err, dal.ErrCorrupt)
}

func TestAGarbledJournalIsRefused(t *testing.T) {
	const zeros = "\x00\x00\x00\x00\x00\x00\x00\x00"
	for _, record := range []string{"\x00", zeros + "\x7f\x00\x00\x00ab", zeros + zeros, zeros + "\x00\x00\x00\x01a"} {
		disk := vfs.NewMem()
		check(t, open(t, "store", embedded.Options{FS: disk}).Close())
		db, err := pebble.Open("store", &pebble.Options{FS: disk})
		check(t, err)
		check(t, errors.Join(db.Set([]byte{251, 0}, []byte(record), pebble.Sync), db.Close()))
		_, err = embedded.Open("store", layouts, embedded.Options{FS: disk})
		wantError(t, err, dal.ErrCorrupt)
	}
}
