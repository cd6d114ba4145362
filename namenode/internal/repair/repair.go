// Package repair keeps each block at its replication, and out of harm's way.
//
// Nothing scans the namespace. Whatever may have changed a block's health queues a check of
// it, and a change to a storage's standing starts a survey of what it holds. Either way the
// block is examined: under its file's lock its replicas are counted, those that must go are
// condemned, and what is left to do is written down as a repair.
//
// A copy is offered to every datanode that could make it. The first whose owner finds it
// idle gets the order. So the source is alive, and no order has to pass between namenodes.
package repair

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"github.com/sirupsen/logrus"

	"herdfs/dal"
	"herdfs/internal/panics"
	"herdfs/namenode/internal/chore"
	"herdfs/namenode/internal/datanodes"
	"herdfs/namenode/internal/storagepolicy"
)

const (
	// blocksPerStep is how many blocks one operation examines. Users' operations may share
	// its batch, so it is few.
	blocksPerStep = 16
	stepsAtOnce   = 4
)

// Settings are Hadoop's, for the most part.
type Settings struct {
	// Interval is the time between looks at the queues.
	Interval time.Duration
	// Pace is what the crew starts with.
	Pace Pace
	// DrainInterval is the least time between surveys of a storage that is leaving service.
	DrainInterval time.Duration
	// MaintenanceMinimum is how many replicas stay in service while others are in maintenance.
	MaintenanceMinimum int64
	// DefaultReplication is enough to let a datanode go, for a block that asks for more.
	DefaultReplication int64
}

// A Pace bounds copying.
type Pace struct {
	// Patience is how long a copy, or the report of a written replica, may take.
	Patience time.Duration
	// Streams is how many copies a datanode makes at once, and UrgentStreams how many if
	// they are of last copies, or it is leaving service.
	Streams, UrgentStreams int64
}

// Config is what a [Crew] works with.
type Config struct {
	Settings
	Runner *dal.Runner
	Nodes  *datanodes.Registry
	Log    logrus.FieldLogger
	// Placement returns a file's policy, or nil if its replicas must be left as they are.
	Placement func(tx *dal.Tx, file int64) (*storagepolicy.Policy, error)
	// Owns reports whether this namenode gives a datanode its orders.
	Owns func(datanode int64) bool
	// Condemned is rung when replicas have been, Offered when copies have, and Recovering when
	// there are blocks to recover.
	Condemned, Offered, Recovering chore.Ringer
}

// A Crew is one namenode's part in repair. Each of its rounds is run by one goroutine.
type Crew struct {
	Config
	// sources are the datanodes that had offers when last looked at, in order.
	sources atomic.Pointer[[]int64]
	pace    atomic.Pointer[Pace]
	tally   atomic.Pointer[Tally]
	review  review
}

// NewCrew returns a crew whose rounds have yet to be run.
func NewCrew(config Config) *Crew {
	c := &Crew{Config: config}
	c.sources.Store(new([]int64))
	c.SetPace(config.Pace)
	return c
}

// SetPace applies to the orders that are given from now on, and those under way.
func (c *Crew) SetPace(pace Pace) { c.pace.Store(&pace) }

func (c *Crew) patience() time.Duration { return c.pace.Load().Patience }

// examine runs an exam of some blocks in one operation, and then tells who must know.
func (c *Crew) examine(ctx context.Context, ids []int64, run func(*exam, []*patient) error) (*exam, error) {
	for {
		roster := c.Nodes.Roster()
		e, err := dal.Update(ctx, c.Runner, func(tx *dal.Tx) (*exam, error) {
			e := &exam{Crew: c, tx: tx, roster: roster, current: map[int64]bool{}}
			patients, err := e.admit(ids)
			if err != nil || len(e.strangers) > 0 {
				return e, err
			}
			return e, run(e, patients)
		})
		if err != nil {
			return nil, err
		}
		if len(e.strangers) == 0 {
			e.announce()
			return e, nil
		}
		if err := c.Nodes.Meet(ctx, e.strangers); err != nil {
			return nil, err
		}
	}
}

// inSteps examines any number of blocks, a few to an operation.
func (c *Crew) inSteps(ctx context.Context, ids []int64, run func(*exam, []*patient) error) ([]*exam, error) {
	steps := slices.Collect(slices.Chunk(ids, blocksPerStep))
	exams := make([]*exam, len(steps))
	var group panics.Group
	group.SetLimit(stepsAtOnce)
	for i, step := range steps {
		group.Go(func() (err error) {
			exams[i], err = c.examine(ctx, step, run)
			return err
		})
	}
	return exams, group.Wait()
}

// inShare divides ids among namenodes.
func inShare(id int64, share, shares int) bool { return id%int64(shares) == int64(share) }
