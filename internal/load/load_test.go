package load_test

import (
	"errors"
	"strings"
	"testing"

	"herdfs/dal"
	"herdfs/internal/load"
	"herdfs/internal/storetest"
	"herdfs/ndbschema"
)

func TestMain(m *testing.M) { storetest.Main(m) }

var (
	source  = load.Source{Command: "herdfs admin restore", Name: "monday", Digest: "1"}
	options = load.Options{Stride: 10}
	errCut  = errors.New("cut short")
)

func entryOf[K, R any](t *testing.T, table *dal.Table[K, R], r *R) dal.Entry {
	key, row, err := table.Encode(new(dal.Columns), r)
	must(t, err)
	return dal.Entry{Key: dal.Key(key), Row: dal.Row(row)}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err, kind error, text string) {
	t.Helper()
	if !errors.Is(err, kind) || !strings.Contains(err.Error(), text) {
		t.Fatalf("got %v, want %q with %q", err, kind, text)
	}
}

// sample has n rows of metadata and n of file data.
func sample(t *testing.T, n int64) (entries []dal.Entry) {
	for id := range n {
		entries = append(entries, entryOf(t, ndbschema.Directories, &ndbschema.Directory{ID: id, Entries: id}))
	}
	for id := range n {
		page := &ndbschema.ContentPage{PageKey: ndbschema.PageKey{BlockID: id}, Data: strings.Repeat("x", ndbschema.PageSize)}
		entries = append(entries, entryOf(t, ndbschema.ContentPages, page))
	}
	return entries
}

// rowsOf yields entries, and then end if that is set.
func rowsOf(entries []dal.Entry, end error) load.Rows {
	return func(yield func(dal.Entry, error) bool) {
		for _, entry := range entries {
			if !yield(entry, nil) {
				return
			}
		}
		if end != nil {
			yield(dal.Entry{}, end)
		}
	}
}

func begin(t *testing.T, store dal.Store) *load.Load {
	t.Helper()
	l, err := load.Begin(t.Context(), store, source, options)
	must(t, err)
	return l
}

func run(t *testing.T, store dal.Store, op func(*dal.Tx) error) error {
	runner := dal.NewRunner(store, dal.Options{})
	defer runner.Close()
	return runner.Update(t.Context(), op)
}

func TestALoadThatIsCutShortResumes(t *testing.T) {
	storetest.Each(t, ndbschema.Layouts(), func(t *testing.T, store dal.Store) {
		entries := sample(t, 300)
		for i, cut := range []int{0, 7, 10, 35, 300, 301, 599} {
			l := begin(t, store)
			if l.Resumed != (i > 0) {
				t.Errorf("run %d: resumed is %v", i, l.Resumed)
			}
			wantError(t, l.Write(t.Context(), rowsOf(entries[:cut], errCut)), errCut, "")
			wantError(t, run(t, store, load.Check), load.ErrUnfinished, "`herdfs admin restore` of \"monday\"")
		}
		_, err := load.Begin(t.Context(), store, load.Source{Command: source.Command, Name: "monday", Digest: "2"}, options)
		wantError(t, err, load.ErrUnfinished, "monday")

		// Rows below the checkpoint are not written again.
		altered := append([]dal.Entry{entryOf(t, ndbschema.Directories, &ndbschema.Directory{Entries: 9})}, entries[1:]...)
		l := begin(t, store)
		must(t, l.Write(t.Context(), rowsOf(altered, nil)))
		must(t, l.Verify(t.Context(), rowsOf(entries, nil)))
		wantError(t, l.Finish(t.Context(), func(*dal.Tx) error { return errCut }), errCut, "")
		wantError(t, run(t, store, load.Check), load.ErrUnfinished, "")
		must(t, l.Finish(t.Context(), nil))
		must(t, run(t, store, load.Check))
		_, err = load.Begin(t.Context(), store, source, options)
		wantError(t, err, load.ErrFormatted, "")
	})
}

func TestVerifyNamesWhatDiffersAndRewinds(t *testing.T) {
	storetest.Each(t, ndbschema.Layouts(), func(t *testing.T, store dal.Store) {
		entries := sample(t, 5)
		for _, damage := range []struct {
			want string
			do   func(*dal.Tx)
		}{
			{"other values in the row of directories with id=3", func(tx *dal.Tx) { ndbschema.Directories.Put(tx, &ndbschema.Directory{ID: 3}) }},
			{"lacks the row of directories with id=0", func(tx *dal.Tx) { ndbschema.Directories.Delete(tx, 0) }},
			{"lacks the row of content_pages with block_id=4, page=0", func(tx *dal.Tx) { ndbschema.ContentPages.Delete(tx, ndbschema.PageKey{BlockID: 4}) }},
			{"only the store has the row of satisfactions", func(tx *dal.Tx) { ndbschema.Satisfactions.Put(tx, &ndbschema.Satisfaction{}) }},
		} {
			l := begin(t, store)
			must(t, l.Write(t.Context(), rowsOf(entries, nil)))
			must(t, l.Verify(t.Context(), rowsOf(entries, nil)))
			must(t, run(t, store, func(tx *dal.Tx) error {
				if row, err := ndbschema.Directories.Get(tx, 0); row == nil {
					return errors.Join(err, errors.New("a row that was loaded does not show"))
				}
				damage.do(tx)
				return nil
			}))
			wantError(t, l.Verify(t.Context(), rowsOf(entries, nil)), load.ErrMismatch, damage.want)
		}
	})
}

func TestALaterProcessStopsAnEarlier(t *testing.T) {
	storetest.Each(t, ndbschema.Layouts(), func(t *testing.T, store dal.Store) {
		stale, l := begin(t, store), begin(t, store)
		wantError(t, stale.Finish(t.Context(), nil), load.ErrSuperseded, "")
		wantError(t, stale.Write(t.Context(), rowsOf(sample(t, 3), nil)), load.ErrSuperseded, "")
		if _, oneProcess := store.(dal.Ingester); !oneProcess {
			must(t, l.Verify(t.Context(), rowsOf(nil, nil)))
		}
	})
}

func TestRefusals(t *testing.T) {
	storetest.Each(t, ndbschema.Layouts(), func(t *testing.T, store dal.Store) {
		must(t, run(t, store, func(tx *dal.Tx) error { ndbschema.Symlinks.Put(tx, &ndbschema.Symlink{}); return nil }))
		_, err := load.Begin(t.Context(), store, source, options)
		wantError(t, err, load.ErrFormatted, "symlinks")
		must(t, run(t, store, func(tx *dal.Tx) error { ndbschema.Symlinks.Delete(tx, 0); return load.Check(tx) }))

		entries := sample(t, 1)
		for want, bad := range map[string][]dal.Entry{
			"out of order":     {entries[0], entries[0]},
			"cannot be loaded": {entryOf(t, ndbschema.Loads, &ndbschema.Load{})},
		} {
			if err := begin(t, store).Write(t.Context(), rowsOf(bad, nil)); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want %q", err, want)
			}
		}
	})
}
