// Package devcluster runs a whole HerdFS cluster in one process: namenodes and
// datanodes, on real sockets and real files. It is what `herdfs dev` runs,
// and what a Go test uses in place of Hadoop's MiniDFSCluster:
//
//	cluster := devcluster.ForTest(t, devcluster.Options{})
//	client, err := hdfs.New(cluster.Addr())
//
// The user who runs the process is the superuser, unless the settings turn Kerberos on.
package devcluster

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"sync"

	"github.com/sirupsen/logrus"

	"herdfs/datanode"
	"herdfs/namenode"
)

// Options configure a cluster. Only Dir is required, and [ForTest] needs not even that.
type Options struct {
	// Dir holds everything, and is made if need be. Starting again with the
	// same Dir is a restart. One cluster can use it at a time.
	Dir string
	// Store is a directory or a mysql:// URL. The default is a folder in Dir.
	// It is formatted on first use.
	Store string
	// Datanodes is how many to run, and Volumes how many each has. Zero means
	// as many as Dir holds or, in a new Dir, three datanodes of one volume,
	// but at least a datanode for each zone. Fewer than Dir holds is an error,
	// because it would hide stored blocks.
	Datanodes, Volumes int
	// Namenodes is how many to run on the store. Zero means one. They keep
	// nothing of their own, so the number may change between runs.
	Namenodes int
	// Zones is how many availability zones the datanodes and the namenodes are dealt
	// to, in turn. They are named zone1, zone2 and so on, and each needs a datanode.
	// Zero means one, which has no name. The number may change between runs.
	Zones int
	// RPCAddr is the first namenode's address, and the others take the next
	// ports. With port 0 each takes a free one, and the default is that on
	// loopback. Datanodes take free ports on the same host.
	RPCAddr string
	// HTTPAddr is likewise the first namenode's address for HTTP, or for HTTPS if
	// dfs.http.policy is HTTPS_ONLY. The default is a free port on the host of RPCAddr.
	HTTPAddr string
	// DatanodePort, if set, is the first of the datanodes' ports. Each takes the next four:
	// for data transfer, IPC, HTTP and HTTPS.
	DatanodePort int
	// AdvertisedAddr, if set, is where clients find the first namenode, as from outside a
	// container: a host, or host:port. Every address that the cluster hands out, and those in
	// [Cluster.ConfDir], have that host, and a port moved by as much as this one is.
	AdvertisedAddr string
	// ConfDir names Hadoop's XML files, and Settings override them. Addresses
	// and storage directories in the files are ignored, so that a cluster never
	// joins the real one that they describe; in Settings they are an error.
	ConfDir  string
	Settings map[string]string
	// Log receives the servers' entries. The default discards them.
	Log logrus.FieldLogger
}

// Cluster is a running cluster. Its methods are safe for concurrent use.
type Cluster struct {
	dir       *directory
	namenodes []*namenode.Node
	datanodes []*datanode.Node
	addrs     []string // the namenodes'
	http      []httpAddrs
	ports     switchboard

	life     context.Context // ends, with the cause, when the cluster fails or is closed
	end      context.CancelCauseFunc
	watchers sync.WaitGroup
	close    func() error
}

var errClosed = errors.New("closed")

// Start starts a cluster, and returns once a write would succeed. The context
// bounds only the start: the cluster runs until [Cluster.Close].
func Start(ctx context.Context, opts Options) (*Cluster, error) {
	if opts.Log == nil {
		log := logrus.New()
		log.SetOutput(io.Discard)
		log.SetLevel(logrus.PanicLevel)
		opts.Log = log
	}
	dir, err := openDirectory(opts.Dir)
	if err != nil {
		return nil, err
	}
	c := &Cluster{dir: dir}
	c.life, c.end = context.WithCancelCause(context.WithoutCancel(ctx))
	c.close = sync.OnceValue(c.stop)
	if err := c.start(ctx, opts); err != nil {
		return nil, errors.Join(err, c.Close())
	}
	return c, nil
}

func (c *Cluster) start(ctx context.Context, opts Options) error {
	p, err := newPlan(c.dir, opts)
	if err != nil {
		return err
	}
	p.nameHosts(ctx)
	c.ports.mapping = p.outside
	if err := c.startNamenodes(ctx, p, opts.Log); err != nil {
		return err
	}
	for i := range p.datanodes {
		node, err := datanode.Start(ctx, datanode.Options{
			ConfDir:  p.confDir,
			Settings: p.datanodeSettings(i, c.addrs),
			Log:      opts.Log.WithField("node", datanodeName(i)),
			Listen:   c.ports.listen,
			Dial:     c.dial,
		})
		if err != nil {
			return fmt.Errorf("%s: %w", datanodeName(i), err)
		}
		c.datanodes = append(c.datanodes, node)
	}
	for i, node := range c.datanodes {
		if err := node.WaitReady(ctx); err != nil {
			return fmt.Errorf("%s: %w", datanodeName(i), err)
		}
		if err := node.WaitKnown(ctx); err != nil {
			return fmt.Errorf("%s: %w", datanodeName(i), err)
		}
		c.watchers.Go(func() {
			select {
			case <-node.Done():
				if err := node.Err(); err != nil { // or an operator has shut it down
					c.end(fmt.Errorf("%s: %w", datanodeName(i), err))
				}
			case <-c.life.Done():
			}
		})
	}
	return c.writeClientConf(p)
}

func (c *Cluster) startNamenodes(ctx context.Context, p *plan, log logrus.FieldLogger) error {
	for i := range p.rpcAddrs {
		opts := namenode.Options{ConfDir: p.confDir, Settings: p.namenodeSettings(i), Log: log.WithField("node", p.namenodeName(i))}
		opts.Listen, opts.Dial = c.ports.listen, c.ports.dial
		start := c.startFirstNamenode
		if i > 0 {
			start, opts.Beside = namenode.Start, c.namenodes[0]
		}
		node, err := start(ctx, opts)
		if err != nil {
			return err
		}
		c.namenodes, c.addrs = append(c.namenodes, node), append(c.addrs, reachable(node.Addr()))
		c.http = append(c.http, httpAddrs{reachable(node.HTTPAddr()), reachable(node.HTTPSAddr())})
	}
	return nil
}

// reachable puts loopback in place of a wildcard.
func reachable(addr string) string {
	if host, port, err := net.SplitHostPort(addr); err == nil && net.ParseIP(host).IsUnspecified() {
		return net.JoinHostPort("127.0.0.1", port)
	}
	return addr
}

// startFirstNamenode formats the store if both it and the datanodes are new.
// Blocks beside an empty store mean that the user has named the wrong store.
func (c *Cluster) startFirstNamenode(ctx context.Context, opts namenode.Options) (*namenode.Node, error) {
	if c.dir.datanodes == 0 {
		if err := namenode.Format(ctx, opts); errors.Is(err, namenode.ErrFormatted) {
			opts.Log.WithField("dir", c.dir.path).Warn("the store is not new, but the datanodes are: any files in it have their blocks elsewhere")
		} else if err != nil {
			return nil, err
		}
	}
	node, err := namenode.Start(ctx, opts)
	if errors.Is(err, namenode.ErrNotFormatted) {
		return nil, fmt.Errorf("%s holds the datanodes of another store; name that store, or a new directory: %w", c.dir.path, namenode.ErrNotFormatted)
	}
	return node, err
}

// dial connects from the cluster's own address. A namenode sends clients to the
// address that a datanode called from, so that must be where it listens.
func (c *Cluster) dial(ctx context.Context, addr string) (net.Conn, error) {
	host, _, _ := net.SplitHostPort(c.Addr())
	dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(host)}}
	return dialer.DialContext(ctx, "tcp", c.ports.leadsTo(addr))
}

// Addr returns the first namenode's address, as host:port.
func (c *Cluster) Addr() string { return c.addrs[0] }

// Addrs returns every namenode's address.
func (c *Cluster) Addrs() []string { return slices.Clone(c.addrs) }

// ConfDir returns a directory of XML files that point Hadoop's clients at the
// cluster: a value for HADOOP_CONF_DIR. Several namenodes are listed there as the
// nameservice "herdfs".
func (c *Cluster) ConfDir() string { return c.dir.confDir() }

// Done is closed when a server has stopped by itself, or on [Cluster.Close].
func (c *Cluster) Done() <-chan struct{} { return c.life.Done() }

// Err returns why a server stopped by itself, or nil if none has.
func (c *Cluster) Err() error {
	if err := context.Cause(c.life); !errors.Is(err, errClosed) {
		return err
	}
	return nil
}

// Close stops every server and releases the directory, whose contents stay. It
// may be called more than once.
func (c *Cluster) Close() error { return c.close() }

// stop ends the datanodes first, so that none sees a namenode vanish.
func (c *Cluster) stop() error {
	c.end(errClosed)
	c.watchers.Wait()
	var errs []error
	for _, node := range slices.Backward(c.datanodes) {
		errs = append(errs, node.Close())
	}
	for _, node := range slices.Backward(c.namenodes) {
		errs = append(errs, node.Close())
	}
	return errors.Join(append(errs, c.dir.lock.Close())...)
}
