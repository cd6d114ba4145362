// Package leases keeps track of which client may write which file.
package leases

import (
	"context"
	"fmt"
	"maps"
	"sync"
	"time"

	"herdfs/dal"
	"herdfs/ndbschema"
)

const (
	// softLimit is how long a silent client keeps others from its files. Clients
	// have it built in, and renew at half of it.
	softLimit = time.Minute
	// writeInterval is how often a client's renewals reach the store. Some clients
	// renew every second.
	writeInterval = softLimit / 4
	// forgetAfter is when a silent client's row is removed. Its leases have
	// lapsed with or without it.
	forgetAfter = time.Hour
)

// Grant opens file for holder. The caller stores the inode.
func Grant(tx *dal.Tx, file *ndbschema.Inode, holder string, now time.Time) {
	file.Open = true
	ndbschema.Leases.Insert(tx, &ndbschema.Lease{Inode: file.ID, Holder: holder, GrantedAt: now.UnixMilli()})
}

// Release closes file, if it is open. The caller stores the inode.
func Release(tx *dal.Tx, file *ndbschema.Inode) {
	if file.Open {
		file.Open = false
		ndbschema.Leases.Delete(tx, file.ID)
	}
}

// Of returns the lease on a file that is open.
func Of(tx *dal.Tx, file *ndbschema.Inode) (*ndbschema.Lease, error) {
	lease, err := ndbschema.Leases.Get(tx, file.ID)
	if err == nil && lease == nil {
		err = fmt.Errorf("%w: inode %d is open and has no lease", dal.ErrCorrupt, file.ID)
	}
	return lease, err
}

// Lapsed reports whether a lease's holder has been silent past the soft limit.
func Lapsed(tx *dal.Tx, lease *ndbschema.Lease, now time.Time) (bool, error) {
	holder, err := ndbschema.Holders.Get(tx, lease.Holder)
	if err != nil {
		return false, err
	}
	heard := lease.GrantedAt
	if holder != nil {
		heard = max(heard, holder.RenewedAt)
	}
	// A renewal up to writeInterval later may have gone unrecorded.
	return now.Sub(time.UnixMilli(heard)) > softLimit+writeInterval, nil
}

// A Renewer records that clients are alive.
type Renewer struct {
	runner *dal.Runner
	now    func() time.Time

	mu      sync.Mutex
	written map[string]time.Time
}

// NewRenewer returns a Renewer that writes through runner.
func NewRenewer(runner *dal.Runner, now func() time.Time) *Renewer {
	return &Renewer{runner: runner, now: now, written: map[string]time.Time{}}
}

// Renew renews all of holder's leases.
func (r *Renewer) Renew(ctx context.Context, holder string) error {
	now := r.now()
	r.mu.Lock()
	recent := now.Sub(r.written[holder]).Abs() < writeInterval
	r.mu.Unlock()
	if recent {
		return nil
	}
	err := r.runner.Update(ctx, func(tx *dal.Tx) error {
		ndbschema.Holders.Put(tx, &ndbschema.Holder{Name: holder, RenewedAt: now.UnixMilli()})
		return nil
	})
	if err == nil {
		r.mu.Lock()
		r.written[holder] = now
		r.mu.Unlock()
	}
	return err
}

// Forget frees the memory of renewals that no longer spare the store a write.
func (r *Renewer) Forget() {
	now := r.now()
	r.mu.Lock()
	defer r.mu.Unlock()
	maps.DeleteFunc(r.written, func(_ string, at time.Time) bool { return now.Sub(at) > writeInterval })
}

// Sweep removes the rows of clients that have long been silent.
func (r *Renewer) Sweep(ctx context.Context) error {
	cutoff := r.now().Add(-forgetAfter).UnixMilli()
	return ndbschema.Holders.Prune(ctx, r.runner, func(h *ndbschema.Holder) bool { return h.RenewedAt < cutoff })
}
