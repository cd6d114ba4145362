// Package reporting is a datanode's side of DatanodeProtocol: it registers with
// namenodes, tells them what the node holds, and carries out their commands.
//
// A [Service] stands for one nameservice and its block pool. It runs an actor
// for each namenode. Every actor reports, but only one namenode is obeyed.
package reporting

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sirupsen/logrus"

	"herdfs/datanode/internal/poolkeys"
	"herdfs/datanode/internal/replicas"
	"herdfs/datanode/internal/volume"
	"herdfs/internal/hdfspb"
	"herdfs/internal/host"
	"herdfs/internal/security"
)

// Options are what the services of a datanode share.
type Options struct {
	Store  *replicas.Store
	Keys   *poolkeys.Keys
	Log    logrus.FieldLogger
	Host   host.Host
	Caller *security.Client
	ID     *hdfspb.DatanodeID
	// Zone is empty if the node has none of its own.
	Zone string
	// AdvertisedIP is empty if clients are to be sent to the address that the node calls from.
	AdvertisedIP string
	// Encrypts is dfs.encrypt.data.transfer.
	Encrypts bool
	// Transfers returns the node's load.
	Transfers func() int
	// Recover leads the recovery of a block, and returns what to tell the namenode.
	Recover func(context.Context, *hdfspb.RecoveringBlock) (*hdfspb.CommitBlockSynchronizationRequest, error)
	// Replicate sends a replica to other datanodes. Xmits counts the calls under
	// way, of all services.
	Replicate func(context.Context, *hdfspb.OpTransferBlock) error
	Xmits     *atomic.Int64
	// SetMoveBandwidth changes the bytes a second that the node moves for balancers.
	SetMoveBandwidth func(int64)
	// Scan looks after a pool until the context ends.
	Scan func(context.Context, *replicas.Pool)
	// OnReady is called as [Service.Ready] is closed.
	OnReady func()

	HeartbeatInterval  time.Duration
	FullReportInterval time.Duration
	// SplitThreshold is the number of replicas from which a full report is sent
	// a volume at a time.
	SplitThreshold int
}

// Service serves the namenodes of one nameservice.
type Service struct {
	opts      Options
	actors    atomic.Pointer[[]*actor] // changed only by runActors
	relisted  chan []string            // hands addresses to runActors, until stopped is closed
	stopped   chan struct{}
	deletions chan deletion
	ready     chan struct{}
	markReady func()
	known     chan struct{}
	strangers atomic.Int64 // namenodes that have yet to accept a heartbeat

	accusations accusations
	damaged     atomic.Int64

	errands       sync.WaitGroup // recoveries, transfers and scans
	xmits         atomic.Int64   // this service's share of Options.Xmits
	recoverySlots chan struct{}  // holds a token for each recovery under way

	joinMu sync.Mutex
	pool   *replicas.Pool // nil until a namenode has answered
	joined chan struct{}  // closed then

	activeMu   sync.Mutex
	active     *actor // whose namenode is obeyed, if any
	activeTxid int64  // of the last claim that was accepted
}

// New returns a service for the namenodes at addrs.
func New(addrs []string, opts Options) *Service {
	s := &Service{opts: opts, deletions: make(chan deletion, maxQueuedDeletions), ready: make(chan struct{}), activeTxid: -1}
	s.markReady = sync.OnceFunc(func() {
		close(s.ready)
		opts.OnReady()
	})
	s.known, s.recoverySlots = make(chan struct{}), make(chan struct{}, maxRecoveries)
	s.accusations.pending = map[accused]*replicas.Damage{}
	s.strangers.Store(int64(len(addrs)))
	s.relisted, s.stopped, s.joined = make(chan []string), make(chan struct{}), make(chan struct{})
	var actors []*actor
	for _, addr := range addrs {
		actors = append(actors, s.newActor(addr, sync.OnceFunc(s.countKnown)))
	}
	s.actors.Store(&actors)
	return s
}

// Ready is closed once a namenode has accepted a report of every replica, or their hashes.
func (s *Service) Ready() <-chan struct{} { return s.ready }

// Known is closed once every namenode has accepted a heartbeat.
func (s *Service) Known() <-chan struct{} { return s.known }

func (s *Service) countKnown() {
	if s.strangers.Add(-1) == 0 {
		close(s.known)
	}
}

// Run serves until ctx ends, and then returns nil. It returns sooner, with the
// reasons, if every namenode has refused this node or been refused by it.
func (s *Service) Run(ctx context.Context) error {
	serving, stop := context.WithCancel(ctx)
	var deleter sync.WaitGroup
	deleter.Go(func() { s.runDeletions(serving) })
	s.errands.Go(func() {
		select {
		case <-s.joined:
			s.opts.Scan(serving, s.pool)
		case <-serving.Done():
		}
	})
	err := s.runActors(serving)
	stop()
	close(s.deletions)
	deleter.Wait()
	s.errands.Wait()
	if ctx.Err() != nil {
		return nil
	}
	return err
}

// join returns the service's pool. The first namenode to answer decides which
// that is, and the others must agree.
func (s *Service) join(ctx context.Context, ns volume.Namespace) (*replicas.Pool, error) {
	s.joinMu.Lock()
	defer s.joinMu.Unlock()
	if s.pool == nil {
		var err error
		if s.pool, err = s.opts.Store.AddPool(ctx, ns, observer{s}); err == nil {
			close(s.joined)
		}
		return s.pool, err
	}
	if have := s.pool.Namespace(); have != ns {
		return nil, fmt.Errorf("it serves %s, but this nameservice is %s", ns, have)
	}
	return s.pool, nil
}

// claim applies what a namenode says of its own state. A namenode takes over
// only with a transaction id above the last accepted, so one that was deposed
// and does not know it cannot win the datanode back.
func (s *Service) claim(a *actor, status *hdfspb.NNHAStatusHeartbeat) {
	s.activeMu.Lock()
	defer s.activeMu.Unlock()
	claims, txid := status.GetState() == hdfspb.NNHAStatusHeartbeat_ACTIVE, int64(status.GetTxid())
	switch {
	case s.active == a && claims:
		s.activeTxid = max(s.activeTxid, txid)
	case s.active == a:
		a.log.Info("namenode is no longer active")
		s.active = nil
	case claims && txid > s.activeTxid:
		a.log.WithField("txid", txid).Info("obeying namenode")
		s.active, s.activeTxid = a, txid
	}
}

// disobey is for an actor that has stopped.
func (s *Service) disobey(a *actor) {
	s.activeMu.Lock()
	defer s.activeMu.Unlock()
	if s.active == a {
		s.active = nil
	}
}

func (s *Service) obeys(a *actor) bool { return s.obeyed() == a }

// obeyed returns nil while no namenode is active.
func (s *Service) obeyed() *actor {
	s.activeMu.Lock()
	defer s.activeMu.Unlock()
	return s.active
}
