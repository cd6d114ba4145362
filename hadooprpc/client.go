package hadooprpc

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"math"
	"net"
	"sync"
	"sync/atomic"

	"google.golang.org/protobuf/proto"

	"herdfs/hadooprpc/internal/ipcpb"
	"herdfs/internal/host"
)

// protocolVersion is the version of every protocol that HDFS has.
const protocolVersion = 1

// ClientOptions configures a [Client].
type ClientOptions struct {
	// User is whom the calls act for. It is required.
	User string
	// Protocol is the name of the protocol, at version 1. It is required.
	Protocol string
	// Dial opens a connection. The default dials TCP.
	Dial func(ctx context.Context, addr string) (net.Conn, error)
}

// Client calls one protocol of one server. It is safe for concurrent use, and
// its calls share a connection.
type Client struct {
	addr   string
	opts   ClientOptions
	id     [clientIDSize]byte
	nextID atomic.Uint32
	spare  sync.Pool // of *pendingCall

	conn    atomic.Pointer[clientConn] // never nil once Dial has returned
	dialing chan struct{}              // holds a token while conn is replaced or closed
	open    context.Context            // ends at Close
	close   context.CancelFunc
}

// Dial connects to the server at a host:port address. ctx bounds only that.
func Dial(ctx context.Context, addr string, opts ClientOptions) (*Client, error) {
	if opts.User == "" || opts.Protocol == "" {
		return nil, errors.New("an RPC client needs a user and a protocol")
	}
	opts.Dial = host.Host{Dial: opts.Dial}.OrReal().Dial
	c := &Client{addr: addr, opts: opts, dialing: make(chan struct{}, 1)}
	_, _ = rand.Read(c.id[:]) // never fails
	conn, err := c.dial(ctx)
	if err != nil {
		return nil, fmt.Errorf("connect to %s: %w", addr, err)
	}
	c.conn.Store(conn)
	c.open, c.close = context.WithCancel(context.Background())
	return c, nil
}

// Call sends req to a method and decodes the answer into resp.
//
// A failure that the server reports is an [*Error]. After any other error,
// ctx's included, the call may or may not have run. Call never resends; if the
// connection has broken, the next call opens another.
func (c *Client) Call(ctx context.Context, method string, req, resp proto.Message) error {
	err := c.call(ctx, method, req, resp)
	if err == nil {
		return nil
	}
	if remote, ok := errors.AsType[*Error](err); ok {
		return remote
	}
	return fmt.Errorf("call %s on %s: %w", method, c.addr, err)
}

func (c *Client) call(ctx context.Context, method string, req, resp proto.Message) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	conn, err := c.connection(ctx)
	if err != nil {
		return err
	}
	call := c.newCall(resp)
	defer c.release(call)

	b, start := beginFrame(call.frame)
	b = c.appendHeader(b, call.id, 0)
	b = appendMethodHeader(b, method, c.opts.Protocol, protocolVersion)
	if call.frame, err = finishFrame(b, start, req); err != nil {
		return fmt.Errorf("encode the request: %w", err)
	}
	return conn.roundTrip(ctx, call)
}

func (c *Client) appendHeader(b []byte, id, retryCount int32) []byte {
	h := callHeader{kind: ipcpb.RpcKind_RPC_PROTOCOL_BUFFER, id: id, clientID: c.id[:], retryCount: retryCount}
	return h.append(b)
}

// connection returns the connection, after replacing it if it has broken.
func (c *Client) connection(ctx context.Context) (*clientConn, error) {
	if conn := c.conn.Load(); !conn.broken.Load() {
		return conn, nil
	}
	if err := acquire(ctx, c.dialing); err != nil {
		return nil, err
	}
	defer func() { <-c.dialing }()
	if c.open.Err() != nil {
		return nil, net.ErrClosed
	}
	old := c.conn.Load()
	if !old.broken.Load() {
		return old, nil
	}
	old.close()

	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(c.open, cancel)()
	conn, err := c.dial(ctx)
	if err != nil {
		return nil, err
	}
	c.conn.Store(conn)
	return conn, nil
}

func (c *Client) dial(ctx context.Context) (*clientConn, error) {
	const serviceClass = 0
	greeting, start := beginFrame(append([]byte(magic), ipcVersion, serviceClass, authNone))
	greeting, err := finishFrame(c.appendHeader(greeting, callIDContext, noRetryCount), start, &ipcpb.IpcConnectionContext{
		UserInfo: &ipcpb.UserInformation{EffectiveUser: &c.opts.User},
		Protocol: &c.opts.Protocol,
	})
	if err != nil {
		return nil, err
	}
	conn, err := c.opts.Dial(ctx, c.addr)
	if err != nil {
		return nil, err
	}
	return newClientConn(conn, greeting), nil
}

// Close fails the calls in flight, and all later ones, with [net.ErrClosed]. It
// waits for the client's goroutines, and always returns nil.
func (c *Client) Close() error {
	c.close()
	c.dialing <- struct{}{}
	defer func() { <-c.dialing }()
	c.conn.Load().close()
	return nil
}

// pendingCall is a call that awaits its reply. Whoever takes it out of its
// connection's table owns resp, and must send on done exactly once.
type pendingCall struct {
	id    int32
	frame []byte
	resp  proto.Message
	done  chan error
}

func (c *Client) newCall(resp proto.Message) *pendingCall {
	call, ok := c.spare.Get().(*pendingCall)
	if !ok {
		call = &pendingCall{done: make(chan error, 1)}
	}
	call.id, call.resp = int32((c.nextID.Add(1)-1)&math.MaxInt32), resp
	return call
}

func (c *Client) release(call *pendingCall) {
	call.frame, call.resp = recycle(call.frame), nil
	c.spare.Put(call)
}
