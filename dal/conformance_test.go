package dal_test

// The conformance suite checks the contract of [dal.Store] on every store. This
// file has the tables, the helpers and what one caller alone can see.

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"herdfs/dal"
	"herdfs/internal/storetest"
)

func TestMain(m *testing.M) { storetest.Main(m) }

// The suite's tables have each shape of key, and names that are reserved in SQL.
var (
	confNames = &dal.Layout{
		ID: 1, Name: "names",
		Key:    []dal.Column{{Name: "parent", Kind: dal.Int}, {Name: "name", Kind: dal.Bytes, MaxLen: 255}},
		Values: []dal.Column{{Name: "order", Kind: dal.Int}, {Name: "group", Kind: dal.Bytes, MaxLen: 20000}},
	}
	confCounters = &dal.Layout{
		ID: 2, Name: "select",
		Key:    []dal.Column{{Name: "key", Kind: dal.Int}},
		Values: []dal.Column{{Name: "count", Kind: dal.Int}},
	}
	confWords = &dal.Layout{
		ID: 3, Name: "words", FullyReplicated: true,
		Key: []dal.Column{{Name: "word", Kind: dal.Bytes, MaxLen: 255}},
	}
	confTriples = &dal.Layout{
		ID: 255, Name: "triples",
		Key: []dal.Column{{Name: "a", Kind: dal.Int}, {Name: "b", Kind: dal.Int}, {Name: "c", Kind: dal.Bytes, MaxLen: 255}},
	}
	confLayouts = []*dal.Layout{confNames, confCounters, confWords, confTriples}

	confLocks   = []dal.Lock{dal.Unlocked, dal.Shared, dal.Exclusive}
	confOddInts = []int64{math.MinInt64, math.MinInt64 + 1, -256, -1, 0, 1, 255, 1 << 53, 1<<53 + 1, math.MaxInt64 - 1, math.MaxInt64}
	// confOddNames differ only in ways that a collation or an escape might lose.
	confOddNames = []string{
		"", " ", "\x00", "\x00\x00", "a", "A", "a ", "a  ", "a\x00", "a\x00b", "a\t", "ab", "0", "00", "1e0",
		"'", "\"", "\\", "\\'", "`", "%", "_", "?", "'); DROP TABLE names; --", "e", "\u00e9", "e\u0301", "\U0001F418",
		"\x7f", "\x80", "\xbf'", "\xff", "\xff\xff", strings.Repeat("\xff", 255),
	}
)

// A confStore is a store with helpers that fail the test on an error.
type confStore struct {
	dal.Store
	t *testing.T
}

func confEach(t *testing.T, test func(t *testing.T, s confStore)) {
	t.Helper()
	storetest.EachPlain(t, confLayouts, func(t *testing.T, store dal.Store) { test(t, confStore{store, t}) })
}

// begin starts a transaction that has run steps.
func (s confStore) begin(steps ...dal.Step) dal.Transaction {
	s.t.Helper()
	tx, err := s.Begin(s.t.Context())
	if err != nil {
		s.t.Fatal(err)
	}
	s.t.Cleanup(tx.Rollback)
	if _, err := tx.Read(s.t.Context(), steps...); err != nil {
		s.t.Fatal(err)
	}
	return tx
}

func (s confStore) tryCommit(writes ...dal.Write) error {
	tx, err := s.Begin(s.t.Context())
	if err != nil {
		return err
	}
	return tx.Commit(s.t.Context(), writes)
}

func (s confStore) commit(writes ...dal.Write) {
	s.t.Helper()
	if err := s.tryCommit(writes...); err != nil {
		s.t.Fatal(err)
	}
}

func (s confStore) read(step dal.Step) dal.Result {
	s.t.Helper()
	results, err := s.Read(s.t.Context(), step)
	if err != nil {
		s.t.Fatal(err)
	}
	return results[0]
}

// want checks that each key of writes reads as it was written.
func (s confStore) want(lock dal.Lock, writes ...dal.Write) {
	s.t.Helper()
	rows := s.read(confStep(lock, writes...)).Rows
	if len(rows) != len(writes) {
		s.t.Fatalf("read %d rows for %d keys", len(rows), len(writes))
	}
	for i, w := range writes {
		if rows[i] != w.Row {
			s.t.Fatalf("with lock %d, key %q has %.80q, want %.80q", lock, w.Key, rows[i], w.Row)
		}
	}
}

// wantScan checks a scan against the writes that filled its table.
func (s confStore) wantScan(lock dal.Lock, r dal.Range, writes []dal.Write) {
	s.t.Helper()
	var want []dal.Entry
	for _, w := range writes {
		if strings.HasPrefix(string(w.Key), string(r.Prefix)) && w.Key > r.After {
			want = append(want, dal.Entry{Key: w.Key, Row: w.Row})
		}
	}
	slices.SortFunc(want, func(a, b dal.Entry) int { return strings.Compare(string(a.Key), string(b.Key)) })
	want = want[:min(len(want), r.Limit)]
	if got := s.read(dal.Step{Lock: lock, Range: r}).Entries; !slices.Equal(got, want) {
		s.t.Fatalf("with lock %d, prefix %q after %q gave %d entries, want %d:\n got %.40q\nwant %.40q",
			lock, r.Prefix, r.After, len(got), len(want), got[:min(len(got), 10)], want[:min(len(want), 10)])
	}
}

func confName(parent int64, name string, n int64) dal.Write {
	return dal.Write{
		Action: dal.Insert,
		Key:    confNames.EncodeKey(dal.Value{Int: parent}, dal.Value{Bytes: name}),
		Row:    confNames.EncodeRow(dal.Value{Int: n}, dal.Value{Bytes: name}),
	}
}

func confCounter(id, count int64) dal.Write {
	return dal.Write{
		Action: dal.Replace,
		Key:    confCounters.EncodeKey(dal.Value{Int: id}),
		Row:    confCounters.EncodeRow(dal.Value{Int: count}),
	}
}

func confKeyOnly(layout *dal.Layout, key ...dal.Value) dal.Write {
	return dal.Write{Action: dal.Insert, Key: layout.EncodeKey(key...), Row: layout.EncodeRow()}
}

// confAs returns the same change by another action.
func confAs(action dal.Action, w dal.Write) dal.Write {
	if w.Action = action; action == dal.Delete {
		w.Row = dal.Missing
	}
	return w
}

func confAllAs(action dal.Action, writes []dal.Write) []dal.Write {
	changed := make([]dal.Write, len(writes))
	for i, w := range writes {
		changed[i] = confAs(action, w)
	}
	return changed
}

func confStep(lock dal.Lock, writes ...dal.Write) dal.Step {
	step := dal.Step{Lock: lock}
	for _, w := range writes {
		step.Keys = append(step.Keys, w.Key)
	}
	return step
}

func confWantError(t *testing.T, what string, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("%s: got %v, want %v", what, err, want)
	}
}

func TestConformanceActions(t *testing.T) {
	confEach(t, func(_ *testing.T, s confStore) {
		a, b, c := confName(1, "a", 1), confName(1, "b", 2), confName(2, "a", 3)
		s.want(dal.Unlocked, confAllAs(dal.Delete, []dal.Write{a, b, c})...)
		s.commit()
		s.commit(a, confAs(dal.Replace, b), confAs(dal.Delete, c), confCounter(1, 7))
		for _, lock := range confLocks {
			s.want(lock, confAs(dal.Delete, c), b, a)
			s.want(lock, confCounter(1, 7))
		}
		s.commit(confAs(dal.Delete, c))
		a = confAs(dal.Replace, confName(1, "a", 0))
		s.commit(a, confAs(dal.Delete, b), c)
		s.want(dal.Unlocked, a, confAs(dal.Delete, b), c)
		s.commit(a, b)
		s.want(dal.Unlocked, a, b, c)
	})
}

func TestConformanceOddKeys(t *testing.T) {
	var names, words, counters, triples []dal.Write
	for _, name := range confOddNames {
		names = append(names, confName(-1, name, 1), confName(0, name, 2))
		words = append(words, confKeyOnly(confWords, dal.Value{Bytes: name}))
	}
	for _, a := range confOddInts {
		names = append(names, confName(a, "int", a))
		counters = append(counters, confCounter(a, ^a))
	}
	for _, a := range []int64{math.MinInt64, 0, math.MaxInt64} {
		for _, b := range []int64{math.MinInt64, -1, math.MaxInt64} {
			for _, c := range []string{"", "c", "\xff"} {
				triples = append(triples, confKeyOnly(confTriples, dal.Value{Int: a}, dal.Value{Int: b}, dal.Value{Bytes: c}))
			}
		}
	}
	tables := [][]dal.Write{names, words, counters, triples}

	confEach(t, func(_ *testing.T, s confStore) {
		s.commit(slices.Concat(tables...)...)
		for _, writes := range tables {
			table := writes[0].Key[:1]
			for _, lock := range confLocks {
				s.want(lock, writes...)
				s.wantScan(lock, dal.Range{Prefix: table, Limit: math.MaxInt}, writes)
			}
			for i, w := range writes {
				lock := confLocks[i%len(confLocks)]
				s.want(lock, w)
				s.wantScan(lock, dal.Range{Prefix: table, After: w.Key, Limit: 4}, writes)
				if table != confWords.Prefix() {
					s.wantScan(lock, dal.Range{Prefix: w.Key[:9], Limit: 100}, writes)
					s.wantScan(lock, dal.Range{Prefix: w.Key[:9], After: w.Key, Limit: 100}, writes)
				}
			}
			// Deleting a key must spare its twins.
			for len(writes) > 0 {
				gone := confAllAs(dal.Delete, writes[:(len(writes)+2)/3])
				writes = writes[len(gone):]
				s.commit(gone...)
				s.want(dal.Unlocked, slices.Concat(gone, writes)...)
			}
		}
	})
}

func TestConformanceKeysWithoutRows(t *testing.T) {
	confEach(t, func(_ *testing.T, s confStore) {
		longest := strings.Repeat("m", 255)
		writes := []dal.Write{confName(1, "b", 1), confName(1, longest, 2), confName(1, "y", 3), confName(3, "a", 4)}
		s.commit(writes...)
		for _, lock := range confLocks {
			// A client may ask for a name longer than any that can be stored.
			for _, name := range []string{"", "c", "z", longest + "m", longest + " ", strings.Repeat("c", 300)} {
				absent := confAs(dal.Delete, confName(1, name, 0))
				s.want(lock, absent)
				s.want(lock, absent, writes[0])
				s.wantScan(lock, dal.Range{Prefix: absent.Key[:9], After: absent.Key, Limit: 2}, writes)
				s.wantScan(lock, dal.Range{Prefix: absent.Key[:1], After: absent.Key, Limit: 2}, writes)
			}
			s.wantScan(lock, dal.Range{Prefix: confNames.EncodeKey(dal.Value{Int: 2}), Limit: 1}, writes)
			s.wantScan(lock, dal.Range{Prefix: confCounters.Prefix(), Limit: 1}, writes)
		}
	})
}

func TestConformanceLongestValue(t *testing.T) {
	confEach(t, func(_ *testing.T, s confStore) {
		w := confAs(dal.Replace, confName(1, "a", 0))
		for _, n := range []int{1, 20000, 0} {
			value := make([]byte, n)
			for i := range value {
				value[i] = byte(i)
			}
			w.Row = confNames.EncodeRow(dal.Value{}, dal.Value{Bytes: string(value)})
			s.commit(w)
			s.want(dal.Unlocked, w)
		}
	})
}

func TestConformanceBigLists(t *testing.T) {
	const n = 5000
	var present, fresh []dal.Write
	for _, i := range rand.New(rand.NewPCG(1, 2)).Perm(n) {
		present = append(present, confName(int64(i%3), fmt.Sprint("file", i), int64(i)))
		fresh = append(fresh, confName(int64(i), "absent", 0))
	}
	absent := confAllAs(dal.Delete, fresh)
	confEach(t, func(t *testing.T, s confStore) {
		s.commit(present...)
		for _, lock := range confLocks {
			s.want(lock, slices.Concat(absent[:500], present)...)
			s.wantScan(lock, dal.Range{Prefix: confNames.Prefix(), After: present[0].Key, Limit: 3000}, present)
			s.wantScan(lock, dal.Range{Prefix: present[0].Key[:9], Limit: 1000}, present)
		}
		confWantError(t, "one duplicate among many", s.tryCommit(slices.Concat(fresh, present[:1])...), dal.ErrDuplicate)
		s.wantScan(dal.Unlocked, dal.Range{Prefix: confNames.Prefix(), Limit: 2 * n}, present)
		s.commit(confAllAs(dal.Replace, present)...)
		s.commit(slices.Concat(confAllAs(dal.Delete, present[1:]), absent[:500])...)
		s.wantScan(dal.Unlocked, dal.Range{Prefix: confNames.Prefix(), Limit: n}, present[:1])
	})
}

func TestConformanceManySteps(t *testing.T) {
	confEach(t, func(t *testing.T, s confStore) {
		name, counter := confName(1, "a", 1), confCounter(1, 2)
		s.commit(name, counter)
		var steps []dal.Step
		var want []dal.Result
		for i := range 120 {
			lock := confLocks[i%len(confLocks)]
			steps = append(steps,
				confStep(lock, confCounter(9, 0), counter),
				dal.Step{Lock: lock, Range: dal.Range{Prefix: confWords.Prefix(), Limit: 5}},
				dal.Step{Lock: lock, Range: dal.Range{Prefix: name.Key[:9], Limit: 5}})
			want = append(want,
				dal.Result{Rows: []dal.Row{dal.Missing, counter.Row}},
				dal.Result{},
				dal.Result{Entries: []dal.Entry{{Key: name.Key, Row: name.Row}}})
		}
		same := func(a, b dal.Result) bool { return slices.Equal(a.Rows, b.Rows) && slices.Equal(a.Entries, b.Entries) }
		for _, read := range []func(context.Context, ...dal.Step) ([]dal.Result, error){s.Read, s.begin().Read} {
			for _, n := range []int{0, len(steps)} {
				if got, err := read(t.Context(), steps[:n]...); err != nil || !slices.EqualFunc(got, want[:n], same) {
					t.Fatalf("%d steps gave %q, %v", n, got, err)
				}
			}
		}
	})
}

func TestConformanceDuplicateUndoesEverything(t *testing.T) {
	confEach(t, func(t *testing.T, s confStore) {
		taken, doomed, counter := confKeyOnly(confTriples, dal.Value{}, dal.Value{}, dal.Value{}), confName(1, "a", 1), confCounter(1, 1)
		s.commit(taken, doomed, counter)
		fresh := confName(1, "b", 2)
		tx := s.begin(confStep(dal.Exclusive, counter))
		err := tx.Commit(t.Context(), []dal.Write{fresh, confAs(dal.Delete, doomed), confCounter(1, 2), taken})
		confWantError(t, "commit", err, dal.ErrDuplicate)
		confWantError(t, "lone insert", s.tryCommit(taken), dal.ErrDuplicate)
		confWantError(t, "no delete", s.tryCommit(fresh, taken, confCounter(1, 3)), dal.ErrDuplicate)

		s.commit(confCounter(2, 0)) // must not carry the remains of those with it
		s.want(dal.Exclusive, doomed, confAs(dal.Delete, fresh))
		s.want(dal.Exclusive, counter)
	})
}

func TestConformanceEndedTransaction(t *testing.T) {
	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	confEach(t, func(t *testing.T, s confStore) {
		row, change := confCounter(1, 1), []dal.Write{confCounter(1, 2)}
		s.commit(row)
		for name, end := range map[string]func(dal.Transaction){
			"rollback": dal.Transaction.Rollback,
			"commit":   func(tx dal.Transaction) { confWantError(t, "commit", tx.Commit(t.Context(), nil), nil) },
			"cancelled commit": func(tx dal.Transaction) {
				confWantError(t, "commit", tx.Commit(cancelled, change), context.Canceled)
			},
			"cancelled read": func(tx dal.Transaction) {
				_, err := tx.Read(cancelled, confStep(dal.Unlocked, row))
				confWantError(t, "read", err, context.Canceled)
			},
			"scan without a limit": func(tx dal.Transaction) {
				if _, err := tx.Read(t.Context(), dal.Step{Range: dal.Range{Prefix: confNames.Prefix()}}); err == nil {
					t.Error("a scan without a limit succeeded")
				}
			},
			"write to an unknown table": func(tx dal.Transaction) {
				if tx.Commit(t.Context(), append(change[:1:1], dal.Write{Action: dal.Delete, Key: "?"})) == nil {
					t.Error("a write to an unknown table succeeded")
				}
			},
		} {
			tx := s.begin(confStep(dal.Exclusive, row))
			end(tx)
			s.want(dal.Exclusive, row)
			if _, err := tx.Read(t.Context(), confStep(dal.Exclusive, row)); err == nil {
				t.Errorf("a read succeeded after a %s", name)
			}
			if tx.Commit(t.Context(), change) == nil {
				t.Errorf("a commit succeeded after a %s", name)
			}
			tx.Rollback()
			s.want(dal.Exclusive, row)
		}
	})
}

func TestConformanceSyncAndCreateTablesKeepRows(t *testing.T) {
	confEach(t, func(t *testing.T, s confStore) {
		s.commit(confCounter(1, 1))
		confWantError(t, "sync", s.Sync(t.Context()), nil)
		confWantError(t, "create tables", s.CreateTables(t.Context()), nil)
		s.want(dal.Unlocked, confCounter(1, 1))
	})
}

func TestConformanceClosed(t *testing.T) {
	confEach(t, func(t *testing.T, s confStore) {
		confWantError(t, "close", s.Close(), nil)
		for _, lock := range confLocks {
			_, err := s.Read(t.Context(), confStep(lock, confCounter(1, 1)))
			confWantError(t, "read", err, dal.ErrUnavailable)
		}
		confWantError(t, "commit", s.tryCommit(confCounter(1, 1)), dal.ErrUnavailable)
		confWantError(t, "sync", s.Sync(t.Context()), dal.ErrUnavailable)
		confWantError(t, "create tables", s.CreateTables(t.Context()), dal.ErrUnavailable)
	})
}

// A store may put such scans in one statement, where a large partition could crowd out the rest.
func TestConformanceScansKeepTheirOwnLimits(t *testing.T) {
	confEach(t, func(t *testing.T, s confStore) {
		sizes := []int{3, 0, 12, 1, 0, 4}
		var writes []dal.Write
		for parent, size := range sizes {
			for i := range size {
				writes = append(writes, confName(int64(parent-2), fmt.Sprint("file", i), 0))
			}
		}
		s.commit(writes...)
		rng := rand.New(rand.NewPCG(1, 1))
		for range 60 {
			var steps []dal.Step
			for parent := range sizes {
				limit := []int{1, 2, 4, 12, 100, math.MaxInt}[rng.IntN(1+rng.IntN(6))]
				for range rng.IntN(3) {
					steps = append(steps, dal.Step{Range: dal.Range{Prefix: confNames.EncodeKey(dal.Value{Int: int64(parent - 2)}), Limit: limit}})
				}
			}
			results, err := s.Read(t.Context(), steps...)
			if err != nil {
				t.Fatal(err)
			}
			for i, step := range steps {
				var want []dal.Entry
				for _, w := range writes {
					if strings.HasPrefix(string(w.Key), string(step.Range.Prefix)) {
						want = append(want, dal.Entry{Key: w.Key, Row: w.Row})
					}
				}
				slices.SortFunc(want, func(a, b dal.Entry) int { return strings.Compare(string(a.Key), string(b.Key)) })
				if want = want[:min(len(want), step.Range.Limit)]; !slices.Equal(results[i].Entries, want) {
					t.Fatalf("step %d of %v gave %q, want %q", i, steps, results[i].Entries, want)
				}
			}
		}
	})
}
