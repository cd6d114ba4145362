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
	// SoftLimit is how long a silent client keeps others from its files. Clients
	// have it built in, and renew at half of it.
	SoftLimit = time.Minute
	// writeInterval is how often a client's renewals reach the store. Some clients
	// renew every second.
	writeInterval = SoftLimit / 4
	// forgetAfter is how long after its leases have expired a silent client's row is
	// removed.
	forgetAfter = 40 * time.Minute
)

// Namenode is the holder of a lease that has been taken from a silent client, as in
// Apache HDFS.
const Namenode = "HDFS_NameNode"

// Grant opens file for holder, which is to write from machine if that is given. The caller stores the inode.
func Grant(tx *dal.Tx, file *ndbschema.Inode, holder, machine string, now time.Time) {
	ndbschema.Leases.Insert(tx, New(file, holder, machine, now))
}

// New is [Grant] for a caller that stores the lease too.
func New(file *ndbschema.Inode, holder, machine string, now time.Time) *ndbschema.Lease {
	file.Open = true
	return &ndbschema.Lease{Inode: file.ID, Holder: holder, GrantedAt: now.UnixMilli(), Machine: machine}
}

// Transfer gives the lease on an open file to holder, as if it were new.
func Transfer(tx *dal.Tx, file *ndbschema.Inode, holder string, now time.Time) {
	ndbschema.Leases.Put(tx, &ndbschema.Lease{Inode: file.ID, Holder: holder, GrantedAt: now.UnixMilli()})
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

// Lapsed reports whether a lease's holder has been silent for longer than limit.
func Lapsed(tx *dal.Tx, lease *ndbschema.Lease, limit time.Duration, now time.Time) (bool, error) {
	holder, err := ndbschema.Holders.Get(tx, lease.Holder)
	return err == nil && silence(lease, holder, now) > limit, err
}

// silence returns the least time for which a lease has not been renewed. A renewal up
// to writeInterval after the last on record may have gone unrecorded.
func silence(lease *ndbschema.Lease, holder *ndbschema.Holder, now time.Time) time.Duration {
	heard := lease.GrantedAt
	if holder != nil {
		heard = max(heard, holder.RenewedAt)
	}
	return now.Sub(time.UnixMilli(heard)) - writeInterval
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

// Sweep removes the rows of clients that have been silent well past the hard limit.
func (r *Renewer) Sweep(ctx context.Context, hardLimit time.Duration) error {
	cutoff := r.now().Add(-hardLimit - forgetAfter).UnixMilli()
	return ndbschema.Holders.Prune(ctx, r.runner, func(h *ndbschema.Holder) bool { return h.RenewedAt < cutoff })
}
