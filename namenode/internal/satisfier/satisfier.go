// Package satisfier works off the requests of satisfyStoragePolicy. It decides when each is
// tried, and leaves the moving of replicas to its caller.
package satisfier

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/sirupsen/logrus"

	"herdfs/dal"
	"herdfs/namenode/internal/namespace"
	"herdfs/ndbschema"
)

// The pause after an attempt that falls short doubles from the first to the longest.
const (
	firstPause   = 5 * time.Minute
	doublings    = 4
	longestPause = firstPause << doublings
)

// ErrNotNow is for [Work] that cannot begin, as while a balancer runs. It ends the round, and
// counts as no attempt.
var ErrNotNow = errors.New("no storage policy can be satisfied for now")

// Work moves the replicas at or below a path, and reports whether all are where they belong.
type Work func(ctx context.Context, path string) (done bool, err error)

// A Queue is the requests in the store.
type Queue struct {
	Runner *dal.Runner
	Now    func() time.Time
	Log    logrus.FieldLogger
	// Attempts is how many may fall short before a request is given up.
	Attempts int64
}

// Round makes an attempt at each request that is due, the oldest first. It is for the leader,
// and one call runs at a time.
func (q *Queue) Round(ctx context.Context, work Work) error {
	var due []*ndbschema.Satisfaction
	for request, err := range ndbschema.Satisfactions.All(ctx, q.Runner) {
		if err != nil {
			return err
		}
		if wait := time.UnixMilli(request.DueAt).Sub(q.Now()); wait <= 0 || wait > 2*longestPause { // or else set by a wrong clock
			due = append(due, request)
		}
	}
	slices.SortFunc(due, func(a, b *ndbschema.Satisfaction) int { return cmp.Compare(a.RequestedAt, b.RequestedAt) })
	for _, request := range due {
		if err := q.attempt(ctx, *request, work); errors.Is(err, ErrNotNow) {
			return nil
		} else if err != nil {
			return err
		}
	}
	return nil
}

func (q *Queue) attempt(ctx context.Context, request ndbschema.Satisfaction, work Work) error {
	path, err := q.locate(ctx, request.Inode)
	if err != nil {
		return err
	}
	if path == "" {
		return q.replace(ctx, request, nil)
	}
	done, failure := work(ctx, namespace.PathByID(request.Inode))
	switch {
	case ctx.Err() != nil || errors.Is(failure, ErrNotNow):
		return cmp.Or(ctx.Err(), failure)
	case done && failure == nil:
		return q.replace(ctx, request, nil)
	}
	// A delete or safe mode may be why it fell short.
	if path, err = q.locate(ctx, request.Inode); err != nil {
		return err
	}
	if path == "" {
		return q.replace(ctx, request, nil)
	}
	return q.fallShort(ctx, request, path, failure)
}

// locate returns "" for an inode that has been deleted, and [ErrNotNow] while no replica can be moved.
func (q *Queue) locate(ctx context.Context, inode int64) (string, error) {
	return dal.View(ctx, q.Runner, func(tx *dal.Tx) (string, error) {
		if keeps, err := namespace.KeepsReplicas(tx); keeps || err != nil {
			return "", cmp.Or(err, ErrNotNow)
		}
		return namespace.PathOf(tx, inode)
	})
}

// fallShort plans another attempt, or gives up. failure may be nil.
func (q *Queue) fallShort(ctx context.Context, request ndbschema.Satisfaction, path string, failure error) error {
	next := request
	next.Attempts, next.DueAt = request.Attempts+1, q.Now().Add(firstPause<<min(request.Attempts, doublings)).UnixMilli()
	log := q.Log.WithFields(logrus.Fields{"path": path, "attempts": next.Attempts})
	if failure != nil {
		log = log.WithError(failure)
	}
	if next.Attempts >= q.Attempts {
		log.Warn("giving up a request to satisfy a storage policy")
		return q.replace(ctx, request, nil)
	}
	log.Info("a storage policy is not yet satisfied, and will be tried again")
	return q.replace(ctx, request, &next)
}

// replace stores what is left of a request, if anything, unless it has been made again since it
// was read: the attempt may have passed a file before its policy changed.
func (q *Queue) replace(ctx context.Context, seen ndbschema.Satisfaction, next *ndbschema.Satisfaction) error {
	return q.Runner.Update(ctx, func(tx *dal.Tx) error {
		switch stored, err := ndbschema.Satisfactions.Get(tx, seen.Inode); {
		case stored == nil || *stored != seen:
			return err
		case next == nil:
			ndbschema.Satisfactions.Delete(tx, seen.Inode)
		default:
			ndbschema.Satisfactions.Put(tx, next)
		}
		return nil
	})
}
