package leases

import (
	"context"
	"slices"
	"time"

	"herdfs/dal"
	"herdfs/ndbschema"
)

const (
	// roundsPerLimit is how often leases are looked at within the hard limit.
	roundsPerLimit = 20
	// holdersAtOnce is how many leases' holders are read together.
	holdersAtOnce = 256
)

// An Expirer finds the leases whose holders have been silent past the hard limit.
//
// A lease is only suspected in one round, and expires in the next. So after an outage, in
// which nobody could renew, clients have a round in which to do so.
type Expirer struct {
	runner *dal.Runner
	now    func() time.Time
	limit  time.Duration
	revoke Revoker

	suspects map[ndbschema.Lease]bool
}

// A Revoker recovers a file, unless its lease has been renewed within limit after all.
type Revoker func(ctx context.Context, inode int64, limit time.Duration) error

// NewExpirer returns an Expirer that hands expired leases to revoke.
func NewExpirer(runner *dal.Runner, now func() time.Time, hardLimit time.Duration, revoke Revoker) *Expirer {
	return &Expirer{runner: runner, now: now, limit: hardLimit, revoke: revoke}
}

// Interval is the time to leave between rounds.
func (e *Expirer) Interval() time.Duration { return e.limit / roundsPerLimit }

// Round revokes the leases that have expired. One call runs at a time.
func (e *Expirer) Round(ctx context.Context) (err error) {
	earlier := e.suspects
	if e.suspects, err = e.silentFor(ctx, e.limit-e.Interval()); err != nil {
		return err
	}
	for lease := range e.suspects {
		// A file that cannot be recovered holds up no other.
		if earlier[lease] && ctx.Err() == nil {
			if failure := e.revoke(ctx, lease.Inode, e.limit); err == nil {
				err = failure
			}
		}
	}
	return err
}

func (e *Expirer) silentFor(ctx context.Context, least time.Duration) (map[ndbschema.Lease]bool, error) {
	now := e.now()
	var old []*ndbschema.Lease
	for lease, err := range ndbschema.Leases.All(ctx, e.runner) {
		if err != nil {
			return nil, err
		}
		if silence(lease, nil, now) > least {
			old = append(old, lease)
		}
	}
	silent := map[ndbschema.Lease]bool{}
	for some := range slices.Chunk(old, holdersAtOnce) {
		names := make([]string, len(some))
		for i, lease := range some {
			names[i] = lease.Holder
		}
		holders, err := dal.View(ctx, e.runner, func(tx *dal.Tx) ([]*ndbschema.Holder, error) { return ndbschema.Holders.GetAll(tx, names) })
		if err != nil {
			return nil, err
		}
		for i, lease := range some {
			if silence(lease, holders[i], now) > least {
				silent[*lease] = true
			}
		}
	}
	return silent, nil
}
