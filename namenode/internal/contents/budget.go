package contents

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/sirupsen/logrus"

	"herdfs/dal"
	"herdfs/internal/turn"
	"herdfs/ndbschema"
)

// An Allowance is what the operator grants a tier.
type Allowance struct {
	// Limit is the size of the largest block that it takes, and Budget of all together.
	Limit, Budget int64
	// Key names the setting that gives Budget.
	Key string
}

// A Budget decides which tier a new block goes to.
//
// It counts its own admissions at once, and learns of other namenodes' at each
// [Budget.Refresh]. So no row is locked for the whole cluster, and the budget may be passed
// by what they write in between.
type Budget struct {
	runner       *dal.Runner
	log          logrus.FieldLogger
	memory, disk account

	refreshing turn.Lock
}

type account struct {
	Allowance
	tier  ndbschema.Tier
	class dal.Class
	name  string
	// spent is the bytes that were stored at the last refresh, and those admitted since.
	spent atomic.Int64
	// closed says what the operator was last told.
	closed bool
}

// NewBudget returns a budget that has yet to be refreshed. With limits of 0 it admits nothing.
func NewBudget(runner *dal.Runner, log logrus.FieldLogger, memory, disk Allowance) *Budget {
	return &Budget{
		runner: runner, log: log,
		memory: account{Allowance: memory, tier: ndbschema.InMemory, class: dal.Bulk, name: "memory"},
		disk:   account{Allowance: disk, tier: ndbschema.OnDisk, class: dal.BulkOnDisk, name: "disk"},
	}
}

// Limit returns the size of the largest block that either tier takes.
func (b *Budget) Limit() int64 { return max(b.memory.Limit, b.disk.Limit) }

// Admit returns the tier for a block of some length, and counts the block against it. It
// does not wait. It has an effect, so call it before an operation and not inside one.
func (b *Budget) Admit(length int64) ndbschema.Tier {
	a := &b.disk
	if length <= b.memory.Limit {
		a = &b.memory
	}
	if length <= 0 || length > a.Limit || b.closure(a) != nil {
		return ndbschema.OnDatanodes
	}
	a.spent.Add(a.tier.Tally(length).Bytes)
	return a.tier
}

// closure returns why a tier takes no more, or nil.
func (b *Budget) closure(a *account) error {
	if a.spent.Load() >= a.Budget {
		return fmt.Errorf("its budget of %d bytes is spent; raise %s", a.Budget, a.Key)
	}
	return b.runner.BulkRoom(a.class)
}

// Excess returns how many bytes would have to leave a tier for a share of its budget to be free.
// If the store itself has no room for the tier, that is the whole share. It does not wait.
func (b *Budget) Excess(tier ndbschema.Tier, share float64) int64 {
	a := &b.disk
	if tier == ndbschema.InMemory {
		a = &b.memory
	}
	free := max(1, int64(share*float64(a.Budget)))
	switch {
	case a.Limit == 0:
		return 0
	case errors.Is(b.runner.BulkRoom(a.class), dal.ErrBulkFull):
		return free
	}
	return max(0, a.spent.Load()+free-a.Budget)
}

// A Standing is how a tier stands.
type Standing struct {
	Allowance
	Stored ndbschema.Tally
	// Closure is why it takes no more, or nil.
	Closure error
}

// Closed reports whether a tier that is turned on takes no more.
func (s Standing) Closed() bool { return s.Closure != nil && s.Limit > 0 }

// Refresh reads what the store holds, and logs each tier that has closed or opened. Call it
// every second or so.
func (b *Budget) Refresh(ctx context.Context) (memory, disk Standing, _ error) {
	if err := b.refreshing.Take(ctx); err != nil {
		return memory, disk, err
	}
	defer b.refreshing.End()
	memoryBefore, diskBefore := b.memory.spent.Load(), b.disk.spent.Load()
	sum, err := dal.View(ctx, b.runner, total)
	if err != nil {
		return memory, disk, err
	}
	return b.settle(&b.memory, memoryBefore, sum.Memory), b.settle(&b.disk, diskBefore, sum.Disk), nil
}

// settle puts what is stored in place of what had been counted before that was read.
func (b *Budget) settle(a *account, before int64, stored ndbschema.Tally) Standing {
	a.spent.Add(stored.Bytes - before)
	standing := Standing{a.Allowance, stored, b.closure(a)}
	switch closed := standing.Closed(); {
	case closed && !a.closed:
		b.log.WithError(standing.Closure).WithField("tier", a.name).Warn("the store takes no more small files; new ones stay on datanodes")
		a.closed = true
	case !closed && a.closed:
		b.log.WithField("tier", a.name).Info("the store takes small files again")
		a.closed = false
	}
	return standing
}
