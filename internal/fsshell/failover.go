package fsshell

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
	"herdfs/internal/hdfspb"
)

// namenodes calls whichever of a namespace's namenodes will answer. Every copy of
// a call has the same identity, so a change that is resent takes effect once. It
// is safe for concurrent use, and makes one call at a time.
type namenodes struct {
	addrs []string
	user  string
	// failovers is how often one call may move on to the next namenode.
	failovers            int
	firstPause, maxPause time.Duration

	mu       sync.Mutex
	identity hadooprpc.Identity // of the last call
	current  int                // index into addrs
	client   *hadooprpc.Client  // of the current namenode, or nil
}

func newNamenodes(r *config.Reader, authority string, addrs []string, user string) *namenodes {
	n := &namenodes{addrs: addrs, user: user}
	_, _ = cryptorand.Read(n.identity.ClientID[:]) // never fails
	if len(addrs) == 1 {
		return n
	}
	n.failovers = r.Int("dfs.client.failover.max.attempts", 15, 0, math.MaxInt32)
	n.firstPause = r.Duration("dfs.client.failover.sleep.base.millis", 500*time.Millisecond, time.Millisecond)
	n.maxPause = r.Duration("dfs.client.failover.sleep.max.millis", 15*time.Second, time.Millisecond)
	if r.RandomOrder(authority) {
		n.current = rand.N(len(addrs))
	}
	return n
}

func (n *namenodes) call(ctx context.Context, method string, req, resp proto.Message) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.identity.ID = (n.identity.ID + 1) & math.MaxInt32
	return n.failOver(ctx, func(ctx context.Context) error { return n.client.CallAs(ctx, n.identity, method, req, resp) })
}

// connect finds a namenode that accepts a connection.
func (n *namenodes) connect(ctx context.Context) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.failOver(ctx, func(context.Context) error { return nil })
}

// failOver runs attempt on one namenode after another, until one gives an answer
// other than that it is a standby. It pauses only when all have failed in a row.
// If it gives up, a standby's reason says more than a refused connection would.
func (n *namenodes) failOver(ctx context.Context, attempt func(context.Context) error) error {
	var reason error
	for failures, pause := 1, n.firstPause; ; failures++ {
		err := n.try(ctx, attempt)
		_, answered := errors.AsType[*hadooprpc.Error](err)
		standby := isRemote(err, hadooprpc.StandbyException)
		if err == nil || answered && !standby || ctx.Err() != nil {
			return err
		}
		if standby || !isRemote(reason, hadooprpc.StandbyException) {
			reason = err
		}
		n.hangUp()
		n.current = (n.current + 1) % len(n.addrs)
		if failures > n.failovers {
			return reason
		}
		if failures%len(n.addrs) == 0 {
			pause = min(pause, n.maxPause)
			select {
			case <-ctx.Done():
				return ctx.Err()
			case <-time.After(pause):
			}
			pause *= 2
		}
	}
}

func (n *namenodes) try(ctx context.Context, attempt func(context.Context) error) (err error) {
	if n.client == nil {
		ctx, cancel := context.WithTimeout(ctx, dialTimeout)
		defer cancel()
		n.client, err = hadooprpc.Dial(ctx, n.addrs[n.current], hadooprpc.ClientOptions{User: n.user, Protocol: hdfspb.ClientProtocol})
		if err != nil {
			return err
		}
	}
	ctx, cancel := context.WithTimeout(ctx, stallTimeout)
	defer cancel()
	return attempt(ctx)
}

func (n *namenodes) hangUp() {
	if n.client != nil {
		n.client.Close()
		n.client = nil
	}
}

func (n *namenodes) close() {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.hangUp()
}

func isRemote(err error, class string) bool {
	remote, ok := errors.AsType[*hadooprpc.Error](err)
	return ok && remote.Class == class
}
