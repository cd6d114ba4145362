// Package failover is how HerdFS's clients call a namespace, whichever of its
// namenodes are up.
package failover

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"math"
	mathrand "math/rand/v2"
	"net"
	"strings"
	"sync/atomic"
	"time"

	"google.golang.org/protobuf/proto"

	"herdfs/hadooprpc"
	"herdfs/internal/fair"
	"herdfs/internal/host"
	"herdfs/internal/ring"
	"herdfs/internal/rpcauth"
)

// DialTimeout and StallTimeout are those of Hadoop's RPC client.
const (
	DialTimeout  = 20 * time.Second
	StallTimeout = 2 * time.Minute
)

// A namenode that answers with a RetriableException is asked again so many times, after
// pauses that double from the first: five seconds in all. One that is overloaded is asked
// for about as long as Hadoop's client would, at random times so that its clients spread out.
const (
	maxRetries       = 10
	firstRetryPause  = 5 * time.Millisecond
	overloadPatience = 90 * time.Second
)

// A Client calls whichever of a namespace's namenodes will answer. Every copy of
// a call has the same identity, so a change that is resent takes effect once. It
// is safe for concurrent use, and calls to one namenode share a connection.
type Client struct {
	route *route
	round int // how many failures in a row call for a pause
	id    [16]byte
	calls atomic.Uint32
}

// New returns a client of the namenodes at seeds, of which there must be at least one, under
// a policy that passes [Policy.Check]. It has yet to connect. A client of ClientProtocol
// learns of the other namenodes from these.
func New(seeds []string, policy Policy, options hadooprpc.ClientOptions) *Client {
	dial := host.Host{Dial: options.Dial}.OrReal().Dial
	options.Dial = func(ctx context.Context, addr string) (net.Conn, error) {
		ctx, cancel := context.WithTimeout(ctx, DialTimeout)
		defer cancel()
		return dial(ctx, addr)
	}
	options.Attributes = policy.attributes()
	c := &Client{route: newRoute(seeds, policy, options), round: max(len(seeds), 2)}
	_, _ = rand.Read(c.id[:]) // never fails
	return c
}

// Call makes a call, and fills in resp. If ctx ends first, the error is its cause.
func (c *Client) Call(ctx context.Context, method string, req, resp proto.Message) error {
	identity := hadooprpc.Identity{ClientID: c.id, ID: int32(c.calls.Add(1) & math.MaxInt32)}
	var s subject
	if c.route.policy.Routing == Ring {
		s.dir, _ = ring.Directory(req)
		s.read = reads[method]
	}
	return c.persist(ctx, s, func(conn *connection) error { return conn.call(ctx, identity, method, req, resp) })
}

// persist is failOver, again for as long as a namenode asks for that.
func (c *Client) persist(ctx context.Context, s subject, try func(*connection) error) error {
	var paused time.Duration
	for retries := 0; ; retries++ {
		err := c.failOver(ctx, s, try)
		pause := firstRetryPause << min(retries, maxRetries)
		switch {
		case overloaded(err) && paused < overloadPatience:
			pause = pause/2 + mathrand.N(pause)
		case retries >= maxRetries || !IsRemote(err, hadooprpc.RetriableException):
			return err
		}
		if err := c.Pause(ctx, pause); err != nil {
			return err
		}
		paused += pause
	}
}

// overloaded reports whether a call has found a namenode's queue full.
func overloaded(err error) bool {
	remote, ok := errors.AsType[*hadooprpc.Error](err)
	return ok && strings.HasPrefix(remote.Message, fair.TooBusy)
}

// Connect finds a namenode that accepts a connection.
func (c *Client) Connect(ctx context.Context) error {
	return c.persist(ctx, subject{}, func(conn *connection) error { return conn.await(ctx) })
}

// failOver runs try on one namenode after another, until one gives an answer other than
// that it is a standby. It pauses after each round, and gives a lone namenode one try.
// If it gives up, a standby's reason says more than a refused connection would.
//
// A failure to authenticate may be one namenode's fault, so the round goes on. But it says
// most of all, and no pause would cure it.
func (c *Client) failOver(ctx context.Context, s subject, try func(*connection) error) error {
	var reason, distrust error
	policy, began := &c.route.policy, time.Now()
	for failures, pause := 0, policy.FirstPause; ; {
		a := c.route.begin(s)
		err := try(a.conn)
		standby := IsRemote(err, hadooprpc.StandbyException)
		served := answered(err) && !standby
		if c.route.end(a, served); served {
			return err
		}
		if err := c.interruption(ctx); err != nil {
			return err
		}
		if c.route.failed(a.conn.link, err); !c.route.counts(a.conn.link, err) {
			continue
		}
		if failures++; standby || !IsRemote(reason, hadooprpc.StandbyException) {
			reason = err
		}
		if rpcauth.Failed(err) {
			distrust = err
		}
		if distrust != nil && failures%c.round == 0 && !IsRemote(reason, hadooprpc.StandbyException) {
			return distrust
		}
		// All are standbys for as long as the database takes to lose a node. That is waited out with
		// as many pauses as Hadoop's client would make, which is one for each move but the first.
		waiting := IsRemote(reason, hadooprpc.StandbyException) && (failures-1)/c.round < policy.Failovers-1
		// And leaving a silent namenode early must not end a call that waiting would have seen through.
		waiting = waiting || (errors.Is(err, errSilent) && time.Since(began) < StallTimeout)
		if (failures > policy.Failovers && !waiting) || c.route.lone() {
			return cmp.Or(distrust, reason)
		}
		if failures%c.round == 0 {
			pause = min(pause, policy.MaxPause)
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
	case <-c.route.open.Done():
	case <-time.After(d):
	}
	return c.interruption(ctx)
}

func (c *Client) interruption(ctx context.Context) error {
	if c.route.open.Err() != nil {
		return cmp.Or(context.Cause(ctx), net.ErrClosed)
	}
	return context.Cause(ctx)
}

// Close fails the calls in flight, and all later ones, with [net.ErrClosed].
func (c *Client) Close() { c.route.close() }

// answered reports whether the outcome of a call came from a server that took the connection.
func answered(err error) bool {
	_, remote := errors.AsType[*hadooprpc.Error](err)
	return err == nil || remote && !rpcauth.Failed(err)
}

// IsRemote reports whether err is a server's exception of a Java class.
func IsRemote(err error, class string) bool {
	remote, ok := errors.AsType[*hadooprpc.Error](err)
	return ok && remote.Class == class
}
