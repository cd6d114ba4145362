// Package namenode serves a namespace to Hadoop's clients and datanodes.
//
// A namenode keeps nothing that matters: the namespace is in its store, and the
// process may be killed at any moment. Any number may serve one store at once.
package namenode

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"time"

	"github.com/sirupsen/logrus"

	"herdfs/dal"
	"herdfs/hadooprpc"
	"herdfs/internal/fair"
	"herdfs/internal/rpcauth"
	"herdfs/internal/stores"
	"herdfs/internal/web"
	"herdfs/namenode/internal/audit"
	"herdfs/namenode/internal/service"
	"herdfs/ndbschema"
)

const (
	// finishTimeout is how long Close lets the calls in flight finish.
	finishTimeout = 15 * time.Second
	// leaveTimeout is how long it tries to tell the other namenodes.
	leaveTimeout = 2 * time.Second
)

// Options say how to format or start a namenode.
type Options struct {
	// ConfDir holds Hadoop's XML files. If it is empty, only Settings count.
	ConfDir string
	// Settings override the files.
	Settings map[string]string
	// Log is logrus's standard logger by default.
	Log logrus.FieldLogger

	// Beside, if set, is a running namenode whose store this one shares, whatever the
	// settings name. Only so can two namenodes use an embedded store. They may be
	// closed in any order.
	Beside *Node
	// Store, if set, is used instead of the one that the settings name. The namenode closes it.
	Store dal.Store

	// Now, Listen and Dial stand in for the machine's wall clock and network, if
	// they are set.
	Now    func() time.Time
	Listen func(ctx context.Context, addr string) (net.Listener, error)
	Dial   func(ctx context.Context, addr string) (net.Conn, error)

	// schema, if set, stands in for this release's.
	schema *ndbschema.Schema
}

// A Node is a running namenode.
type Node struct {
	env    *environment
	parts  *service.Parts
	server *hadooprpc.Server
	web    *web.Server
	queue  *fair.Queue
	audit  *audit.Log
	addr   string

	// Heartbeats go on while the rest stops, for the calls that need the seat.
	chores, heartbeats group
	serving            sync.WaitGroup
	close              func() error
}

// A group is goroutines that are told to stop together. The zero value is empty.
type group struct {
	sync.WaitGroup
	cancels []context.CancelFunc
}

func (g *group) start(ctx context.Context, run func(context.Context)) {
	ctx, cancel := context.WithCancel(context.WithoutCancel(ctx))
	g.cancels = append(g.cancels, cancel)
	g.Go(func() { run(ctx) })
}

func (g *group) cancel() {
	for _, cancel := range g.cancels {
		cancel()
	}
}

// Start opens a formatted store, upgrades it if an earlier release has left it, and serves it.
// ctx bounds only the start.
func Start(ctx context.Context, opts Options) (*Node, error) {
	env, err := openEnvironment(ctx, opts, false)
	if err != nil {
		return nil, err
	}
	n := &Node{env: env, queue: fair.New(env.settings.fair)}
	n.server = hadooprpc.NewServer(hadooprpc.ServerOptions{
		Log: env.log, MaxFrame: env.settings.maxFrame, Security: env.settings.Login.RPC(n.tokenLookup()),
		Divert: func(opening []byte) func(context.Context, net.Conn) { return n.parts.Divert(opening) },
		Queue:  n.queue, KindOf: service.KindOf, MaxConnections: env.settings.maxConnections, Observe: env.meters.Calls.Observe,
	})
	n.close = sync.OnceValue(n.shutDown)
	for _, key := range env.settings.ignored {
		env.log.WithField("key", key).Warn("HerdFS does not honour this setting yet")
	}
	if err := n.start(ctx); err != nil {
		return nil, errors.Join(err, n.Close())
	}
	env.log.WithFields(logrus.Fields{"addr": n.addr, "http": n.HTTPAddr(), "https": n.HTTPSAddr(), "store": stores.Redact(env.settings.store)}).Info("namenode started")
	n.parts.WarnOfSafeMode(ctx)
	return n, nil
}

// tokenLookup returns how a connection's delegation token is checked, or nil if there are none.
func (n *Node) tokenLookup() rpcauth.TokenLookup {
	if !n.env.settings.Tokens.Delegation.Enabled {
		return nil
	}
	return func(ctx context.Context, identifier []byte) (rpcauth.Holder, error) {
		id, password, err := n.parts.LookUpToken(ctx, identifier)
		return rpcauth.Holder{Password: password, User: id.Owner, RealUser: id.RealUser}, err
	}
}

func (n *Node) start(ctx context.Context) error {
	env := n.env
	cluster, err := openCluster(ctx, env)
	if err != nil {
		return err
	}
	if err := env.claimStore(ctx, cluster); err != nil {
		return err
	}
	env.log.WithFields(logrus.Fields{"cluster": cluster.ClusterID, "pool": cluster.PoolID}).Info("namespace opened")
	env.warnOfAnotherScheme(cluster)
	if n.parts, err = service.Assemble(ctx, env.settings.Settings, *cluster, env.upgrader(), env.runner, env.newRunner, env.host, env.log); err != nil {
		return err
	}
	env.guard.Trust(n.parts.Member())
	if n.audit, err = audit.Open(env.settings.audit, env.host.Now, env.log); err != nil {
		return fmt.Errorf("%s: %w", keyAuditFile, err)
	}
	n.parts.UseQueue(n.queue)
	n.parts.Register(n.server, n.audit)
	// Holding the port comes first: it shows that the last namenode here is dead.
	listeners, err := n.listen(ctx)
	var address string
	if err == nil {
		n.addr, address = listeners[0].Addr().String(), env.settings.memberAddress(listeners[0].Addr())
		err = n.listenHTTP(ctx, listeners, address)
	}
	if err == nil {
		err = n.parts.Member().Join(ctx, address, env.sole)
	}
	if err == nil {
		err = n.parts.AdoptHostLists(ctx)
	}
	if err != nil {
		for _, listener := range listeners {
			_ = listener.Close()
		}
		return err
	}
	n.heartbeats.start(ctx, n.parts.Member().Run)
	for _, c := range n.parts.Chores() {
		c := env.meters.Watch(c)
		n.chores.start(ctx, func(ctx context.Context) { c.Run(ctx, env.log) })
	}
	for _, listener := range listeners {
		n.serving.Go(func() {
			if err := n.server.Serve(listener); err != nil {
				env.log.WithError(err).WithField("addr", listener.Addr().String()).Error("no longer accepting connections")
			}
		})
	}
	n.web.Start()
	return nil
}

// listen returns the listeners that it opened, even with an error. The clients'
// comes first.
func (n *Node) listen(ctx context.Context) (listeners []net.Listener, err error) {
	addrs := []string{n.env.settings.rpcAddr}
	if addr := n.env.settings.serviceAddr; addr != "" {
		addrs = append(addrs, addr)
	}
	for _, addr := range addrs {
		listener, err := n.env.host.Listen(ctx, addr)
		if err != nil {
			return listeners, fmt.Errorf("namenode: %w", err)
		}
		listeners = append(listeners, listener)
	}
	return listeners, nil
}

// Addr returns the host:port on which clients are served.
func (n *Node) Addr() string { return n.addr }

// Close sends clients to the other namenodes, if there are any, answers the calls
// in flight, leaves the cluster, and releases the store. It may be called again.
func (n *Node) Close() error { return n.close() }

func (n *Node) shutDown() error {
	defer n.queue.Close()
	if n.parts == nil {
		return errors.Join(n.server.Shutdown(context.Background()), n.env.close())
	}
	n.parts.Drain()
	n.chores.cancel()
	ctx, cancel := context.WithTimeout(context.Background(), finishTimeout)
	defer cancel()
	n.stopHTTP(ctx) // first, since its requests make calls
	if err := n.server.Shutdown(ctx); err != nil {
		n.env.log.WithError(err).Warn("cutting off the calls that are still running")
	}
	// Nothing waits on the store after this, so the rest is brief.
	n.env.runner.Close()
	err := n.server.Shutdown(context.Background())
	n.serving.Wait()
	n.chores.Wait()
	n.parts.Wait()
	n.leave()
	return errors.Join(err, n.audit.Close(), n.env.close())
}

// leave is a courtesy: a namenode that cannot tell the others is evicted.
func (n *Node) leave() {
	member := n.parts.Member()
	defer member.Close()
	defer time.AfterFunc(leaveTimeout, member.Close).Stop()
	n.heartbeats.cancel()
	n.heartbeats.Wait()
	ctx, cancel := context.WithTimeout(context.Background(), leaveTimeout)
	defer cancel()
	if err := member.Leave(ctx); err != nil {
		n.env.log.WithError(err).Warn("cannot tell the other namenodes that this one is leaving")
	}
}
