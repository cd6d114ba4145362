package dal

import (
	"cmp"
	"context"
	"iter"
)

const (
	// iterationPage is how many rows an iteration reads at a time.
	iterationPage = 1024
	// prunePage is smaller, since users' operations may share its batch.
	prunePage = 256
)

// All yields every row of the table, in key order, or an error and then no more.
// Each page is read by a [View] of its own, so the rows are not of one moment.
func (t *Table[K, R]) All(ctx context.Context, r *Runner) iter.Seq2[*R, error] {
	return t.Above(ctx, r, nil)
}

// Above is [Table.All] for the rows above a key, if that is set.
func (t *Table[K, R]) Above(ctx context.Context, r *Runner, key *K) iter.Seq2[*R, error] {
	return t.iterate(ctx, r, func(tx *Tx, after *K) ([]R, error) {
		return t.Browse(tx, cmp.Or(after, key), iterationPage)
	})
}

// Partition is [Table.All] for the rows whose first key column is partition.
func (t *Table[K, R]) Partition(ctx context.Context, r *Runner, partition int64) iter.Seq2[*R, error] {
	return t.iterate(ctx, r, func(tx *Tx, after *K) ([]R, error) {
		return t.Scan(tx, Page[K]{Partition: partition, After: after, Limit: iterationPage})
	})
}

// Prune deletes the rows that are obsolete, a page to a transaction. A row is
// judged again under its lock, so one that changes meanwhile is safe.
func (t *Table[K, R]) Prune(ctx context.Context, r *Runner, obsolete func(*R) bool) error {
	return t.PruneAmong(ctx, r, t.All(ctx, r), obsolete)
}

// PruneAmong is [Table.Prune] for some of the table's rows.
func (t *Table[K, R]) PruneAmong(ctx context.Context, r *Runner, rows iter.Seq2[*R, error], obsolete func(*R) bool) error {
	var keys []K
	for row, err := range rows {
		if err == nil && len(keys) == prunePage {
			keys, err = nil, t.prune(ctx, r, keys, obsolete)
		}
		if err != nil {
			return err
		}
		if obsolete(row) {
			keys = append(keys, *t.spec.KeyOf(row))
		}
	}
	return t.prune(ctx, r, keys, obsolete)
}

func (t *Table[K, R]) prune(ctx context.Context, r *Runner, keys []K, obsolete func(*R) bool) error {
	if len(keys) == 0 {
		return nil
	}
	return r.Update(ctx, func(tx *Tx) error {
		rows, err := t.GetAll(tx, keys)
		for i, row := range rows {
			if row != nil && obsolete(row) {
				t.Delete(tx, keys[i])
			}
		}
		return err
	})
}

func (t *Table[K, R]) iterate(ctx context.Context, r *Runner, read func(*Tx, *K) ([]R, error)) iter.Seq2[*R, error] {
	return func(yield func(*R, error) bool) {
		var after *K
		for {
			page, err := View(ctx, r, func(tx *Tx) ([]R, error) { return read(tx, after) })
			if err != nil {
				yield(nil, err)
				return
			}
			for i := range page {
				after = new(*t.spec.KeyOf(&page[i]))
				if !yield(&page[i], nil) {
					return
				}
			}
			if len(page) < iterationPage {
				return
			}
		}
	}
}
