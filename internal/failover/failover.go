// Package failover is how HerdFS's commands call a namespace, whichever of its
// namenodes are up.
package failover

import (
	"context"
	cryptorand "crypto/rand"
	"errors"
	"math"
	"math/rand/v2"
	"sync"
	"time"

	"google.golang.org/protobuf/proto"

	"herdfs/hadooprpc"
	"herdfs/internal/config"
)

// DialTimeout and StallTimeout are those of Hadoop's RPC client.
const (
	DialTimeout  = 20 * time.Second
	StallTimeout = 2 * time.Minute
)

// A Client calls whichever of a namespace's namenodes will answer. Every copy of
// a call has the same identity, so a change that is resent takes effect once. It
// is safe for concurrent use, and makes one call at a time.
type Client struct {
	addrs   []string
	options hadooprpc.ClientOptions
	// failovers is how often one call may move on to the next namenode.
	failovers            int
	firstPause, maxPause time.Duration

	mu       sync.Mutex
	identity hadooprpc.Identity // of the last call
	current  int                // index into addrs
	client   *hadooprpc.Client  // of the current namenode, or nil
}

// New returns a client of the namenodes at addrs, which go by the name authority in r.
// It has yet to connect.
func New(r *config.Reader, authority string, addrs []string, options hadooprpc.ClientOptions) *Client {
	c := &Client{addrs: addrs, options: options}
	_, _ = cryptorand.Read(c.identity.ClientID[:]) // never fails
	if len(addrs) == 1 {
		return c
	}
	c.failovers = r.Int("dfs.client.failover.max.attempts", 15, 0, math.MaxInt32)
	c.firstPause = r.Duration("dfs.client.failover.sleep.base.millis", 500*time.Millisecond, time.Millisecond)
	c.maxPause = r.Duration("dfs.client.failover.sleep.max.millis", 15*time.Second, time.Millisecond)
	if r.RandomOrder(authority) {
		c.current = rand.N(len(addrs))
	}
	return c
}

// Call makes a call, and fills in resp.
func (c *Client) Call(ctx context.Context, method string, req, resp proto.Message) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.identity.ID = (c.identity.ID + 1) & math.MaxInt32
	return c.failOver(ctx, func(ctx context.Context) error { return c.client.CallAs(ctx, c.identity, method, req, resp) })
}

// Connect finds a namenode that accepts a connection.
func (c *Client) Connect(ctx context.Context) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.failOver(ctx, func(context.Context) error { return nil })
}

// failOver runs attempt on one namenode after another, until one gives an answer
// other than that it is a standby. It pauses only when all have failed in a row.
// If it gives up, a standby's reason says more than a refused connection would.
func (c *Client) failOver(ctx context.Context, attempt func(context.Context) error) error {
	var reason error
	for failures, pause := 1, c.firstPause; ; failures++ {
		err := c.try(ctx, attempt)
		_, answered := errors.AsType[*hadooprpc.Error](err)
		standby := IsRemote(err, hadooprpc.StandbyException)
		if err == nil || answered && !standby || ctx.Err() != nil {
			return err
		}
		if standby || !IsRemote(reason, hadooprpc.StandbyException) {
			reason = err
		}
		c.hangUp()
		c.current = (c.current + 1) % len(c.addrs)
		if failures > c.failovers {
			return reason
		}
		if failures%len(c.addrs) == 0 {
			pause = min(pause, c.maxPause)
			select {
			case <-ctx.Done():
				return ctx.Err()
			case <-time.After(pause):
			}
			pause *= 2
		}
	}
}

func (c *Client) try(ctx context.Context, attempt func(context.Context) error) (err error) {
	if c.client == nil {
		ctx, cancel := context.WithTimeout(ctx, DialTimeout)
		defer cancel()
		c.client, err = hadooprpc.Dial(ctx, c.addrs[c.current], c.options)
		if err != nil {
			return err
		}
	}
	ctx, cancel := context.WithTimeout(ctx, StallTimeout)
	defer cancel()
	return attempt(ctx)
}

func (c *Client) hangUp() {
	if c.client != nil {
		c.client.Close()
		c.client = nil
	}
}

// Close drops the connection.
func (c *Client) Close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.hangUp()
}

// IsRemote reports whether err is a server's exception of a Java class.
func IsRemote(err error, class string) bool {
	remote, ok := errors.AsType[*hadooprpc.Error](err)
	return ok && remote.Class == class
}
