// Package blockserver is the part of a data-transfer server that does not depend
// on where blocks are kept: connections and their deadlines, the handshake, the
// loop of requests, block tokens, refusals, reads and block checksums. A datanode
// adds the ops that write. A namenode adds nothing, and serves the blocks that the
// store holds.
package blockserver

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"

	"github.com/sirupsen/logrus"

	"herdfs/internal/handshake"
	"herdfs/internal/hdfspb"
	"herdfs/internal/meter"
	"herdfs/internal/panics"
	"herdfs/internal/transfer"
)

// Options configure a [Server].
type Options struct {
	Limits // from [ReadLimits]
	// Role is what refusals call this server, such as "datanode".
	Role string
	Log  logrus.FieldLogger
	// Handshake says how connections must begin.
	Handshake handshake.Settings
	// Keyrings check the token of every request. They are required.
	Keyrings handshake.Keyrings
	// Open returns the block that a request names, which the server closes. The
	// text of an error goes to the client.
	Open func(context.Context, *hdfspb.ExtendedBlock) (Block, error)
	// PaceReads, if not nil, holds up each packet of a read, which has n bytes of data.
	PaceReads func(ctx context.Context, n int64) error
	// Handlers serve further ops. One that has none is refused by name.
	Handlers map[transfer.Op]Handler
}

// Server serves data-transfer connections.
type Server struct {
	opts      Options
	handlers  map[transfer.Op]Handler
	traffic   map[transfer.Op]*Traffic
	slots     chan struct{} // holds a value for each request being served
	strangers chan struct{} // and this for each handshake
}

// New returns a server with no connections.
func New(opts Options) *Server {
	s := &Server{opts: opts, slots: make(chan struct{}, opts.MaxTransfers), strangers: make(chan struct{}, opts.MaxTransfers)}
	s.handlers = map[transfer.Op]Handler{
		transfer.OpReadBlock:     Handle(needOfRead, s.readBlock),
		transfer.OpBlockChecksum: Handle(needOfChecksum, s.blockChecksum),
	}
	maps.Copy(s.handlers, opts.Handlers)
	s.traffic = map[transfer.Op]*Traffic{}
	for op := range s.handlers {
		s.traffic[op] = &Traffic{Durations: meter.NewHistogram(meter.Durations)}
	}
	return s
}

// Active returns the number of requests being served.
func (s *Server) Active() int { return len(s.slots) }

// Divert is a value for [herdfs/hadooprpc.ServerOptions.Divert], by which s shares
// an RPC port.
func (s *Server) Divert(opening []byte) func(context.Context, net.Conn) {
	if transfer.Opens(opening) {
		return s.ServeConn
	}
	return nil
}

// ServeConn answers requests until one fails, the peer hangs up or idles, or ctx
// ends. It closes raw.
func (s *Server) ServeConn(ctx context.Context, raw net.Conn) {
	c := NewConn(ctx, raw, s.opts.ReadTimeout, s.opts.WriteTimeout)
	defer c.Close()
	err := panics.Contain(s.opts.Log, "data-transfer handshake", func() error { return s.greet(c) })
	if errors.Is(err, io.EOF) {
		return // The peer said nothing.
	}
	if err == nil {
		err = s.serveAll(ctx, c)
		c.seeOutHold(err)
	}
	if err != nil {
		if c.detoured {
			s.opts.Log.WithError(err).Debug("sent a local reader to TCP")
		} else if ctx.Err() == nil {
			s.opts.Log.WithError(err).WithField("peer", raw.RemoteAddr().String()).Warn("data transfer failed")
		}
		c.linger()
	}
}

// TurnAway tells a peer why it is not served, in the form that it expects first. It closes raw.
func (s *Server) TurnAway(ctx context.Context, raw net.Conn, why error) {
	c := NewConn(ctx, raw, LingerTime, LingerTime)
	defer c.Close()
	if s.opts.Handshake.RequiredOn(raw) {
		_ = handshake.Decline(c, why)
	} else {
		_ = c.Refuse(why)
	}
	c.linger()
}

func (s *Server) serveAll(ctx context.Context, c *Conn) error {
	for {
		op, err := transfer.ReadOp(c.In)
		switch c.op = op; {
		case err == nil:
			c.readTimeout = s.opts.ReadTimeout
			err = s.metered(ctx, c, op)
		case errors.Is(err, transfer.ErrMalformed):
			err = c.Refuse(err)
		case errors.Is(err, transfer.ErrSASL):
			err = handshake.Decline(c, err)
		default:
			return nil // hung up, or idle for too long
		}
		if err != nil || c.Spent || s.opts.KeepAlive == 0 {
			return err
		}
		c.readTimeout = s.opts.KeepAlive
	}
}

func (s *Server) serve(ctx context.Context, c *Conn, op transfer.Op) error {
	select {
	case s.slots <- struct{}{}:
		defer func() { <-s.slots }()
	default:
		return c.Refuse(fmt.Errorf("%w: already serving the limit of %d transfers (%s)", transfer.ErrBusy, cap(s.slots), keyMaxTransfers))
	}
	handler, served := s.handlers[op]
	if !served {
		return c.Refuse(s.unsupported(op.String()))
	}
	if handler.onlyLocal && !c.isLocal() {
		return c.Refuse(s.unsupported(op.String() + " over TCP"))
	}
	c.answered = false
	err := panics.Contain(s.opts.Log, "data transfer", func() error { return handler.run(ctx, s, c) })
	if err == nil {
		return nil
	}
	// Once an answer has begun, a refusal could pass for more of it.
	if panics.Is(err) && !c.answered {
		err = c.Refuse(err)
	}
	return fmt.Errorf("%s: %w", op, err)
}

func (s *Server) unsupported(feature string) error {
	return fmt.Errorf("%s is %w by this %s", feature, errUnsupported, s.opts.Role)
}
