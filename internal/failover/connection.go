package failover

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync/atomic"
	"time"

	"google.golang.org/protobuf/proto"

	"herdfs/hadooprpc"
	"herdfs/internal/hdfspb"
)

const (
	// watchInterval is between the looks that a connection takes at its calls.
	watchInterval = time.Second
	// refreshInterval is how often a connection that is in use asks for the live namenodes.
	refreshInterval = 5 * time.Second
	// patience is how long a namenode may take to accept a client, or to answer a probe,
	// while there is another to go to.
	patience = 2 * time.Second
)

var (
	errSilent = errors.New("the namenode is not answering")
	errHungUp = errors.New("the namenode has hung up")
)

// A connection is shared from the moment that dialling begins. In turns, each call would
// spend its own timeout on a machine that is down.
//
// A probe asks the namenode for the list of live ones, which it has in memory. So it also
// tells a long call from a dead link.
type connection struct {
	route *route
	link  *link

	ctx context.Context // ends with the connection, and says why
	end context.CancelCauseFunc

	opened chan struct{} // closed once calls may use client
	client *hadooprpc.Client

	calls   atomic.Int32 // in flight
	wanted  atomic.Bool  // a call or the route has had a use for it since the last look
	heard   atomic.Bool  // a call has been answered since then
	standby atomic.Bool  // the last answer sent the client elsewhere
}

// run opens the connection, and returns when it has ended.
func (c *connection) run() {
	defer func() { c.route.failed(c.link, context.Cause(c.ctx)) }()
	// Calls move on from a slow start, but it is left to finish: all may be as slow.
	slow := time.AfterFunc(patience, func() { c.route.failed(c.link, errSilent) })
	defer slow.Stop()

	var err error
	if c.client, err = hadooprpc.Dial(c.ctx, c.link.addr, c.options()); err != nil {
		c.end(err)
		return
	}
	defer c.client.Close()
	lists := c.route.options.Protocol == hdfspb.ClientProtocol
	if lists {
		if err = c.probe(StallTimeout); !answered(err) {
			c.end(err)
			return
		}
		lists = err == nil || c.standby.Load()
	}
	slow.Stop()
	if close(c.opened); lists {
		c.end(c.watch())
	}
	<-c.ctx.Done()
}

// options keep the RPC client from dialling a learnt address again by itself. Something else
// may be there by then, and must be probed before it gets a call.
func (c *connection) options() hadooprpc.ClientOptions {
	options, dialled := c.route.options, false
	options.Dial = func(ctx context.Context, addr string) (net.Conn, error) {
		if dialled && !c.link.seed {
			return nil, errHungUp
		}
		dialled = true
		return c.route.options.Dial(ctx, addr)
	}
	return options
}

// watch probes the namenode while the connection is in use, and returns a reason to end it.
func (c *connection) watch() error {
	ticker := time.NewTicker(watchInterval)
	defer ticker.Stop()
	for probed := time.Now(); ; {
		select {
		case <-ticker.C:
		case <-c.ctx.Done():
			return nil
		}
		wanted, heard := c.wanted.Swap(false) || c.calls.Load() > 0, c.heard.Swap(false)
		if !wanted || heard && time.Since(probed) < refreshInterval {
			continue
		}
		probed = time.Now()
		err := c.probe(c.route.patienceWith(c.link))
		if errors.Is(err, errSilent) && (c.heard.Load() || !c.route.abandon(c.link)) {
			continue
		}
		if !answered(err) {
			return err
		}
	}
}

// probe gives the route the namenode's list. Only a seed may answer with an exception: what
// is at a learnt address must show that it serves the same namespace.
func (c *connection) probe(timeout time.Duration) error {
	ctx, cancel := context.WithTimeout(c.ctx, timeout)
	defer cancel()
	list, err := listNamenodes(ctx, c.client)
	c.note(err)
	switch {
	case err == nil:
		return c.route.learn(c.link, list)
	case errors.Is(err, context.DeadlineExceeded):
		return c.silence()
	case answered(err) && !c.link.seed:
		return fmt.Errorf("%s gave no list of namenodes: %v", c.link.addr, err) //nolint:errorlint // It is no answer to a call.
	}
	return err
}

// note records what the outcome of a call or a probe says of the namenode.
func (c *connection) note(err error) {
	if answered(err) {
		c.standby.Store(IsRemote(err, hadooprpc.StandbyException))
	}
}

// serving reports whether a call would be served at once. A standby is probed for as long as
// anyone asks, so that no call is spent on finding when it is back.
func (c *connection) serving() bool {
	if c.standby.Load() {
		c.wanted.Store(true)
		return false
	}
	return c.isOpen()
}

func (c *connection) silence() error { return fmt.Errorf("%s: %w", c.link.addr, errSilent) }

func (c *connection) isOpen() bool {
	select {
	case <-c.opened:
		return c.ctx.Err() == nil
	default:
		return false
	}
}

// await waits for the connection to open.
func (c *connection) await(ctx context.Context) error {
	if c.isOpen() {
		return nil
	}
	var impatience <-chan time.Time
	if !c.route.lone() {
		impatience = time.After(patience)
	}
	select {
	case <-c.opened:
		return context.Cause(c.ctx)
	case <-c.ctx.Done():
		return context.Cause(c.ctx)
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-impatience:
		return c.silence()
	}
}

// call makes one attempt at a call.
func (c *connection) call(ctx context.Context, identity hadooprpc.Identity, method string, req, resp proto.Message) error {
	if err := c.await(ctx); err != nil {
		return err
	}
	c.wanted.Store(true)
	c.calls.Add(1)
	defer c.calls.Add(-1)
	bounded, cancel := context.WithTimeout(ctx, StallTimeout)
	defer cancel()
	err := c.client.CallAs(bounded, identity, method, req, resp)
	if c.note(err); answered(err) {
		c.heard.Store(true)
	} else if ctx.Err() == nil {
		// The connection is broken or stalled, so the calls that share it had better move on too.
		c.end(err)
		return context.Cause(c.ctx)
	}
	return err
}
