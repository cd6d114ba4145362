package balancer

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/sirupsen/logrus"

	"herdfs/internal/balancer/plan"
	"herdfs/internal/panics"
	"herdfs/internal/transfer"
)

const (
	// maxIdleRounds is how many rounds in a row may move nothing.
	maxIdleRounds = 5
	// windUpTime bounds what a run does once its work has ended, or has been cut short.
	windUpTime = 3 * time.Second
)

// A run is one call of [Balancer.Balance] or [Balancer.Satisfy].
type run struct {
	Options
	spaces []*namespace
	copy   func(context.Context, *move) error
	log    logrus.FieldLogger
	hosts  hostLists

	nodes  map[string]*node // by UUID
	view   *view            // the latest
	memory memory
	copied int64 // bytes
	ledger ledger
}

func (b *Balancer) newRun(spaces []*namespace, o Options) *run {
	return &run{
		Options: o, spaces: spaces, copy: b.copy, log: b.log, hosts: newHostLists(o),
		nodes: map[string]*node{}, ledger: ledger{tallies: map[tallyKey]Tally{}},
	}
}

// perform does a role's work under its lock. If that fails after it has begun, there is a report
// as well as an error.
func (r *run) perform(ctx context.Context, as role, work func(context.Context) error) (_ Report, err error) {
	if r.Bandwidth < 0 {
		return Report{}, fmt.Errorf("a bandwidth of %d is below zero", r.Bandwidth)
	}
	if r.view, err = r.look(ctx); err != nil {
		return Report{}, err
	}
	if err := checkNames(r.Options, r.nodes, r.view.dead); err != nil {
		return Report{}, err
	}
	if len(r.view.takingPart()) == 0 {
		return Report{}, errors.New("no datanode can take part: each is excluded, out of service, or not heard in every namespace")
	}
	working, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	l := newLock(as, r.log, stop)
	r.keepInformed(l)
	if !r.DryRun {
		err = l.take(working, r.spaces)
	}
	if err == nil {
		err = work(working)
	}

	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), windUpTime)
	defer cancel()
	l.release(ctx)
	if r.ledger.before == nil {
		return Report{}, err
	}
	return r.report(), err
}

// keepInformed has the run's progress go to its lock too.
func (r *run) keepInformed(l *lock) {
	first := Notice{Began: time.Now()}
	if l.role == balancing {
		first.Policy, first.Threshold = r.Goal.Policy, r.Goal.Threshold
	}
	l.notice.Store(&first)
	show := r.Progress
	r.Progress = func(p Progress) {
		next := first
		next.Round, next.Copied, next.Total = p.Round, p.Copied, p.Total
		if l.notice.Store(&next); show != nil {
			show(p)
		}
	}
}

// begin notes how things stand before any move.
func (r *run) begin() { r.ledger.before = r.survey() }

func (r *run) survey() []plan.Gauge { return plan.Survey(&r.view.Cluster, r.Goal) }

// carryOut makes a round's moves, which were planned in the latest view, and then renews that.
// It returns those that took effect. beyond is the bytes that later rounds are expected to move.
func (r *run) carryOut(ctx context.Context, planned []plan.Move, beyond int64) (moved []*settling, _ error) {
	r.ledger.rounds++
	moves := r.view.resolve(planned, r.spaces)
	settlings, err := r.inWaves(ctx, moves, beyond)
	var involved []*node
	for _, s := range settlings {
		involved = append(involved, s.to.node, s.loser.node)
		switch {
		case s.err == nil, err != nil: // The namenode needs no run to finish a move.
			moved = append(moved, s)
			r.ledger.succeed(s.move)
		case errors.Is(s.err, errNotDropped):
			s.loser.strikes = maxStrikes // Its usage is higher than it will be.
			fallthrough
		default:
			r.fail(failure{s.move, s.err})
		}
	}
	if err == nil && len(settlings) == 0 {
		err = pause(ctx, r.view.heartbeat) // What failed may mend.
	}
	if err == nil {
		err = r.refresh(ctx, involved)
	}
	if err != nil {
		r.expect(planned, moves, moved)
		return moved, err
	}
	r.log.WithFields(logrus.Fields{"round": r.ledger.rounds, "planned": len(planned), "moved": len(moved)}).Info("round of moves ended")
	return moved, nil
}

// inWaves makes and settles the moves that follow no other, and then those whose way is clear.
func (r *run) inWaves(ctx context.Context, moves []*move, beyond int64) ([]*settling, error) {
	var firsts, seconds []*move
	var later int64
	followers := map[blockKey]*move{}
	for _, m := range moves {
		if m.follows {
			followers[m.key()], later = m, later+m.block.Length
		} else {
			firsts = append(firsts, m)
		}
	}
	settlings, err := r.settle(ctx, r.copyAll(ctx, firsts, beyond+later))
	for _, s := range settlings {
		if next := followers[s.key()]; next != nil && s.err == nil && s.loser == s.from {
			seconds = append(seconds, next)
		}
	}
	if err != nil || len(seconds) == 0 {
		return settlings, err
	}
	more, err := r.settle(ctx, r.copyAll(ctx, seconds, beyond))
	return append(settlings, more...), err
}

// expect counts in the view the moves of a round that was cut short, whose outcome the datanodes
// have yet to tell.
func (r *run) expect(planned []plan.Move, moves []*move, moved []*settling) {
	made := make(map[*move]bool, len(moved))
	for _, s := range moved {
		made[s.move] = true
	}
	var some []plan.Move
	for i, m := range moves {
		if made[m] {
			some = append(some, planned[i])
		}
	}
	r.view.Cluster = *r.view.After(some)
}

// copyAll returns the moves whose copies were made.
func (r *run) copyAll(ctx context.Context, moves []*move, beyond int64) (copied []*move) {
	total := r.copied + beyond
	for _, m := range moves {
		total += m.block.Length
	}
	show := func() {
		if r.Progress != nil {
			r.Progress(Progress{r.ledger.rounds, r.copied, total})
		}
	}
	show()
	var failures []failure
	contained := func(ctx context.Context, m *move) error {
		return panics.Contain(r.log, "a move", func() error { return r.copy(ctx, m) })
	}
	d := dispatcher{copy: contained, bandwidth: r.Bandwidth, ended: func(m *move, err error) {
		if err == nil {
			copied, r.copied = append(copied, m), r.copied+m.block.Length
		} else {
			failures, total = append(failures, failure{m, err}), total-m.block.Length
			r.fail(failure{m, err})
		}
		show()
	}}
	d.dispatch(ctx, moves)
	blame(copied, failures)
	return copied
}

func (r *run) fail(f failure) {
	more := history{failures: 1}
	if errors.Is(f.err, transfer.ErrPinned) {
		more.failures = maxBlockFailures
	}
	r.memory.add(f.key(), more)
	r.ledger.fail(f)
	r.log.WithError(f.err).WithFields(logrus.Fields{
		"pool": f.block.Pool, "block": f.block.ID, "from": f.from.node, "to": f.to.node, "via": f.via,
	}).Warn("move failed")
}

// pretend is [run.carryOut] for a dry run.
func (r *run) pretend(planned []plan.Move) {
	for _, m := range r.view.resolve(planned, r.spaces) {
		r.ledger.succeed(m)
		r.ledger.plan = append(r.ledger.plan, Move{
			Namespace: r.spaces[m.pool].name, Block: m.block.ID, Bytes: m.block.Length,
			From: m.from.describe(), To: m.to.describe(), Via: m.via.String(), Widens: m.widens,
		})
	}
	r.view.Cluster = *r.view.After(planned)
}
