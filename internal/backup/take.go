package backup

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"herdfs/dal"
	"herdfs/internal/version"
	"herdfs/ndbschema"
)

// How many rows are read at once.
const (
	pageRows     = 1024
	bulkPageRows = 256
)

// Take writes a backup of a formatted store, as of one moment, while others go on changing it.
func Take(ctx context.Context, runner *dal.Runner, now func() time.Time, out io.Writer) error {
	still, err := runner.OpenMoment(ctx)
	if err != nil {
		return err
	}
	// A moment that cannot be closed ends by itself, and is no fault in what was read.
	defer func() { _ = still.Close() }()
	header, err := headerOf(ctx, still, now())
	if err != nil {
		return err
	}
	w := NewWriter(out, header)
	for _, layout := range slices.SortedFunc(slices.Values(ndbschema.Layouts()), func(a, b *dal.Layout) int { return cmp.Compare(a.ID, b.ID) }) {
		switch FateOf(layout.Name) {
		case Restored, Consulted:
			err = copyTable(ctx, still, layout, w)
		case LeftOut:
		default:
			err = errors.New("nothing says whether to")
		}
		if err != nil {
			return fmt.Errorf("copy the table %s: %w", layout.Name, err)
		}
	}
	return w.End()
}

func headerOf(ctx context.Context, still dal.Store, now time.Time) (Header, error) {
	runner := dal.NewRunner(still, dal.Options{HintRows: pageRows})
	defer runner.Close()
	return dal.View(ctx, runner, func(tx *dal.Tx) (Header, error) {
		stored, err := ndbschema.Versions.Get(tx, ndbschema.Only)
		if err != nil {
			return Header{}, err
		}
		cluster, err := ndbschema.Clusters.Get(tx, ndbschema.Only)
		switch {
		case stored == nil || cluster == nil:
			return Header{}, cmp.Or(err, errors.New("the store holds no namespace"))
		case stored.Version != ndbschema.Version: // This release can serve the next version, but cannot see all of it.
			return Header{}, fmt.Errorf("the store has schema version %d, and this release of HerdFS backs up only version %d: use the other release",
				stored.Version, ndbschema.Version)
		}
		return Header{stored.Version, version.Read().Release, now.UTC().Truncate(time.Millisecond), cluster.ClusterID, cluster.PoolID}, nil
	})
}

func copyTable(ctx context.Context, still dal.Store, layout *dal.Layout, w *Writer) error {
	if err := w.BeginTable(Describe(layout)); err != nil {
		return err
	}
	page := dal.Range{Prefix: layout.Prefix(), Limit: pageRows}
	if layout.Class != dal.Metadata {
		page.Limit = bulkPageRows
	}
	var values []dal.Value
	for {
		results, err := still.Read(ctx, dal.Step{Range: page})
		if err != nil {
			return err
		}
		for _, entry := range results[0].Entries {
			// The cause would show the row, which may hold a secret.
			if values, err = layout.DecodeRow(layout.DecodeKey(values[:0], entry.Key), entry.Row); err != nil || len(values) != len(layout.Key)+len(layout.Values) {
				return fmt.Errorf("%w: the row with the key %q does not fit its columns", dal.ErrCorrupt, entry.Key)
			}
			if err := w.Row(values); err != nil {
				return err
			}
			page.After = entry.Key
		}
		if len(results[0].Entries) < page.Limit {
			return nil
		}
	}
}
