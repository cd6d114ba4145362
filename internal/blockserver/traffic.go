package blockserver

import (
	"context"
	"maps"
	"sync/atomic"
	"time"

	"herdfs/internal/meter"
	"herdfs/internal/transfer"
)

// Traffic meters the requests of one op.
type Traffic struct {
	// Durations are of those that have ended.
	Durations *meter.Histogram
	Failures  atomic.Int64
	// Local and Remote count those that have ended well, by whether the peer is on this machine.
	Local, Remote atomic.Int64
	// Sent and Received count bytes as they pass.
	Sent, Received atomic.Int64
}

// Successes counts the requests that have ended well.
func (t *Traffic) Successes() int64 { return t.Local.Load() + t.Remote.Load() }

// Traffic returns the meters of the ops that the server has.
func (s *Server) Traffic() map[transfer.Op]*Traffic { return maps.Clone(s.traffic) }

// Limit returns the most requests that are served at once.
func (s *Server) Limit() int { return cap(s.slots) }

// metered is [Server.serve], and counts the request.
func (s *Server) metered(ctx context.Context, c *Conn, op transfer.Op) error {
	traffic := s.traffic[op]
	if traffic == nil {
		return s.serve(ctx, c, op)
	}
	c.traffic = traffic
	began := time.Now()
	err := s.serve(ctx, c, op)
	traffic.Durations.Add(int64(time.Since(began)))
	switch {
	case err != nil:
		traffic.Failures.Add(1)
	case c.fromThisMachine():
		traffic.Local.Add(1)
	default:
		traffic.Remote.Add(1)
	}
	c.traffic = nil
	return err
}
