package load

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"herdfs/dal"
	"herdfs/ndbschema"
)

// How many rows are read back at once.
const (
	pageRows     = 4096
	bulkPageRows = 256
)

// ErrMismatch means that the store does not hold just the rows of the source.
var ErrMismatch = errors.New("the store differs from the source")

// Verify reads the whole store back, and compares it with rows. After an [ErrMismatch] the
// load stays unfinished, and is resumed from its first row.
func (l *Load) Verify(ctx context.Context, rows Rows) error {
	err := (&reader{store: l.store, tables: tables()}).compare(ctx, rows)
	if errors.Is(err, ErrMismatch) {
		err = errors.Join(fmt.Errorf("%w. Run `%s` again to write every row anew; if that fails too, %s", err, l.marker.Command, startOver),
			l.checkpoint(ctx, ""))
	}
	return err
}

// A reader goes through a store in key order.
type reader struct {
	store dal.Store
	// tables starts with that of page.
	tables []*dal.Layout
	page   []dal.Entry
	// after is the key that the next page follows, unless the table has ended.
	after dal.Key
	ended bool
}

func (r *reader) compare(ctx context.Context, rows Rows) error {
	for want, err := range rows {
		if err != nil {
			return err
		}
		if err := r.expect(ctx, want); err != nil {
			return err
		}
	}
	return r.expect(ctx, dal.Entry{})
}

// expect takes the next row, which must be want. The zero entry stands for the end.
func (r *reader) expect(ctx context.Context, want dal.Entry) error {
	got, err := r.next(ctx)
	if got.Key != want.Key && got.Key != "" && got.Key.Table() == ndbschema.Versions.Layout().ID {
		got, err = r.next(ctx) // That is from [Begin], and a source need not have its own.
	}
	switch {
	case err != nil || got == want:
		return err
	case got.Key == want.Key && sameValues(r.tables[0], got.Row, want.Row):
		return nil
	case got.Key == want.Key:
		return fmt.Errorf("%w: it has other values in %s", ErrMismatch, describe(got.Key))
	case got.Key == "" || (want.Key != "" && want.Key < got.Key):
		return fmt.Errorf("%w: it lacks %s", ErrMismatch, describe(want.Key))
	default:
		return fmt.Errorf("%w: only the store has %s", ErrMismatch, describe(got.Key))
	}
}

// next returns the zero entry at the end.
func (r *reader) next(ctx context.Context) (dal.Entry, error) {
	for len(r.page) == 0 {
		if r.ended {
			r.tables, r.after, r.ended = r.tables[1:], "", false
		}
		if len(r.tables) == 0 {
			return dal.Entry{}, nil
		}
		if err := persist(ctx, func() error { return r.readPage(ctx) }); err != nil {
			return dal.Entry{}, err
		}
	}
	entry := r.page[0]
	r.page = r.page[1:]
	return entry, nil
}

func (r *reader) readPage(ctx context.Context) error {
	page := dal.Range{Prefix: r.tables[0].Prefix(), After: r.after, Limit: pageRows}
	if r.tables[0].Class != dal.Metadata {
		page.Limit = bulkPageRows
	}
	results, err := r.store.Read(ctx, dal.Step{Range: page})
	if err != nil {
		return err
	}
	r.page = results[0].Entries
	if r.ended = len(r.page) < page.Limit; !r.ended {
		r.after = r.page[len(r.page)-1].Key
	}
	return nil
}

// sameValues allows for a row that is older than its table's last columns, which a database fills in.
func sameValues(table *dal.Layout, a, b dal.Row) bool {
	x, badA := table.DecodeRow(nil, a)
	y, badB := table.DecodeRow(nil, b)
	return badA == nil && badB == nil && slices.Equal(x, y)
}

// describe names a row by its table and key. Its values may be secret.
func describe(key dal.Key) string {
	for _, table := range tables() {
		if table.ID != key.Table() {
			continue
		}
		var columns []string
		for i, v := range table.DecodeKey(nil, key) {
			text := strconv.Quote(v.Bytes)
			if table.Key[i].Kind == dal.Int {
				text = strconv.FormatInt(v.Int, 10)
			}
			columns = append(columns, table.Key[i].Name+"="+text)
		}
		return fmt.Sprintf("the row of %s with %s", table.Name, strings.Join(columns, ", "))
	}
	return fmt.Sprintf("the row %q", key)
}
