// Package datanode runs an HDFS datanode. It keeps replicas in Hadoop's disk
// layout and needs only Hadoop's protocols, so it serves under a HerdFS
// namenode and under Apache's alike.
package datanode

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sirupsen/logrus"

	"herdfs/datanode/internal/dataserver"
	"herdfs/datanode/internal/poolkeys"
	"herdfs/datanode/internal/recovery"
	"herdfs/datanode/internal/replicas"
	"herdfs/datanode/internal/scanners"
	"herdfs/datanode/internal/webdata"
	"herdfs/internal/disk"
	"herdfs/internal/hdfspb"
	"herdfs/internal/host"
	"herdfs/internal/monitor"
	"herdfs/internal/security"
	"herdfs/internal/web"
)

// Options configure a datanode. Every field may be left zero.
type Options struct {
	// ConfDir holds Hadoop's core-site.xml and hdfs-site.xml.
	ConfDir string
	// Settings override those in ConfDir.
	Settings map[string]string
	// Log defaults to logrus's standard logger.
	Log logrus.FieldLogger

	// Now, Listen and Dial replace the machine's wall clock and TCP.
	Now    func() time.Time
	Listen func(ctx context.Context, addr string) (net.Listener, error)
	Dial   func(ctx context.Context, addr string) (net.Conn, error)
	// Disk replaces the machine's file systems, in HerdFS's own tests.
	Disk disk.FS

	// trustedDir lets tests have a UNIX domain socket in a temporary directory.
	trustedDir string
}

const notAccepted = "no namenode has accepted the datanode yet"

// Node is a running datanode.
type Node struct {
	transferAddr string
	web          *web.Server
	webhdfs      *webdata.Handler
	nameservices *nameservices
	stop         context.CancelFunc
	serving      chan struct{} // closed once any nameservice is ready
	done         chan struct{}

	// Both are final once done is closed.
	failure  error
	closeErr error
}

// Start locks the data directories, opens the ports and returns. It does not wait
// for a namenode: the node tries to reach each for as long as it runs. The context
// bounds only the start.
func Start(ctx context.Context, opts Options) (*Node, error) {
	s, err := readSettings(opts.ConfDir, opts.Settings)
	if err != nil {
		return nil, err
	}
	machine := host.Host{Now: opts.Now, Listen: opts.Listen, Dial: opts.Dial}.OrReal()
	login, err := security.NewServer(ctx, s.security, s.security.Datanode, s.hostname, machine)
	if err != nil {
		return nil, err
	}
	if s.hostname = cmp.Or(s.hostname, s.advertised.ip); s.hostname == "" {
		if s.hostname, err = os.Hostname(); err != nil {
			return nil, fmt.Errorf("set dfs.datanode.hostname: %w", err)
		}
	}
	if opts.Log == nil {
		opts.Log = logrus.StandardLogger()
	}
	if opts.Disk == nil {
		opts.Disk = disk.Real{}
	}
	authorizer, err := security.NewAuthorizer(ctx, s.policy, security.AuthorizerOptions{Now: machine.Now, Log: opts.Log})
	if err != nil {
		return nil, err
	}

	s.store.FS, s.store.Log, s.store.Now = opts.Disk, opts.Log, machine.Now
	store, err := replicas.Open(s.store)
	if err != nil {
		return nil, err
	}
	transferPort, err := listen(ctx, machine, keyTransferAddr, s.transferAddr)
	if err != nil {
		return nil, errors.Join(err, store.Close())
	}
	ipcPort, err := listen(ctx, machine, keyIPCAddr, s.ipcAddr)
	if err != nil {
		return nil, errors.Join(err, transferPort.Close(), store.Close())
	}
	socket, err := s.socket.listen(cmp.Or(uint32(s.advertised.transfer.Port), uint32(transferPort.addr.Port())), opts.trustedDir, opts.Log)
	if err != nil {
		return nil, errors.Join(err, ipcPort.Close(), transferPort.Close(), store.Close())
	}
	routes, err := listenHTTP(ctx, web.Options{
		Settings: s.web, Host: machine, Log: opts.Log, Login: login, CheckProxy: authorizer.CheckProxy, GroupsOf: lazyGroups(opts),
	}, transferPort, ipcPort)
	if err != nil {
		if socket != nil {
			err = errors.Join(err, socket.Close())
		}
		return nil, errors.Join(err, ipcPort.Close(), transferPort.Close(), store.Close())
	}

	s.transfer.Store, s.transfer.Log, s.transfer.Dial = store, opts.Log, machine.Dial
	s.keys.Now = machine.Now
	keys := poolkeys.New(s.security.BlockTokens, s.keys)
	s.transfer.Keyrings, s.transfer.User, s.reporting.Keys = keys.Of, login.User(), keys
	transfers := dataserver.New(s.transfer)
	s.reporting.Store, s.reporting.Log, s.reporting.Host = store, opts.Log, machine
	s.reporting.Caller, s.reporting.Transfers = login.Client(), transfers.Active
	s.reporting.Replicate, s.reporting.Xmits = transfers.Replicate, new(atomic.Int64)
	s.reporting.SetMoveBandwidth = transfers.SetMoveBandwidth
	s.scanners.Log, s.scanners.Now = opts.Log, machine.Now
	scans := scanners.New(s.scanners)
	s.reporting.Scan = scans.Run
	s.reporting.Recover = recovery.NewPrimary(recovery.Options{
		Store: store, Log: opts.Log, Dial: machine.Dial, Caller: login.Client(),
		Timeout: s.transfer.ReadTimeout, UseHostnames: s.transfer.UseHostnames,
	}).Recover
	s.reporting.ID = &hdfspb.DatanodeID{
		DatanodeUuid: new(store.DatanodeID()),
		HostName:     &s.hostname,
		IpAddr:       new(transferPort.addr.Addr().String()),
		XferPort:     new(uint32(transferPort.addr.Port())),
		IpcPort:      new(uint32(ipcPort.addr.Port())),
	}
	s.advertised.apply(s.reporting.ID)
	httpPort, httpsPort := routes.Ports()
	s.reporting.ID.InfoPort, s.reporting.ID.InfoSecurePort = &httpPort, &httpsPort

	running, stop := context.WithCancel(context.WithoutCancel(ctx))
	n := &Node{transferAddr: transferPort.addr.String(), web: routes, stop: stop, serving: make(chan struct{}), done: make(chan struct{})}
	s.reporting.OnReady = sync.OnceFunc(func() { close(n.serving) })
	n.nameservices = newNameservices(s.nameservices, s.reporting)
	admin := newAdministrator(s.conf, opts, machine.Now, store, transfers, n)
	calls := &ipcService{store: store, keys: keys, authorizer: authorizer, admin: admin, user: login.User(), opts: opts}
	ipc := calls.newServer(login.RPC(calls.tokenLookup()), s.ipcConnections)
	watch := &watched{administrator: admin, id: s.reporting.ID, secure: s.security.Kerberos, scans: scans.Progress()}
	monitor.Mount(n.web, watch.monitored(ipc, &calls.meters))
	n.mount(calls, s)
	opts.Log.WithFields(logrus.Fields{"uuid": store.DatanodeID(), "transfer": n.transferAddr, "ipc": ipcPort.addr.String()}).
		WithFields(logrus.Fields{"http": n.HTTPAddr(), "https": n.HTTPSAddr()}).Info("datanode started")
	parts := []func(context.Context) error{
		func(ctx context.Context) error { return transfers.Serve(ctx, transferPort) },
		func(ctx context.Context) error { return serveIPC(ctx, ipc, ipcPort) },
		n.serveHTTP, store.Watch, n.nameservices.run,
	}
	if socket != nil {
		parts = append(parts, func(ctx context.Context) error { return transfers.ServeLocal(ctx, socket) })
	}
	go func() {
		defer close(n.done)
		n.failure = runTogether(running, parts...)
		admin.reconfig.Close()
		n.closeErr = store.Close()
	}()
	return n, nil
}

// port is a listener and the address that it was given.
type port struct {
	net.Listener
	addr netip.AddrPort
}

func listen(ctx context.Context, machine host.Host, key, addr string) (port, error) {
	l, err := machine.Listen(ctx, addr)
	if err != nil {
		return port{}, fmt.Errorf("%s: %w", key, err)
	}
	bound, err := netip.ParseAddrPort(l.Addr().String())
	if err != nil {
		return port{}, errors.Join(fmt.Errorf("%s: %w", key, err), l.Close())
	}
	if bound.Addr().IsUnspecified() {
		bound = netip.AddrPortFrom(netip.IPv4Unspecified(), bound.Port()) // as Hadoop writes it
	}
	return port{l, bound}, nil
}

// runTogether runs parts until one returns, then stops the rest and waits.
func runTogether(ctx context.Context, parts ...func(context.Context) error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	errs := make([]error, len(parts))
	var running sync.WaitGroup
	for i, part := range parts {
		running.Go(func() {
			defer cancel()
			errs[i] = part(ctx)
		})
	}
	running.Wait()
	return errors.Join(errs...)
}

// WaitReady waits until the node has registered with a namenode of every
// nameservice and that namenode has accepted its full block report. It fails if
// a nameservice refuses the node, the node stops, or ctx ends.
func (n *Node) WaitReady(ctx context.Context) error {
	return n.wait(ctx, (*service).Ready, notAccepted)
}

// WaitServing is [Node.WaitReady] for any one nameservice, so that the others may
// be down or refuse the node. It fails if the node stops, or ctx ends.
func (n *Node) WaitServing(ctx context.Context) error {
	select {
	case <-n.serving:
		return nil
	case <-n.done:
		return n.stopped()
	case <-ctx.Done():
		return fmt.Errorf("%s: %w", notAccepted, context.Cause(ctx))
	}
}

// WaitKnown waits until every configured namenode has accepted a heartbeat, and
// so can place blocks on the node. It fails as [Node.WaitReady] does.
func (n *Node) WaitKnown(ctx context.Context) error {
	return n.wait(ctx, (*service).Known, "not every namenode has accepted the datanode yet")
}

func (n *Node) wait(ctx context.Context, event func(*service) <-chan struct{}, notYet string) error {
	for _, s := range n.nameservices.all() {
		select {
		case <-event(s):
		case <-s.ended:
			if s.err != nil {
				return s.err
			}
			<-n.done
			return n.stopped()
		case <-ctx.Done():
			return fmt.Errorf("%s: %w", notYet, context.Cause(ctx))
		}
	}
	return nil
}

// stopped is called once done is closed.
func (n *Node) stopped() error { return cmp.Or(n.failure, errors.New("the datanode has stopped")) }

// TransferAddr returns the host:port on which the node serves block data.
func (n *Node) TransferAddr() string { return n.transferAddr }

// Done is closed once the node has stopped, by [Node.Close] or by itself, and has
// released its ports and directories.
func (n *Node) Done() <-chan struct{} { return n.done }

// Err returns why the node stopped by itself, as it does when every namenode has
// refused it or too many volumes have failed. It is nil while the node runs, and if
// it was closed or an operator shut it down.
func (n *Node) Err() error {
	select {
	case <-n.done:
		return n.failure
	default:
		return nil
	}
}

// Close stops the node and waits for it. Transfers in progress are cut, and what
// they had acknowledged stays on disk. Close may be called more than once.
func (n *Node) Close() error {
	n.stop()
	<-n.done
	return n.closeErr
}
