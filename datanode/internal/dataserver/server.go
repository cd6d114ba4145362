// Package dataserver serves the data-transfer port: block reads, pipelined
// writes and their recovery, copies between datanodes, and block checksums.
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
	"herdfs/datanode/internal/throttle"
	"herdfs/internal/hdfspb"
	"herdfs/internal/transfer"
)

// acceptPause is the wait after a failed accept, as when descriptors run out.
const acceptPause = 100 * time.Millisecond

// Options configure a [Server]. A timeout of zero means none, as in Hadoop.
type Options struct {
	Store *replicas.Store
	Log   logrus.FieldLogger
	Dial  func(ctx context.Context, addr string) (net.Conn, error)

	MaxTransfers int
	ReadTimeout  time.Duration
	WriteTimeout time.Duration
	// KeepAlive is how long a connection may idle between requests. With zero,
	// each serves one request.
	KeepAlive time.Duration
	// UseHostnames reaches other datanodes by name instead of by IP address.
	UseHostnames bool
	// ReplicationBandwidth limits the bytes a second of all calls of
	// [Server.Replicate] together. Zero is no limit.
	ReplicationBandwidth int64
}

// Server serves the replicas of a store.
type Server struct {
	opts      Options
	slots     chan struct{} // holds a token for each request being served
	bandwidth *throttle.Throttle
}

// New returns a server that is not yet serving.
func New(opts Options) *Server {
	return &Server{opts: opts, slots: make(chan struct{}, opts.MaxTransfers), bandwidth: throttle.New(opts.ReplicationBandwidth)}
}

// Active returns the number of requests being served.
func (s *Server) Active() int { return len(s.slots) }

// Serve serves l until ctx ends. It then closes l, cuts every connection, and
// returns once no request is using the store.
func (s *Server) Serve(ctx context.Context, l net.Listener) error {
	var conns sync.WaitGroup
	defer conns.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	conns.Go(func() {
		<-ctx.Done()
		_ = l.Close()
	})
	for {
		raw, err := l.Accept()
		switch {
		case err == nil:
			conns.Go(func() { s.serveConn(ctx, raw) })
		case ctx.Err() != nil:
			return nil
		case errors.Is(err, net.ErrClosed):
			return err
		default:
			s.opts.Log.WithError(err).Warn("cannot accept a data connection")
			time.Sleep(acceptPause)
		}
	}
}

func (s *Server) serveConn(ctx context.Context, raw net.Conn) {
	c := newConn(ctx, raw, s.opts.ReadTimeout, s.opts.WriteTimeout)
	defer c.close()
	for {
		op, err := transfer.ReadOp(c.in)
		switch {
		case err == nil:
			c.readTimeout = s.opts.ReadTimeout
			err = s.serve(ctx, c, op)
		case errors.Is(err, transfer.ErrMalformed):
			err = c.refuse(err)
		default:
			return // hung up, or idle for too long
		}
		if err != nil {
			if ctx.Err() == nil {
				s.opts.Log.WithError(err).WithField("peer", raw.RemoteAddr().String()).Warn("data transfer failed")
			}
			c.linger()
			return
		}
		if c.spent || s.opts.KeepAlive == 0 {
			return
		}
		c.readTimeout = s.opts.KeepAlive
	}
}

// serve answers one request. After an error the connection is out of step.
func (s *Server) serve(ctx context.Context, c *conn, op transfer.Op) error {
	select {
	case s.slots <- struct{}{}:
		defer func() { <-s.slots }()
	default:
		return c.refuse(fmt.Errorf("already serving the limit of %d transfers (dfs.datanode.max.transfer.threads)", cap(s.slots)))
	}
	var err error
	switch op {
	case transfer.OpWriteBlock:
		err = s.writeBlock(ctx, c)
	case transfer.OpReadBlock:
		err = s.readBlock(c)
	case transfer.OpBlockChecksum:
		err = s.blockChecksum(c)
	case transfer.OpTransferBlock:
		err = s.transferBlock(ctx, c)
	default:
		return c.refuse(unsupported(op.String()))
	}
	if err != nil {
		return fmt.Errorf("%s: %w", op, err)
	}
	return nil
}

// open opens the replica that a request names.
func (s *Server) open(block *hdfspb.ExtendedBlock) (*replicas.Reader, error) {
	pool, err := s.opts.Store.Pool(block.GetPoolId())
	if err != nil {
		return nil, err
	}
	return pool.Open(int64(block.GetBlockId()), int64(block.GetGenerationStamp()))
}

var errUnsupported = errors.New("not supported by this datanode")

func unsupported(feature string) error { return fmt.Errorf("%s is %w", feature, errUnsupported) }

// statusOf is the one place where errors become statuses.
func statusOf(err error) hdfspb.Status {
	switch {
	case err == nil:
		return hdfspb.Status_SUCCESS
	case errors.Is(err, transfer.ErrChecksum):
		return hdfspb.Status_ERROR_CHECKSUM
	case errors.Is(err, transfer.ErrMalformed):
		return hdfspb.Status_ERROR_INVALID
	case errors.Is(err, replicas.ErrExists):
		return hdfspb.Status_ERROR_EXISTS
	case errors.Is(err, errUnsupported):
		return hdfspb.Status_ERROR_UNSUPPORTED
	default:
		return hdfspb.Status_ERROR
	}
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
