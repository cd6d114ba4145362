package schedule

import (
	"context"
	"errors"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"herdfs/dal"
	"herdfs/internal/turn"
	"herdfs/namenode/internal/chore"
	"herdfs/namenode/internal/members"
	"herdfs/namenode/internal/owners"
	"herdfs/namenode/internal/reports"
)

// ErrLeaseVoid refuses the work of a report whose lease has ended.
var ErrLeaseVoid = errors.New("the report's lease has ended")

// Config is what a [Desk] works with.
type Config struct {
	// Limit is the most leases in the cluster.
	Limit int
	// LeaseLength is how long a lease outlasts the last call under it.
	LeaseLength time.Duration
	// Patience is how long a datanode keeps its place in the queue without asking again.
	Patience time.Duration

	Runner *dal.Runner
	Member *members.Member
	Book   *owners.Book
	Now    func() time.Time
}

// A Desk is an owner's part: it grants leases to its datanodes, as its permits allow.
type Desk struct {
	config Config
	bell   chore.Bell

	// drawing is held to grant a lease or to draw permits, so that none is used while it is
	// being given back. It guards share and served.
	drawing turn.Lock
	share   share
	served  bool
	// scarce follows the share's.
	scarce atomic.Bool

	mu      sync.Mutex
	leases  map[int64]*Lease // by datanode
	waiting []request        // oldest first
}

// A Lease is a datanode's leave to send one whole report.
type Lease struct {
	owners.Tenure
	// ID is never 0.
	ID uint64
	// Report is what has come so far, if that is hashes.
	Report reports.HashReport

	usedAt time.Time
}

type request struct {
	owners.Tenure
	askedAt time.Time
}

// NewDesk returns a desk that holds no permit.
func NewDesk(config Config) *Desk {
	return &Desk{config: config, bell: chore.NewBell(), leases: map[int64]*Lease{}}
}

// Bell rings when the desk wants a round of [Desk.Settle].
func (d *Desk) Bell() chore.Bell { return d.bell }

// Ask ends any lease that a datanode has, and returns the id of a new one, or 0 if the
// datanode must ask again.
func (d *Desk) Ask(ctx context.Context, tenure owners.Tenure) (id uint64, err error) {
	if err := d.drawing.Take(ctx); err != nil {
		return 0, err
	}
	defer d.drawing.End()
	d.enqueue(tenure)
	// Once permits are short, asking the store at every heartbeat would only add to its load.
	lacking := d.demand().wanted() > d.share.usable && d.share.row.Wanted <= d.share.usable
	if lacking || d.share.row.Namenode != d.config.Member.View().Seat.Namenode {
		err = d.settle(ctx)
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	// The last permit is kept for the oldest request, so that each gets its turn. The others
	// go to whoever asks, rather than lie idle until some datanode's next heartbeat.
	place := d.place(tenure.Datanode)
	if free := d.share.usable - int64(len(d.leases)); place < 0 || free < 1 || free == 1 && place > 0 {
		return 0, err
	}
	lease := &Lease{Tenure: tenure, ID: 1 + rand.Uint64N(1<<63-1), usedAt: d.config.Now()}
	d.leases[tenure.Datanode], d.waiting, d.served = lease, slices.Delete(d.waiting, place, place+1), true
	return lease.ID, nil
}

func (d *Desk) enqueue(tenure owners.Tenure) {
	d.mu.Lock()
	defer d.mu.Unlock()
	delete(d.leases, tenure.Datanode)
	r := request{tenure, d.config.Now()}
	if place := d.place(tenure.Datanode); place >= 0 {
		d.waiting[place] = r
	} else {
		d.waiting = append(d.waiting, r)
	}
}

func (d *Desk) place(datanode int64) int {
	return slices.IndexFunc(d.waiting, func(r request) bool { return r.Datanode == datanode })
}

// Use renews and returns a datanode's lease, or returns nil if it has none of that id.
func (d *Desk) Use(datanode int64, id uint64) *Lease {
	d.mu.Lock()
	defer d.mu.Unlock()
	lease := d.leases[datanode]
	if lease == nil || lease.ID != id || d.lapsed(lease.Tenure, lease.usedAt, d.config.LeaseLength) {
		return nil
	}
	lease.usedAt = d.config.Now()
	return lease
}

// Fenced returns a context under which updates renew a lease, and fail once it or its tenure
// has ended. So a call that its datanode has given up on cannot overwrite later news.
func (d *Desk) Fenced(ctx context.Context, lease *Lease) context.Context {
	return dal.WithFence(lease.Fenced(ctx), func(*dal.Tx) error {
		if d.Use(lease.Datanode, lease.ID) == nil {
			return ErrLeaseVoid
		}
		return nil
	})
}

// End ends a datanode's lease if it has this id, or whatever its id if that is 0.
func (d *Desk) End(datanode int64, id uint64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if lease := d.leases[datanode]; lease != nil && (id == lease.ID || id == 0) {
		delete(d.leases, datanode)
		if d.scarce.Load() {
			d.bell.Ring()
		}
	}
}

// Settle gives back the permits that are no longer needed, and draws those that have come
// free. Call it every so often.
func (d *Desk) Settle(ctx context.Context) error {
	if err := d.drawing.Take(ctx); err != nil {
		return err
	}
	defer d.drawing.End()
	return d.settle(ctx)
}

func (d *Desk) settle(ctx context.Context) (err error) {
	view, now := d.config.Member.View(), d.demand()
	reckon := func(tx *dal.Tx) (share, error) { return now.reckon(tx, view, int64(d.config.Limit)) }
	// Heartbeats are waiting.
	ctx, cancel := context.WithTimeout(view.Fenced(ctx), d.config.Patience)
	defer cancel()
	// What the namenode holds already it may use without a lock, since no other can take it away.
	if d.share, err = dal.View(ctx, d.config.Runner, reckon); err == nil && !d.share.stored() {
		// A failure may have given permits back, so it leaves none usable.
		d.share, err = dal.Update(ctx, d.config.Runner, func(tx *dal.Tx) (share, error) {
			s, err := reckon(tx)
			if err == nil {
				s.store(tx)
			}
			return s, err
		})
	}
	d.scarce.Store(d.share.scarce)
	if d.served = d.served && err != nil; errors.Is(err, members.ErrEvicted) {
		return nil
	}
	return err
}

// demand counts the leases and requests, once those that have lapsed are gone.
func (d *Desk) demand() demand {
	d.mu.Lock()
	defer d.mu.Unlock()
	maps.DeleteFunc(d.leases, func(_ int64, l *Lease) bool { return d.lapsed(l.Tenure, l.usedAt, d.config.LeaseLength) })
	d.waiting = slices.DeleteFunc(d.waiting, func(r request) bool { return d.lapsed(r.Tenure, r.askedAt, d.config.Patience) })
	return demand{running: int64(len(d.leases)), waiting: int64(len(d.waiting)), served: d.served}
}

func (d *Desk) lapsed(tenure owners.Tenure, since time.Time, length time.Duration) bool {
	current, _ := d.config.Book.Tenure(tenure.Datanode)
	return current != tenure || d.config.Now().Sub(since).Abs() > length
}
