package restore

import (
	"context"
	"errors"
	"fmt"
	"time"

	"herdfs/dal"
	"herdfs/internal/backup"
	"herdfs/internal/load"
	"herdfs/ndbschema"
)

var errChanged = errors.New("the file has changed while it was being restored")

// rows returns those of the backup as a store that is restored at some time is to have them.
func (s *Source) rows(ctx context.Context, now time.Time) load.Rows {
	var v visitors
	visit(&v, ndbschema.Blocks, func(b *ndbschema.Block) { b.Ailing = false })
	visit(&v, ndbschema.Storages, func(row *ndbschema.Storage) {
		*row = ndbschema.Storage{StorageKey: row.StorageKey, ID: row.ID, Type: row.Type}
	})
	// What could be undeleted may have been since, so it keeps the time that it had left. Moving
	// all times above some point leaves the queue in order.
	past := max(s.deletedAt, s.Summary.TakenAt.UnixMilli())
	postpone := func(at *int64) {
		if *at > past {
			*at += s.age(now).Milliseconds()
		}
	}
	visit(&v, ndbschema.KeptTrees, func(k *ndbschema.Kept) { postpone(&k.ExpiresAt) })
	visit(&v, ndbschema.KeptChecks, func(k *ndbschema.KeptCheck) { postpone(&k.DueAt) })

	return func(yield func(dal.Entry, error) bool) {
		if err := s.eachRow(ctx, &v, func(e dal.Entry) bool { return yield(e, nil) }); err != nil {
			yield(dal.Entry{}, fmt.Errorf("%s: %w", s.name, err))
		}
	}
}

func (s *Source) eachRow(ctx context.Context, v *visitors, yield func(dal.Entry) bool) error {
	var restored [256]bool
	for _, layout := range ndbschema.Layouts() {
		restored[layout.ID] = backup.FateOf(layout.Name) == backup.Restored
	}
	r, err := s.open(ctx)
	if err != nil {
		return err
	}
	for entry, err := range r.Entries(ndbschema.Layouts()) {
		if err == nil {
			entry, err = v.apply(entry)
		}
		if err != nil || (restored[entry.Key.Table()] && !yield(entry)) {
			return err
		}
	}
	if r.Summary.SHA256 != s.Summary.SHA256 {
		return errChanged
	}
	return nil
}

// visitors look at the rows of some tables, and may change them. They are by table ID.
type visitors [256]func(dal.Entry) (dal.Entry, error)

func visit[K, R any](v *visitors, table *dal.Table[K, R], see func(*R)) {
	var in, out dal.Columns
	var row R
	v[table.Layout().ID] = func(entry dal.Entry) (dal.Entry, error) {
		if err := table.Decode(&in, entry, &row); err != nil {
			return entry, err
		}
		see(&row)
		key, encoded, err := table.Encode(&out, &row)
		return dal.Entry{Key: dal.Key(key), Row: dal.Row(encoded)}, err
	}
}

func (v *visitors) apply(entry dal.Entry) (dal.Entry, error) {
	if see := v[entry.Key.Table()]; see != nil {
		return see(entry)
	}
	return entry, nil
}
