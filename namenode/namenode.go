// Package namenode serves a namespace to Hadoop's clients and datanodes.
//
// A namenode keeps nothing that matters: the namespace is in its store, and the
// process may be killed at any moment.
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
	"herdfs/internal/host"
	"herdfs/internal/logging"
	"herdfs/internal/stores"
	"herdfs/namenode/internal/service"
	"herdfs/ndbschema"
)

// drainTimeout is how long Close lets the calls in flight finish.
const drainTimeout = 15 * time.Second

// Options say how to format or start a namenode.
type Options struct {
	// ConfDir holds Hadoop's XML files. If it is empty, only Settings count.
	ConfDir string
	// Settings override the files.
	Settings map[string]string
	// Log is logrus's standard logger by default.
	Log logrus.FieldLogger

	// Now, Listen and Dial stand in for the machine's wall clock and network, if
	// they are set.
	Now    func() time.Time
	Listen func(ctx context.Context, addr string) (net.Listener, error)
	Dial   func(ctx context.Context, addr string) (net.Conn, error)

	// store, if set, is used instead of the one that the settings name.
	store dal.Store
}

// An environment is what both formatting and serving begin with.
type environment struct {
	settings settings
	host     host.Host
	log      logrus.FieldLogger
	store    dal.Store
	runner   *dal.Runner
}

// openEnvironment creates a store only if it is told to, so that a mistyped path
// or a disk that is not mounted leaves nothing behind.
func openEnvironment(ctx context.Context, opts Options, create bool) (env *environment, err error) {
	env = &environment{log: opts.Log, host: host.Host{Now: opts.Now, Listen: opts.Listen, Dial: opts.Dial}.OrReal()}
	if env.log == nil {
		env.log = logrus.StandardLogger()
	}
	if env.settings, err = readSettings(opts); err != nil {
		return nil, err
	}
	if env.store = opts.store; env.store == nil {
		if !create && stores.Absent(env.settings.store) {
			return nil, env.storeIs(ErrNotFormatted)
		}
		env.store, err = stores.Open(ctx, env.settings.store, ndbschema.Layouts(),
			stores.Options{Log: env.log, Dial: env.host.Dial, CacheSize: env.settings.cacheSize})
		if err != nil {
			return nil, err
		}
	}
	env.runner = dal.NewRunner(env.store, dal.Options{
		BatchSize:  env.settings.batchSize,
		Now:        env.host.Now,
		OnConflict: func(err error) { env.log.WithError(err).Warn(logging.Conflict) },
	})
	return env, nil
}

func (env *environment) storeIs(state error) error {
	return fmt.Errorf("the store %s is %w", stores.Redact(env.settings.store), state)
}

func (env *environment) close() error {
	env.runner.Close()
	return env.store.Close()
}

// A Node is a running namenode.
type Node struct {
	env    *environment
	parts  *service.Parts
	server *hadooprpc.Server
	addr   string

	stopChores context.CancelFunc
	running    sync.WaitGroup
	close      func() error
}

// Start opens a formatted store and serves it. ctx bounds only the start.
func Start(ctx context.Context, opts Options) (*Node, error) {
	env, err := openEnvironment(ctx, opts, false)
	if err != nil {
		return nil, err
	}
	n := &Node{env: env, server: hadooprpc.NewServer(hadooprpc.ServerOptions{Log: env.log, MaxFrame: env.settings.maxFrame})}
	n.close = sync.OnceValue(n.shutDown)
	choresCtx, stopChores := context.WithCancel(context.WithoutCancel(ctx))
	n.stopChores = stopChores
	if err := n.start(ctx); err != nil {
		return nil, errors.Join(err, n.Close())
	}
	for _, c := range n.parts.Chores() {
		n.running.Go(func() { c.Run(choresCtx, env.log) })
	}
	for _, key := range env.settings.ignored {
		env.log.WithField("key", key).Warn("HerdFS does not honour this setting yet")
	}
	env.log.WithFields(logrus.Fields{"addr": n.addr, "store": stores.Redact(env.settings.store)}).Info("namenode started")
	return n, nil
}

func (n *Node) start(ctx context.Context) error {
	env := n.env
	cluster, err := readCluster(ctx, env)
	if err != nil {
		return err
	}
	if n.parts, err = service.Assemble(ctx, env.settings.Settings, *cluster, env.runner, env.host.Now, env.log); err != nil {
		return err
	}
	n.parts.Register(n.server)
	if n.addr, err = n.listen(ctx, env.settings.rpcAddr); err == nil && env.settings.serviceAddr != "" {
		_, err = n.listen(ctx, env.settings.serviceAddr)
	}
	return err
}

func (n *Node) listen(ctx context.Context, addr string) (bound string, err error) {
	listener, err := n.env.host.Listen(ctx, addr)
	if err != nil {
		return "", fmt.Errorf("namenode: %w", err)
	}
	n.running.Go(func() {
		if err := n.server.Serve(listener); err != nil {
			n.env.log.WithError(err).WithField("addr", addr).Error("no longer accepting connections")
		}
	})
	return listener.Addr().String(), nil
}

// Addr returns the host:port on which clients are served.
func (n *Node) Addr() string { return n.addr }

// Close answers the calls in flight, stops, and releases the store. It may be
// called again.
func (n *Node) Close() error { return n.close() }

func (n *Node) shutDown() error {
	n.stopChores()
	ctx, cancel := context.WithTimeout(context.Background(), drainTimeout)
	defer cancel()
	if err := n.server.Shutdown(ctx); err != nil {
		n.env.log.WithError(err).Warn("cutting off the calls that are still running")
	}
	// Nothing waits on the store after this, so the rest is brief.
	n.env.runner.Close()
	err := n.server.Shutdown(context.Background())
	n.running.Wait()
	if n.parts != nil {
		n.parts.Wait()
	}
	return errors.Join(err, n.env.close())
}
