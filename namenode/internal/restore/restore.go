// Package restore fills an empty store from a backup.
//
// The cluster has gone on since the backup, and its datanodes remember that. So what they had said
// is dropped, and a roll call keeps every replica until they have spoken again. Ids and epochs
// resume above any that can have been issued meanwhile. Generation stamps follow the clock anyway.
package restore

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"time"

	"github.com/sirupsen/logrus"

	"herdfs/dal"
	"herdfs/internal/backup"
	"herdfs/internal/load"
	"herdfs/namenode/internal/ids"
	"herdfs/ndbschema"
)

// A Source is a backup that has been read through, and found fit to restore.
type Source struct {
	Summary *backup.Summary
	name    string
	file    io.ReaderAt

	// The highest stamp of a block, epoch of a datanode's owner, and time of a delete that is kept.
	stamp, epoch, deletedAt int64
}

// Survey makes every refusal that depends on the backup alone.
func Survey(ctx context.Context, name string, file io.ReaderAt) (*Source, error) {
	s := &Source{name: name, file: file}
	if err := s.survey(ctx); err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return s, nil
}

func (s *Source) open(ctx context.Context) (*backup.Reader, error) {
	return backup.NewReader(backup.Until(ctx, io.NewSectionReader(s.file, 0, math.MaxInt64)))
}

func (s *Source) survey(ctx context.Context) error {
	r, err := s.open(ctx)
	if err != nil {
		return err
	}
	if s.Summary = &r.Summary; s.Summary.SchemaVersion > ndbschema.Version {
		return fmt.Errorf("the backup has schema version %d, and this release of HerdFS knows only those up to %d: restore it with release %q or a later one",
			s.Summary.SchemaVersion, ndbschema.Version, s.Summary.Release)
	}
	var versioned, identified, rooted bool
	var v visitors
	visit(&v, ndbschema.Versions, func(row *ndbschema.StoredVersion) {
		versioned = row.Key == ndbschema.Only && row.Version == s.Summary.SchemaVersion
	})
	visit(&v, ndbschema.Clusters, func(row *ndbschema.Cluster) { identified = row.Key == ndbschema.Only })
	visit(&v, ndbschema.Directories, func(row *ndbschema.Directory) { rooted = rooted || row.ID == ndbschema.RootID })
	visit(&v, ndbschema.Blocks, func(row *ndbschema.Block) { s.stamp = max(s.stamp, row.Stamp) })
	visit(&v, ndbschema.Ownerships, func(row *ndbschema.Ownership) { s.epoch = max(s.epoch, row.Epoch) })
	visit(&v, ndbschema.RollCalls, func(row *ndbschema.RollCall) { s.epoch = max(s.epoch, row.Epoch) })
	visit(&v, ndbschema.KeptTrees, func(row *ndbschema.Kept) { s.deletedAt = max(s.deletedAt, row.DeletedAt) })
	for entry, err := range r.Entries(ndbschema.Layouts()) {
		if err == nil {
			_, err = v.apply(entry)
		}
		if err != nil {
			return err
		}
	}
	if !versioned || !identified || !rooted {
		return errors.New("the backup lacks its schema version, its cluster or its root directory")
	}
	return nil
}

// Into loads the backup, or takes up an unfinished load of it. runner is on store.
func (s *Source) Into(ctx context.Context, store dal.Store, runner *dal.Runner, now func() time.Time, log logrus.FieldLogger) error {
	l, err := load.Begin(ctx, store, load.Source{Command: "herdfs admin restore", Name: s.name, Digest: s.Summary.SHA256}, load.Options{Now: now})
	if err != nil {
		return err
	}
	marker, err := dal.View(ctx, runner, func(tx *dal.Tx) (*ndbschema.Load, error) { return ndbschema.Loads.Get(tx, ndbschema.Only) })
	if marker == nil {
		return cmp.Or(err, load.ErrSuperseded)
	}
	// A load that is taken up must write the same rows.
	rows := s.rows(ctx, time.UnixMilli(marker.StartedAt))
	log.WithField("resumed", l.Resumed).Info("loading the backup")
	if err := l.Write(ctx, rows); err != nil {
		return err
	}
	log.Info("comparing the store with the backup")
	if err := l.Verify(ctx, rows); err != nil {
		return err
	}
	end := now()
	return l.Finish(ctx, func(tx *dal.Tx) error { return s.resume(tx, end) })
}

// age returns how long ago the backup was taken.
func (s *Source) age(now time.Time) time.Duration { return max(0, now.Sub(s.Summary.TakenAt)) }

// resume leaves behind whatever the cluster has done since the backup.
func (s *Source) resume(tx *dal.Tx, now time.Time) error {
	cluster, err := ndbschema.Clusters.Get(tx, ndbschema.Only)
	if cluster == nil {
		return cmp.Or(err, dal.ErrCorrupt)
	}
	cluster.RestoredAt = max(cluster.RestoredAt+1, now.UnixMilli())
	ndbschema.Clusters.Put(tx, cluster)
	for _, series := range []ids.Series{ids.Inodes, ids.Blocks} {
		if err := series.Outrun(tx, s.age(now)); err != nil {
			return err
		}
	}
	// An epoch that is ahead of the clock rises more slowly than that does.
	call := ndbschema.NewRollCall(now, s.stamp, s.epoch)
	call.Epoch = max(s.epoch, s.Summary.TakenAt.UnixMilli()) + s.age(now).Milliseconds()
	ndbschema.RollCalls.Insert(tx, call)
	return nil
}
