package dal

import "context"

// A RowCounter is a [Store] that can tell the size of a table without reading it each time.
type RowCounter interface {
	// CountRows returns the number of rows in a table. The store says how exact that is.
	CountRows(ctx context.Context, table *Layout) (int64, error)
}

// CountRows returns the number of rows in a table. It reads them all only if the store is
// no [RowCounter].
func (r *Runner) CountRows(ctx context.Context, table *Layout) (rows int64, _ error) {
	if counter, ok := r.store.(RowCounter); ok {
		return counter.CountRows(ctx, table)
	}
	for page := (Range{Prefix: table.Prefix(), Limit: iterationPage}); ; {
		results, err := r.store.Read(ctx, Step{Range: page})
		if err != nil {
			return 0, err
		}
		entries := results[0].Entries
		if rows += int64(len(entries)); len(entries) < page.Limit {
			return rows, nil
		}
		page.After = entries[len(entries)-1].Key
	}
}
