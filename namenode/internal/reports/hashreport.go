package reports

import (
	"context"
	"errors"
	"slices"

	"herdfs/internal/blocklist"
	"herdfs/internal/buckets"
	"herdfs/internal/turn"
	"herdfs/namenode/internal/fault"
	"herdfs/ndbschema"
)

// ErrRepeated refuses a second set of hashes in one report. They may be older than the first.
var ErrRepeated = errors.New("the report already has its hashes")

// A HashReport is the comparisons of a datanode's storages, from one call to the next. The
// zero value is waiting for the hashes.
type HashReport struct {
	calls       turn.Lock
	begun       bool
	comparisons []*Comparison
}

// StorageHashes is what a datanode says of one storage.
type StorageHashes struct {
	ndbschema.Storage
	*buckets.Hashes
}

// A Progress is a [HashReport]'s comparisons, as one call left them.
type Progress []Comparison

// Over reports whether no bucket is wanted.
func (p Progress) Over() bool {
	return !slices.ContainsFunc(p, func(c Comparison) bool { return len(c.Wanted) > 0 })
}

// TakeHashes begins a report with [Recorder.Compare].
func (r *Recorder) TakeHashes(ctx context.Context, report *HashReport, epoch int64, storages []StorageHashes) (Progress, error) {
	if err := report.calls.Take(ctx); err != nil {
		return nil, err
	}
	defer report.calls.End()
	if report.begun {
		return nil, ErrRepeated
	}
	report.begun = true
	for _, s := range storages {
		if report.find(s.UUID) != nil {
			return nil, fault.InvalidArgument.Errorf("storage %q is reported twice", s.UUID)
		}
		c, err := r.Compare(ctx, s.Storage, epoch, s.Hashes)
		if err != nil {
			return nil, err
		}
		report.comparisons = append(report.comparisons, c)
	}
	return report.progress(), nil
}

// TakeBuckets goes on with a report by [Recorder.Reconcile].
func (r *Recorder) TakeBuckets(ctx context.Context, report *HashReport, storageUUID string, named []int, held []blocklist.Replica) (Progress, error) {
	if err := report.calls.Take(ctx); err != nil {
		return nil, err
	}
	defer report.calls.End()
	c := report.find(storageUUID)
	if c == nil {
		return nil, fault.InvalidArgument.Errorf("the report has no hashes of storage %q", storageUUID)
	}
	if err := r.Reconcile(ctx, c, named, held); err != nil {
		return nil, err
	}
	return report.progress(), nil
}

func (h *HashReport) find(storageUUID string) *Comparison {
	for _, c := range h.comparisons {
		if c.Storage.UUID == storageUUID {
			return c
		}
	}
	return nil
}

func (h *HashReport) progress() Progress {
	p := make(Progress, len(h.comparisons))
	for i, c := range h.comparisons {
		p[i] = *c
		p[i].Wanted = slices.Clone(c.Wanted)
	}
	return p
}
