// Package failover is how HerdFS's clients call a namespace, whichever of its
// namenodes are up.
package failover

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"math"
	"net"
	"sync/atomic"
	"time"

	"google.golang.org/protobuf/proto"

	"herdfs/hadooprpc"
	"herdfs/internal/config"
	"herdfs/internal/host"
)

// DialTimeout and StallTimeout are those of Hadoop's RPC client.
const (
	DialTimeout  = 20 * time.Second
	StallTimeout = 2 * time.Minute
)

// A namenode that answers with a RetriableException is asked again so many times, after
// pauses that double from the first: five seconds in all.
const (
	maxRetries      = 10
	firstRetryPause = 5 * time.Millisecond
)

// Policy says how a client moves between several namenodes.
type Policy struct {
	// RandomStart begins at any namenode, and not at the first.
	RandomStart bool
	// Failovers is how often one call may move on to the next namenode.
	Failovers int
	// After every namenode has failed in a row there is a pause, which doubles each time.
	FirstPause, MaxPause time.Duration
}

// DefaultPolicy returns Hadoop's limits, and begins at the first namenode.
func DefaultPolicy() Policy {
	return Policy{Failovers: 15, FirstPause: 500 * time.Millisecond, MaxPause: 15 * time.Second}
}

// ReadPolicy returns the policy for the namenodes that go by the name authority in r.
func ReadPolicy(r *config.Reader, authority string) Policy {
	def := DefaultPolicy()
	return Policy{
		RandomStart: r.RandomOrder(authority),
		Failovers:   r.Int("dfs.client.failover.max.attempts", def.Failovers, 0, math.MaxInt32),
		FirstPause:  r.Duration("dfs.client.failover.sleep.base.millis", def.FirstPause, time.Millisecond),
		MaxPause:    r.Duration("dfs.client.failover.sleep.max.millis", def.MaxPause, time.Millisecond),
	}
}

// A Client calls whichever of a namespace's namenodes will answer. Every copy of
// a call has the same identity, so a change that is resent takes effect once. It
// is safe for concurrent use, and calls to one namenode share a connection.
type Client struct {
	policy Policy
	route  *route
	id     [16]byte
	calls  atomic.Uint32

	open  context.Context // ends at Close
	close context.CancelFunc
}

// New returns a client of the namenodes at addrs, of which there must be at least one.
// It has yet to connect. A call that a lone namenode leaves unanswered is not resent.
func New(addrs []string, policy Policy, options hadooprpc.ClientOptions) *Client {
	if len(addrs) == 1 {
		policy.Failovers = 0
	}
	c := &Client{policy: policy}
	_, _ = rand.Read(c.id[:]) // never fails
	c.open, c.close = context.WithCancel(context.Background())

	dial := host.Host{Dial: options.Dial}.OrReal().Dial
	options.Dial = func(ctx context.Context, addr string) (net.Conn, error) {
		ctx, cancel := context.WithTimeout(ctx, DialTimeout)
		defer cancel()
		return dial(ctx, addr)
	}
	links := make([]*link, len(addrs))
	for i, addr := range addrs {
		links[i] = &link{open: c.open, addr: addr, options: options}
	}
	c.route = newRoute(links, policy.RandomStart)
	return c
}

// Call makes a call, and fills in resp. If ctx ends first, the error is its cause.
func (c *Client) Call(ctx context.Context, method string, req, resp proto.Message) error {
	identity := hadooprpc.Identity{ClientID: c.id, ID: int32(c.calls.Add(1) & math.MaxInt32)}
	for retries := 0; ; retries++ {
		err := c.failOver(ctx, func(l *link) error { return l.call(ctx, identity, method, req, resp) })
		if retries == maxRetries || !IsRemote(err, hadooprpc.RetriableException) {
			return err
		}
		if err := c.Pause(ctx, firstRetryPause<<retries); err != nil {
			return err
		}
	}
}

// Connect finds a namenode that accepts a connection.
func (c *Client) Connect(ctx context.Context) error {
	return c.failOver(ctx, func(l *link) error {
		_, err := l.connect(ctx)
		return err
	})
}

// failOver runs attempt on one namenode after another, until one gives an answer
// other than that it is a standby. It pauses only when all have failed in a row.
// If it gives up, a standby's reason says more than a refused connection would.
func (c *Client) failOver(ctx context.Context, attempt func(*link) error) error {
	var reason error
	for failures, pause := 1, c.policy.FirstPause; ; failures++ {
		l := c.route.choose()
		err := attempt(l)
		_, answered := errors.AsType[*hadooprpc.Error](err)
		standby := IsRemote(err, hadooprpc.StandbyException)
		if err == nil || answered && !standby {
			return err
		}
		if err := c.interruption(ctx); err != nil {
			return err
		}
		if standby || !IsRemote(reason, hadooprpc.StandbyException) {
			reason = err
		}
		c.route.failed(l)
		if failures > c.policy.Failovers {
			return reason
		}
		if failures%len(c.route.links) == 0 {
			pause = min(pause, c.policy.MaxPause)
			if err := c.Pause(ctx, pause); err != nil {
				return err
			}
			pause *= 2
		}
	}
}

// Pause waits before a call is made again. It fails as that call would, and at once, if
// ctx ends or the client is closed.
func (c *Client) Pause(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
	case <-c.open.Done():
	case <-time.After(d):
	}
	return c.interruption(ctx)
}

func (c *Client) interruption(ctx context.Context) error {
	if c.open.Err() != nil {
		return cmp.Or(context.Cause(ctx), net.ErrClosed)
	}
	return context.Cause(ctx)
}

// Close fails the calls in flight, and all later ones, with [net.ErrClosed].
func (c *Client) Close() {
	c.close()
	for _, l := range c.route.links {
		l.close()
	}
}

// IsRemote reports whether err is a server's exception of a Java class.
func IsRemote(err error, class string) bool {
	remote, ok := errors.AsType[*hadooprpc.Error](err)
	return ok && remote.Class == class
}
