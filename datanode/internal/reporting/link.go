package reporting

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"math"
	"net"
	"slices"
	"strconv"
	"time"

	"google.golang.org/protobuf/proto"

	"herdfs/hadooprpc"
	"herdfs/internal/hdfspb"
	"herdfs/internal/rpcauth"
	"herdfs/internal/version"
)

const (
	callTimeout = time.Minute
	// A namenode may work through millions of replicas before it answers.
	fullReportTimeout = 10 * time.Minute
)

// finalExceptions are those by which a namenode turns a datanode away for good.
var finalExceptions = []string{
	"org.apache.hadoop.hdfs.protocol.UnregisteredNodeException",
	"org.apache.hadoop.hdfs.server.protocol.DisallowedDatanodeException",
	"org.apache.hadoop.hdfs.server.common.IncorrectVersionException",
}

// finalError marks a failure that trying again cannot cure.
type finalError struct{ error }

func (e finalError) Unwrap() error { return e.error }

// refusedForGood reports whether a namenode has answered a call with an exception
// that neither patience nor a failover would cure.
func refusedForGood(err error) bool {
	remote, answered := errors.AsType[*hadooprpc.Error](err)
	return answered && !rpcauth.Failed(err) && remote.Class != hadooprpc.StandbyException && remote.Class != hadooprpc.RetriableException
}

// link is a connection to a namenode, made when it is needed.
type link struct {
	addr   string
	opts   *Options
	client *hadooprpc.Client
	// lost gets a value when the client's connection ends. It is nil without a client.
	lost chan struct{}
	// last names the latest call. The count goes on from one connection to the next, so that
	// a namenode can tell a report that has been overtaken.
	last hadooprpc.Identity
}

func (l *link) nextCall() hadooprpc.Identity {
	if l.last == (hadooprpc.Identity{}) {
		_, _ = rand.Read(l.last.ClientID[:]) // never fails
	}
	l.last.ID = (l.last.ID + 1) & math.MaxInt32
	return l.last
}

// A watchedConn tells of its closing, by which an RPC client answers a failed read.
type watchedConn struct {
	net.Conn
	closed chan<- struct{}
}

func (c watchedConn) Close() error {
	select {
	case c.closed <- struct{}{}:
	default:
	}
	return c.Conn.Close()
}

func (l *link) connect(ctx context.Context) (err error) {
	lost := make(chan struct{}, 1)
	dial := func(ctx context.Context, addr string) (net.Conn, error) {
		conn, err := l.opts.Host.Dial(ctx, addr)
		if err != nil {
			return nil, err
		}
		return watchedConn{conn, lost}, nil
	}
	options := l.opts.Caller.Namenode(hdfspb.DatanodeProtocol)
	options.Dial, options.Attributes = dial, map[string]string{
		hdfspb.AttributeZone: l.opts.Zone, hdfspb.AttributeIP: l.opts.AdvertisedIP, hdfspb.AttributeRelease: version.Read().Release,
		hdfspb.AttributeEncrypts: strconv.FormatBool(l.opts.Encrypts),
	}
	if l.client, err = hadooprpc.Dial(ctx, l.addr, options); err == nil {
		l.lost = lost
	}
	return err
}

func (l *link) call(ctx context.Context, timeout time.Duration, method string, req, resp proto.Message) (err error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	if l.client == nil {
		if err := l.connect(ctx); err != nil {
			return err
		}
	}
	if err = l.client.CallAs(ctx, l.nextCall(), method, req, resp); err == nil {
		return nil
	}
	err = fmt.Errorf("%s: %w", method, err)
	remote, ok := errors.AsType[*hadooprpc.Error](err)
	if !ok {
		l.close() // after a timeout the connection may be dead without knowing it
	} else if slices.Contains(finalExceptions, remote.Class) {
		return finalError{err}
	}
	return err
}

func (l *link) close() {
	if l.client != nil {
		l.client.Close()
		l.client, l.lost = nil, nil
	}
}
