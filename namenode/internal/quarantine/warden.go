package quarantine

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/sirupsen/logrus"

	"herdfs/dal"
	"herdfs/namenode/internal/chore"
	"herdfs/namenode/internal/datanodes"
	"herdfs/namenode/internal/namespace"
	"herdfs/ndbschema"
)

// rowsPerStep is the most rows of either table that one operation changes.
const rowsPerStep = 128

// Config is what a [Warden] works with.
type Config struct {
	Policy
	Runner *dal.Runner
	Nodes  *datanodes.Registry
	Now    func() time.Time
	Log    logrus.FieldLogger
	// Condemned is rung when deletions have been queued.
	Condemned chore.Ringer
	// Readmit gives a block that has turned up the replica that a storage has
	// reported of it.
	Readmit func(tx *dal.Tx, ref *ndbschema.BlockRef, datanode, storage int64) error
}

// A Warden holds, condemns and releases quarantined replicas.
type Warden struct {
	Config

	// These belong to [Warden.Round]. They only pace it: a new leader that knows
	// nothing does all the work at once, and counts no time for its predecessor.
	wound time.Time
	seen  map[int64]visit // by datanode
}

// A visit is how a quarantine stood at the last round.
type visit struct {
	admitted, releases int64
	reviewed           time.Time
}

// NewWarden returns a Warden.
func NewWarden(config Config) *Warden { return &Warden{Config: config} }

// Interval is the time to leave between rounds.
func (w *Warden) Interval() time.Duration {
	return min(w.windEvery(), w.Nodes.Roster().Timeouts.Beat)
}

// Round does the work that is due. It is for the leader, and one call runs at a time.
func (w *Warden) Round(ctx context.Context) error {
	var all []*ndbschema.Quarantine
	for q, err := range ndbschema.Quarantines.All(ctx, w.Runner) {
		if err != nil {
			return err
		}
		all = append(all, q)
	}
	if len(all) == 0 {
		w.wound, w.seen = time.Time{}, nil
		return nil
	}
	paused, err := dal.View(ctx, w.Runner, namespace.KeepsReplicas)
	if err != nil {
		return err
	}
	failure := w.wind(ctx, all, paused)
	seen := make(map[int64]visit, len(all))
	for _, q := range all {
		// A quarantine that cannot be seen to holds up no other.
		seen[q.Datanode], err = w.visit(ctx, q, w.seen[q.Datanode], paused)
		failure = cmp.Or(failure, err)
	}
	w.seen = seen
	return failure
}

// wind counts the time since it last ran, by the monotonic clock and up to a bound.
// So neither a clock that jumps nor a cluster that was down brings an expiry nearer.
//
// No time counts in safe mode or a roll call, or for a datanode that is silent: the rest of a
// report that was cut short may yet show that it should be held.
func (w *Warden) wind(ctx context.Context, all []*ndbschema.Quarantine, paused bool) error {
	if w.wound.IsZero() {
		w.wound = time.Now()
	}
	elapsed := time.Since(w.wound)
	if elapsed < w.windEvery() {
		return nil
	}
	defer func() { w.wound = time.Now() }()
	if paused {
		return nil
	}

	roster := w.Nodes.Roster()
	var running []int64
	for _, q := range all {
		if node := roster.Find(q.Datanode); node != nil && roster.Fresh(node) && !q.Held() {
			running = append(running, q.Datanode)
		}
	}
	for some := range slices.Chunk(running, rowsPerStep) {
		err := w.Runner.Update(ctx, func(tx *dal.Tx) error {
			rows, err := ndbschema.Quarantines.GetAll(tx, some)
			for _, q := range rows {
				if q != nil && !q.Held() {
					q.Clock += min(elapsed, w.longestStep()).Milliseconds()
					ndbschema.Quarantines.Put(tx, q)
				}
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// visit judges a quarantine that has grown, and reviews one whose turn has come or
// that an operator has released.
func (w *Warden) visit(ctx context.Context, q *ndbschema.Quarantine, last visit, paused bool) (visit, error) {
	grown := q.Admitted != last.admitted
	due := !paused && (q.Releases != last.releases || time.Since(last.reviewed) >= w.reviewEvery())
	if grown {
		w.logOf(q).Warn("replicas of blocks that no file has are in quarantine, and will be deleted; see `herdfs admin quarantine list`")
	}
	if !grown && !due {
		return last, nil
	}
	total, err := w.judge(ctx, q)
	if err != nil {
		return last, err
	}
	last.admitted = q.Admitted
	if !due {
		return last, nil
	}
	if err := w.review(ctx, q, total); err != nil {
		return last, err
	}
	return visit{q.Admitted, q.Releases, time.Now()}, nil
}

func (w *Warden) logOf(q *ndbschema.Quarantine) logrus.FieldLogger {
	return w.logFor(q.Datanode).WithFields(logrus.Fields{"replicas": q.Replicas, "bytes": q.Bytes})
}

func (w *Warden) logFor(datanode int64) logrus.FieldLogger {
	if node := w.Nodes.Roster().Find(datanode); node != nil {
		return w.Log.WithFields(logrus.Fields{"datanode": node.UUID, "host": node.Host})
	}
	return w.Log.WithField("datanode_id", datanode)
}
