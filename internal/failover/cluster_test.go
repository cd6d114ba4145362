package failover_test

import (
	"context"
	"errors"
	"maps"
	"net"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"herdfs/hadooprpc"
	"herdfs/internal/failover"
	"herdfs/internal/fair"
	"herdfs/internal/hdfspb"
)

// A state is how a fake namenode treats clients.
type state int

const (
	well    state = iota
	dead          // It refuses connections.
	standby       // It answers StandbyException.
	cutOff        // Nothing reaches it.
	frozen        // It accepts connections, and answers nothing.
	swamped       // Its queue is full.
)

var errStandby = &hadooprpc.Error{Class: hadooprpc.StandbyException}

// A cluster is fake namenodes on a network of pipes, for a bubble. A namenode's address is a
// letter, which is its zone, and a number.
type cluster struct {
	t *testing.T

	mu        sync.Mutex
	namenodes map[string]*namenode // by the address that leads to each
	listed    []string
	dials     map[string]int
	probes    int
	jam       time.Duration                   // how long a call keeps its namenode from answering any
	copies    map[hadooprpc.Identity][]string // where each call has arrived
	served    []string                        // who has answered a call
}

type namenode struct {
	addr, pool string
	apache     bool
	state      state
	latency    time.Duration
	attributes map[string]string // of its last call
	jammed     time.Time         // until
	conns      []net.Conn
	pipes      listener
}

type listener struct {
	accepted chan net.Conn
	closed   context.Context
	close    context.CancelFunc
}

func (l listener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.accepted:
		return conn, nil
	case <-l.closed.Done():
		return nil, net.ErrClosed
	}
}

func (l listener) Close() error { l.close(); return nil }
func (listener) Addr() net.Addr { return new(net.TCPAddr) }

func newCluster(t *testing.T, addrs ...string) *cluster {
	c := &cluster{t: t, namenodes: map[string]*namenode{}, dials: map[string]int{}, copies: map[hadooprpc.Identity][]string{}}
	for _, addr := range addrs {
		c.join(addr)
	}
	return c
}

// edit changes the cluster, or reads it, once all else has come to rest.
func (c *cluster) edit(change func()) {
	synctest.Wait()
	c.mu.Lock()
	defer c.mu.Unlock()
	change()
}

func (c *cluster) join(addr string) {
	n := &namenode{addr: addr, pool: "ours", pipes: listener{accepted: make(chan net.Conn)}}
	n.pipes.closed, n.pipes.close = context.WithCancel(context.Background())
	c.edit(func() { c.namenodes[addr], c.listed = n, append(c.listed, addr) })

	server := hadooprpc.NewServer(hadooprpc.ServerOptions{})
	protocol := server.Protocol(hdfspb.ClientProtocol, 1)
	hadooprpc.Handle(protocol, "getNamenodes", func(context.Context, *hadooprpc.Call, *hdfspb.GetNamenodesRequest) (*hdfspb.GetNamenodesResponse, error) {
		return c.list(n)
	})
	for _, method := range []string{read, change} {
		hadooprpc.Handle(protocol, method, func(_ context.Context, call *hadooprpc.Call, _ *hdfspb.GetFileInfoRequest) (*hdfspb.GetFileInfoResponse, error) {
			return new(hdfspb.GetFileInfoResponse), c.serve(n, call)
		})
	}
	served := make(chan error)
	go func() { served <- server.Serve(n.pipes) }()
	c.t.Cleanup(func() {
		if err := errors.Join(server.Shutdown(context.Background()), <-served); err != nil {
			c.t.Error(err)
		}
	})
}

func (c *cluster) evict(addr string) {
	c.edit(func() { c.listed = slices.DeleteFunc(c.listed, func(a string) bool { return a == addr }) })
}

func (c *cluster) set(s state, addrs ...string) {
	c.edit(func() {
		for _, addr := range addrs {
			n := c.namenodes[addr]
			if n.state = s; s == dead {
				for _, conn := range n.conns {
					_ = conn.Close()
				}
			}
		}
	})
}

// sleep lets go of the cluster for a time. It reports false once the test is over.
func (c *cluster) sleep(d time.Duration) bool {
	c.mu.Unlock()
	defer c.mu.Lock()
	select {
	case <-time.After(d):
		return true
	case <-c.t.Context().Done():
		return false
	}
}

// admit holds a call for as long as n is silent.
func (c *cluster) admit(n *namenode) error {
	for n.state == cutOff || n.state == frozen || time.Now().Before(n.jammed) {
		if !c.sleep(time.Second) {
			break
		}
	}
	if n.state != well && n.state != swamped {
		return errStandby
	}
	return nil
}

func (c *cluster) list(n *namenode) (*hdfspb.GetNamenodesResponse, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.probes++; n.apache {
		return nil, &hadooprpc.Error{Class: hadooprpc.NoSuchMethodException}
	}
	err := c.admit(n)
	list := &hdfspb.GetNamenodesResponse{PoolId: new(n.pool)}
	for _, addr := range c.listed {
		list.Namenodes = append(list.Namenodes, &hdfspb.LiveNamenode{Address: &addr, Zone: new(addr[:1]), Answering: new(addr == n.addr)})
	}
	return list, err
}

func (c *cluster) serve(n *namenode, call *hadooprpc.Call) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	identity := hadooprpc.Identity{ClientID: [16]byte(call.ClientID), ID: call.ID}
	c.copies[identity], n.attributes = append(c.copies[identity], n.addr), call.Attributes
	if n.jammed = time.Now().Add(c.jam); c.admit(n) != nil {
		return errStandby
	}
	if n.state == swamped {
		return &hadooprpc.Error{Class: hadooprpc.RetriableException, Message: fair.TooBusy}
	}
	c.sleep(n.latency)
	c.served = append(c.served, n.addr)
	return nil
}

func (c *cluster) dial(ctx context.Context, addr string) (net.Conn, error) {
	c.mu.Lock()
	c.dials[addr]++
	n := c.namenodes[addr]
	switch {
	case n == nil || n.state == cutOff:
		c.mu.Unlock()
		<-ctx.Done()
		return nil, ctx.Err()
	case n.state == dead:
		c.mu.Unlock()
		return nil, syscall.ECONNREFUSED
	}
	near, far := net.Pipe()
	n.conns = append(n.conns, far)
	c.mu.Unlock()
	n.pipes.accepted <- far
	return near, nil
}

// The methods of a fake namenode.
const (
	read   = "getFileInfo"
	change = "delete"
)

// A user is a client of a cluster.
type user struct {
	*failover.Client
	*cluster
}

// client returns a client that is in the zone a, and has yet to connect.
func (c *cluster) client(routing failover.Routing, seeds ...string) user {
	policy := failover.DefaultPolicy()
	policy.Zone, policy.Routing = "a", routing
	client := failover.New(seeds, policy, hadooprpc.ClientOptions{User: "u", Protocol: hdfspb.ClientProtocol, Dial: c.dial})
	c.t.Cleanup(client.Close)
	return user{client, c}
}

// settled returns a client that has had time to meet the namenodes.
func (c *cluster) settled(routing failover.Routing, seeds ...string) user {
	u := c.client(routing, seeds...)
	u.work(10 * time.Second)
	return u
}

func (u user) try(ctx context.Context, method, dir string) error {
	return u.Call(ctx, method, &hdfspb.GetFileInfoRequest{Src: new(dir + "/f")}, new(hdfspb.GetFileInfoResponse))
}

// call returns how long a call took.
func (u user) call(method, dir string) time.Duration {
	began := time.Now()
	if err := u.try(u.t.Context(), method, dir); err != nil {
		u.t.Errorf("%s in %s: %v", method, dir, err)
	}
	return time.Since(began)
}

// A tally is how many calls each namenode has served.
type tally map[string]int

func (t tally) names() string { return strings.Join(slices.Sorted(maps.Keys(t)), " ") }

// tally counts the calls since it was last asked.
func (c *cluster) tally() tally {
	counts := tally{}
	c.edit(func() {
		for _, addr := range c.served {
			counts[addr]++
		}
		c.served = nil
	})
	return counts
}

// work makes fifty changes for each second of d, in various directories. It returns who
// served them, and how long they took in all.
func (u user) work(d time.Duration) (_ tally, waited time.Duration) {
	const interval = 20 * time.Millisecond
	u.tally()
	for i := range d / interval {
		waited += u.call(change, "/"+i.String())
		time.Sleep(interval)
	}
	return u.tally(), waited
}

// wantServers checks who serves the user now, and that no call waits for another namenode.
func (u user) wantServers(want string) {
	u.t.Helper()
	if got, waited := u.work(6 * time.Second); got.names() != want || waited != 0 {
		u.t.Errorf("calls went to %v and waited %v, want %s at once", got, waited, want)
	}
}
