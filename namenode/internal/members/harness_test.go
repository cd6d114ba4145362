package members

import (
	"context"
	"io"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sirupsen/logrus"

	"herdfs/dal"
	"herdfs/internal/storetest"
	"herdfs/namenode/internal/chore"
)

func TestMain(m *testing.M) { storetest.Main(m) }

// A process is a running member, whose way to the store a test can freeze or cut.
type process struct {
	*Member
	// work is for whatever the process does besides its heartbeats.
	work    *dal.Runner
	stirred chore.Bell
	stop    func()

	thawed atomic.Pointer[chan struct{}] // nil unless frozen
	cut    atomic.Bool
	skew   atomic.Int64
}

func start(t *testing.T, store dal.Store, address string, timing Timing) *process {
	t.Helper()
	log := logrus.New()
	log.SetOutput(io.Discard)
	p := &process{stirred: chore.NewBell()}
	store = storetest.Gated(store, p.gate)
	p.work = dal.NewRunner(store, dal.Options{})
	p.Member = New(Config{
		Timing: timing, Runner: dal.NewRunner(store, dal.Options{BatchSize: 1}), Log: log, Stirred: []chore.Bell{p.stirred},
		Now: func() time.Time { return time.Now().Add(time.Duration(p.skew.Load())) },
	})
	must(t, p.Join(t.Context(), address, false))

	ctx, cancel := context.WithCancel(context.WithoutCancel(t.Context()))
	var running sync.WaitGroup
	running.Go(func() { p.Run(ctx) })
	p.stop = func() {
		cancel()
		running.Wait()
	}
	t.Cleanup(func() {
		p.thaw()
		p.stop()
		p.Close()
		p.work.Close()
	})
	return p
}

func (p *process) gate(context.Context, []dal.Step) error {
	if thawed := p.thawed.Load(); thawed != nil {
		<-*thawed
	}
	if p.cut.Load() {
		return dal.ErrUnavailable
	}
	return nil
}

func (p *process) freeze() { p.thawed.CompareAndSwap(nil, new(make(chan struct{}))) }

func (p *process) thaw() {
	if thawed := p.thawed.Swap(nil); thawed != nil {
		close(*thawed)
	}
}

func (p *process) id() int64   { return p.View().Seat.Namenode }
func (p *process) leads() bool { return p.View().Leads }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// await returns how long a condition took to come about.
func await(t *testing.T, what string, holds func() bool) time.Duration {
	t.Helper()
	began := time.Now()
	for !holds() {
		if time.Since(began) > 2*time.Minute {
			t.Fatalf("still waiting for %s", what)
		}
		time.Sleep(5 * time.Millisecond)
	}
	return time.Since(began)
}
