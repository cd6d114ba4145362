// Package dataserver serves the data-transfer port. To the reads and block
// checksums of [blockserver] it adds pipelined writes and their recovery, copies
// between datanodes, a balancer's moves, and short-circuit reads.
package dataserver

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"time"

	"github.com/sirupsen/logrus"

	"herdfs/datanode/internal/replicas"
	"herdfs/datanode/internal/slots"
	"herdfs/datanode/internal/throttle"
	"herdfs/internal/blockserver"
	"herdfs/internal/handshake"
	"herdfs/internal/hdfspb"
	"herdfs/internal/ports"
	"herdfs/internal/transfer"
)

// acceptPause is the wait after a failed accept, as when descriptors run out.
const acceptPause = 100 * time.Millisecond

// KeyMaxMoves is the setting behind [Options.MaxMoves].
const KeyMaxMoves = "dfs.datanode.balance.max.concurrent.moves"

// KeyMaxConnections is the setting behind [Options.MaxConnections].
const KeyMaxConnections = "herdfs.datanode.max.connections"

// Options configure a [Server].
type Options struct {
	blockserver.Limits
	// MaxConnections, if positive, is how many may be open, idle ones included.
	MaxConnections int
	// MaxLocalConnections is the same for [Server.ServeLocal].
	MaxLocalConnections int
	// ShortCircuit lets clients there have the descriptors of replicas.
	ShortCircuit bool
	// SmallFileLimit is the length up to which a block may move into a namenode's store.
	SmallFileLimit int64

	Store *replicas.Store
	Log   logrus.FieldLogger
	Dial  func(ctx context.Context, addr string) (net.Conn, error)

	// Handshake applies to the connections that the node opens, as well as to its own port.
	Handshake handshake.Settings
	Keyrings  handshake.Keyrings
	// User is the name in the tokens that the node mints.
	User string

	// UseHostnames reaches other datanodes by name instead of by IP address.
	UseHostnames bool
	// ReplicationBandwidth limits the bytes a second of all calls of
	// [Server.Replicate] together. Zero is no limit.
	ReplicationBandwidth int64
	// MoveBandwidth does so for what balancers have the node send and receive, and
	// ReadBandwidth for what clients read.
	MoveBandwidth, ReadBandwidth int64
	// MaxMoves is how many moves the node takes part in at once.
	MaxMoves int
}

// Server serves the replicas of a store.
type Server struct {
	opts      Options
	port      *blockserver.Server
	dialer    handshake.Dialer
	bandwidth *throttle.Throttle // of replication

	moveBandwidth *throttle.Throttle
	moves         chan struct{} // holds a token for each under way

	writers writers
	slots   *slots.Registry
}

// New returns a server that is not yet serving.
func New(opts Options) *Server {
	s := &Server{
		opts: opts, bandwidth: throttle.New(opts.ReplicationBandwidth), slots: slots.New(maxSegments),
		moveBandwidth: throttle.New(opts.MoveBandwidth), moves: make(chan struct{}, opts.MaxMoves),
		dialer: handshake.Dialer{Settings: opts.Handshake, Dial: opts.Dial, Keys: opts.Handshake.OwnKeys(opts.Keyrings)},
	}
	port := blockserver.Options{
		Limits:    opts.Limits,
		Role:      "datanode",
		Log:       opts.Log,
		Handshake: opts.Handshake,
		Keyrings:  opts.Keyrings,
		Open:      func(_ context.Context, block *hdfspb.ExtendedBlock) (blockserver.Block, error) { return s.open(block) },
		Handlers: map[transfer.Op]blockserver.Handler{
			transfer.OpWriteBlock:    blockserver.Handle(needOfWrite, s.writeBlock),
			transfer.OpTransferBlock: blockserver.Handle(needOfTransfer, s.transferBlock),
			transfer.OpReplaceBlock:  blockserver.Handle(needOfReplace, s.replaceBlock),
			transfer.OpCopyBlock:     blockserver.Handle(needOfCopy, s.copyBlock),

			transfer.OpRequestShortCircuitFDs: blockserver.Handle(needOfDescriptors, s.passDescriptors).OnlyLocal(),
			transfer.OpReleaseShortCircuitFDs: blockserver.HandleBlockless(s.releaseSlot),
			transfer.OpRequestShortCircuitShm: blockserver.HandleBlockless(s.shareMemory),
		},
	}
	if opts.ReadBandwidth > 0 {
		port.PaceReads = throttle.New(opts.ReadBandwidth).Take
	}
	s.port = blockserver.New(port)
	return s
}

// SetReplicationBandwidth replaces [Options.ReplicationBandwidth].
func (s *Server) SetReplicationBandwidth(perSecond int64) { s.bandwidth.SetRate(perSecond) }

// Active returns the number of requests being served.
func (s *Server) Active() int { return s.port.Active() }

// Port returns the server of the connections, for its meters.
func (s *Server) Port() *blockserver.Server { return s.port }

// Serve serves l until ctx ends. It then closes l, cuts every connection, and
// returns once no request is using the store.
func (s *Server) Serve(ctx context.Context, l net.Listener) error {
	return s.serve(ctx, l, s.opts.MaxConnections)
}

// ServeLocal is [Server.Serve] for a UNIX domain socket. Its connections are counted apart, since
// those that hold shared memory never time out.
func (s *Server) ServeLocal(ctx context.Context, l net.Listener) error {
	return s.serve(ctx, l, s.opts.MaxLocalConnections)
}

func (s *Server) serve(ctx context.Context, l net.Listener, limit int) error {
	var conns sync.WaitGroup
	defer conns.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	conns.Go(func() {
		<-ctx.Done()
		_ = l.Close()
	})
	full := fmt.Errorf("%w: already holding the limit of %d connections (%s, or %s)", transfer.ErrBusy, limit, KeyMaxConnections, ports.ByShare)
	door := ports.Door{
		Limit:  limit,
		Serve:  func(raw net.Conn) { s.port.ServeConn(ctx, raw) },
		Refuse: func(raw net.Conn) { s.port.TurnAway(ctx, raw, full) },
	}
	var refusing, failing ports.Seldom
	for {
		raw, err := l.Accept()
		switch {
		case err == nil:
			if !door.Let(raw, conns.Go) && refusing.Due() {
				s.opts.Log.WithError(full).Warn("refusing new data connections")
			}
		case ctx.Err() != nil:
			return nil
		case errors.Is(err, net.ErrClosed):
			return err
		default:
			if failing.Due() {
				s.opts.Log.WithError(err).Warn("cannot accept a data connection")
			}
			time.Sleep(acceptPause)
		}
	}
}

// open opens the replica that a request names.
func (s *Server) open(block *hdfspb.ExtendedBlock) (*replicas.Reader, error) {
	pool, err := s.opts.Store.Pool(block.GetPoolId())
	if err != nil {
		return nil, err
	}
	return pool.Open(int64(block.GetBlockId()), int64(block.GetGenerationStamp()))
}

// maxPooledPacket keeps the rare huge packet from pinning its buffer.
const maxPooledPacket = 1 << 20

var packets = sync.Pool{New: func() any { return new(transfer.Packet) }}

func getPacket() *transfer.Packet { return packets.Get().(*transfer.Packet) }

func putPacket(p *transfer.Packet) {
	if p.Cap() <= maxPooledPacket {
		packets.Put(p)
	}
}
