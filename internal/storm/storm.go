// Package storm runs a whole cluster through a seeded series of faults, and then checks that it
// has kept HerdFS's promises.
//
// The namenodes, datanodes and clients are the real ones. The clock, the network, the disks and
// the database are fakes, so minutes of faults take a second or two. The seed fixes the plan and
// everybody's choices, but not how goroutines interleave: a failure may need several runs to
// repeat, and its log is the evidence.
package storm

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/sirupsen/logrus"
)

// A storm goes on until it has had at least so many operations succeed, and so many faults.
const (
	LeastOperations = 500
	LeastFaults     = 15
)

const (
	// Clients work in bursts, one to a beat, and most faults are aimed at a burst.
	beat = 2 * time.Second
	// patience bounds each stage. Whatever takes longer is stuck.
	patience = 30 * time.Minute
)

// A storm is one run.
type storm struct {
	plan    Plan
	log     *logrus.Logger
	cluster *cluster
	tally   *Tally
	losses  *losses
	seeds   *rand.Rand // of everybody's choices
	began   time.Time

	mu     sync.Mutex
	broken []error
}

// Run runs a storm, and must be called in a synctest bubble of its own. The error lists the
// promises that were broken. Every server's log, and each operation and fault, goes to log.
// After a failure, so does every row that was committed to a database.
func Run(ctx context.Context, plan Plan, log io.Writer) (*Tally, error) {
	s := &storm{plan: plan, tally: new(Tally), losses: new(losses), seeds: rand.New(rand.NewPCG(plan.Seed, 1)), began: time.Now()}
	s.log = s.newLog(log)
	// Checkpoints are a beat apart, counted from here. This has most of them fall within a burst.
	random := s.newRandom()
	time.Sleep(between(random, 0, oneOf(random, 20*time.Millisecond, 100*time.Millisecond, beat)))
	s.cluster = newCluster(s)
	s.report(s.run(ctx))
	s.report(s.cluster.close())
	s.report(leakedGoroutines())
	if s.verdict() != nil {
		s.cluster.commits.logTo(s.log)
	}
	return s.tally, s.verdict()
}

func (s *storm) run(ctx context.Context) error {
	if err := s.cluster.start(ctx); err != nil {
		return fmt.Errorf("starting: %w", err)
	}
	load, err := newWorkload(ctx, s)
	if err != nil {
		return fmt.Errorf("preparing: %w", err)
	}
	if err := s.rage(ctx, load); err != nil || s.verdict() != nil {
		return err
	}
	return s.audit(ctx, load)
}

// rage returns once the last fault has ended and the last client has left.
func (s *storm) rage(ctx context.Context, load *workload) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	calm := make(chan struct{})
	var clients sync.WaitGroup
	clients.Go(func() { load.run(ctx, calm) })
	s.strikeUntil(func() bool {
		return s.tally.Operations() >= LeastOperations && s.tally.Faults() >= LeastFaults || ctx.Err() != nil || s.verdict() != nil
	})
	close(calm)
	clients.Wait()
	if ctx.Err() != nil {
		return fmt.Errorf("the clients were still at work after %v, with %d operations done", patience, s.tally.Operations())
	}
	return nil
}

// newRandom returns choices for one goroutine. Only the storm's own may call it.
func (s *storm) newRandom() *rand.Rand { return rand.New(rand.NewPCG(s.seeds.Uint64(), 0)) }

func (s *storm) awaitBeat() { time.Sleep(beat - time.Since(s.began)%beat) }

// report records a broken promise, unless err is nil.
func (s *storm) report(err error) {
	if err != nil {
		s.log.WithError(err).Error("BROKEN")
		s.mu.Lock()
		defer s.mu.Unlock()
		s.broken = append(s.broken, err)
	}
}

func (s *storm) verdict() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return errors.Join(s.broken...)
}
