package hadooprpc

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	logtest "github.com/sirupsen/logrus/hooks/test"
	"go.uber.org/goleak"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"herdfs/hadooprpc/internal/ipcpb"
	"herdfs/internal/bubble"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	testProtocol = "test.Protocol"
	preamble     = "hrpc\x09\x00\x00"
	saslPreamble = "hrpc\x09\x00\xdf"
)

var testClientID = []byte("0123456789abcdef")

type text = wrapperspb.StringValue

// rig is a server with a few methods, reached through pipes. A pipe has no
// buffer, so a write that ends shows that the other side has read it.
type rig struct {
	*Server
	t       testing.TB
	logs    *logtest.Hook
	release chan struct{} // lets "block" calls end: one for a send, all for a close
	blocked atomic.Int32  // "block" calls that have begun
	writes  atomic.Int32  // by the server
	pipes   chan net.Conn
	closed  chan struct{}
}

func newRig(t testing.TB, opts ServerOptions) *rig {
	r := &rig{t: t, release: make(chan struct{}), pipes: make(chan net.Conn), closed: make(chan struct{})}
	opts.Log, r.logs = logtest.NewNullLogger()
	r.Server = NewServer(opts)
	p := r.Protocol(testProtocol, 1)
	Handle(p, "echo", func(_ context.Context, _ *Call, req *text) (*text, error) { return req, nil })
	Handle(p, "whoami", func(_ context.Context, c *Call, _ *text) (*text, error) {
		return wrapperspb.String(fmt.Sprintf("%s %s %s %d %d %s", c.User, c.RealUser, c.ClientID, c.ID, c.RetryCount, c.RemoteAddr)), nil
	})
	Handle(p, "proof", func(_ context.Context, c *Call, _ *text) (*text, error) {
		return wrapperspb.String(fmt.Sprintf("%v user=%q real=%q principal=%q token=%q", c.Auth, c.User, c.RealUser, c.Principal, c.TokenID)), nil
	})
	Handle(p, "where", func(_ context.Context, c *Call, _ *text) (*text, error) {
		return wrapperspb.String(c.LocalAddr.String()), nil
	})
	Handle(p, "attributes", func(_ context.Context, c *Call, _ *text) (*text, error) {
		return wrapperspb.String(fmt.Sprint(c.Attributes)), nil
	})
	Handle(p, "block", func(ctx context.Context, _ *Call, req *text) (*text, error) {
		r.blocked.Add(1)
		select {
		case <-r.release:
			return req, nil
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	})
	for _, name := range []string{"vital", "exempt"} {
		Handle(p, name, func(_ context.Context, _ *Call, req *text) (*text, error) { return req, nil })
	}
	Handle(p, "throw", func(_ context.Context, _ *Call, req *text) (*text, error) {
		return nil, fmt.Errorf("wrapped: %w", &Error{Class: StandbyException, Message: req.GetValue()})
	})
	Handle(p, "fail", func(_ context.Context, _ *Call, req *text) (*text, error) { return nil, errors.New(req.GetValue()) })
	Handle(p, "panic", func(context.Context, *Call, *text) (*text, error) { panic("on purpose") })
	Handle(p, "incomplete", func(context.Context, *Call, *text) (*ipcpb.RequestHeader, error) { return &ipcpb.RequestHeader{}, nil })
	Handle(p, "list", func(context.Context, *Call, *ipcpb.RpcSasl) (*text, error) {
		<-r.release
		return &text{}, nil
	})
	Handle(p, "strict", func(context.Context, *Call, *ipcpb.RequestHeader) (*text, error) { return &text{}, nil })
	r.serve(r)
	return r
}

// serve serves l until the test ends.
func (r *rig) serve(l net.Listener) {
	served := make(chan error, 1)
	go func() { served <- r.Serve(l) }()
	r.t.Cleanup(func() {
		r.abort()
		if err := errors.Join(r.Shutdown(context.WithoutCancel(r.t.Context())), <-served); err != nil {
			r.t.Error(err)
		}
	})
}

// serveTCP returns a loopback address of the server.
func (r *rig) serveTCP() string {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		r.t.Fatal(err)
	}
	r.serve(l)
	return l.Addr().String()
}

// withRig runs a test on a fake clock.
func withRig(t *testing.T, opts ServerOptions, test func(*testing.T, *rig)) {
	bubble.Test(t, func(t *testing.T) { test(t, newRig(t, opts)) })
}

func (r *rig) Accept() (net.Conn, error) {
	select {
	case conn := <-r.pipes:
		return conn, nil
	case <-r.closed:
		return nil, net.ErrClosed
	}
}

func (r *rig) Close() error   { close(r.closed); return nil }
func (r *rig) Addr() net.Addr { return &net.UnixAddr{Name: "rig"} }

type countedConn struct {
	net.Conn
	writes *atomic.Int32
}

func (c countedConn) Write(b []byte) (int, error) {
	c.writes.Add(1)
	return c.Conn.Write(b)
}

func (r *rig) dial(context.Context, string) (net.Conn, error) {
	near, far := net.Pipe()
	select {
	case r.pipes <- countedConn{far, &r.writes}:
		return near, nil
	case <-r.closed:
		return nil, errors.New("connection refused")
	}
}

func (r *rig) client() *Client {
	return dialClient(r.t, "rig", r.dial)
}

func dialClient(t testing.TB, addr string, dial func(context.Context, string) (net.Conn, error)) *Client {
	c, err := Dial(t.Context(), addr, ClientOptions{User: "ann", Protocol: testProtocol, Dial: dial})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { c.Close() })
	return c
}

// checkServes fails the test unless a new client gets an answer.
func (r *rig) checkServes() {
	r.t.Helper()
	checkEcho(r.t, r.client(), "still here")
}

func (r *rig) checkLogged(message string) {
	r.t.Helper()
	for _, entry := range r.logs.AllEntries() {
		if strings.Contains(entry.Message, message) {
			return
		}
	}
	r.t.Errorf("nothing in the log says %q", message)
}

func checkEcho(t testing.TB, c *Client, value string) {
	t.Helper()
	var resp text
	if err := c.Call(t.Context(), "echo", wrapperspb.String(value), &resp); err != nil || resp.GetValue() != value {
		t.Errorf("echo of %.40q = %.40q, %v", value, resp.GetValue(), err)
	}
}

// peer speaks the protocol byte by byte, with the generated code for headers.
type peer struct {
	t      testing.TB
	conn   net.Conn
	sender sync.WaitGroup
}

func newPeer(t testing.TB, conn net.Conn, err error) *peer {
	if err != nil {
		t.Fatal(err)
	}
	p := &peer{t: t, conn: conn}
	t.Cleanup(func() {
		_ = conn.Close()
		p.sender.Wait()
	})
	return p
}

func (r *rig) peer() *peer {
	conn, err := r.dial(r.t.Context(), "")
	return newPeer(r.t, conn, err)
}

// send writes in the background, after what was sent before. The server may
// close before it has read everything.
func (p *peer) send(parts ...string) *peer {
	p.sender.Wait()
	p.sender.Go(func() { _, _ = io.WriteString(p.conn, strings.Join(parts, "")) })
	return p
}

// reply reads a frame, and checks that it has a body if and only if it should.
func (p *peer) reply(body proto.Message) *ipcpb.RpcResponseHeader {
	p.t.Helper()
	var size uint32
	if err := binary.Read(p.conn, binary.BigEndian, &size); err != nil {
		p.t.Fatalf("no reply: %v", err)
	}
	rest := make([]byte, size)
	if _, err := io.ReadFull(p.conn, rest); err != nil {
		p.t.Fatal(err)
	}
	consume := func(m proto.Message) {
		b, n := protowire.ConsumeBytes(rest)
		if err := errors.Join(protowire.ParseError(n), proto.Unmarshal(b, m)); err != nil {
			p.t.Fatal(err)
		}
		rest = rest[n:]
	}
	var header ipcpb.RpcResponseHeader
	consume(&header)
	if header.GetStatus() == ipcpb.RpcResponseHeader_SUCCESS {
		consume(body)
	}
	if len(rest) != 0 {
		p.t.Fatalf("%d bytes left over in the reply", len(rest))
	}
	return &header
}

func (p *peer) expect(id int32, value string) {
	p.t.Helper()
	var body text
	if h := p.reply(&body); int32(h.GetCallId()) != id || h.GetStatus() != ipcpb.RpcResponseHeader_SUCCESS || body.GetValue() != value {
		p.t.Fatalf("got %v with %.80q, want call %d to succeed with %.80q", h, body.GetValue(), id, value)
	}
}

func (p *peer) expectFailure(status ipcpb.RpcResponseHeader_RpcStatus, want failure) {
	p.t.Helper()
	h := p.reply(&text{})
	if h.GetStatus() != status || h.GetErrorDetail() != want.code || h.GetExceptionClassName() != want.class || !strings.Contains(h.GetErrorMsg(), want.message) {
		p.t.Fatalf("got %v, want %v %+v", h, status, want)
	}
}

func (p *peer) expectClosed() {
	p.t.Helper()
	if rest, err := io.ReadAll(p.conn); len(rest) != 0 || err != nil {
		p.t.Fatalf("got %.80q, %v; want the end of the stream", rest, err)
	}
}

func delimited(messages ...proto.Message) string {
	var b []byte
	for _, m := range messages {
		encoded, err := proto.MarshalOptions{AllowPartial: true}.Marshal(m)
		if err != nil {
			panic(err)
		}
		b = protowire.AppendBytes(b, encoded)
	}
	return string(b)
}

func length(n int) string { return string(binary.BigEndian.AppendUint32(nil, uint32(n))) }

func framed(payload string) string { return length(len(payload)) + payload }

func frameOf(messages ...proto.Message) string { return framed(delimited(messages...)) }

func header(id int32) *ipcpb.RpcRequestHeader {
	return &ipcpb.RpcRequestHeader{
		RpcKind:    ipcpb.RpcKind_RPC_PROTOCOL_BUFFER.Enum(),
		RpcOp:      ipcpb.RpcRequestHeader_RPC_FINAL_PACKET.Enum(),
		CallId:     &id,
		ClientId:   testClientID,
		RetryCount: new(int32(2)),
	}
}

func naming(method, protocol string, version uint64) *ipcpb.RequestHeader {
	return &ipcpb.RequestHeader{MethodName: &method, DeclaringClassProtocolName: &protocol, ClientProtocolVersion: &version}
}

func callFrame(id int32, method, value string) string {
	return frameOf(header(id), naming(method, testProtocol, 1), wrapperspb.String(value))
}

func saslFrame(state ipcpb.RpcSasl_SaslState, methods ...string) string {
	step := &ipcpb.RpcSasl{State: &state}
	for _, method := range methods {
		step.Auths = append(step.Auths, &ipcpb.RpcSasl_SaslAuth{Method: &method, Mechanism: new("")})
	}
	return frameOf(&ipcpb.RpcRequestHeader{CallId: new(int32(callIDSASL)), ClientId: []byte{}}, step)
}

func contextFrame(user string) string {
	return frameOf(header(callIDContext), &ipcpb.IpcConnectionContext{
		UserInfo: &ipcpb.UserInformation{EffectiveUser: &user, RealUser: new("proxy")},
		Protocol: new("another.Protocol"),
	})
}

func greeting() string { return preamble + contextFrame("ann") }

// replay is a connection that has fixed input, and discards its output.
type replay struct {
	net.Conn
	in io.Reader
}

func (r replay) dial(context.Context, string) (net.Conn, error) { return r, nil }

func (r replay) Read(b []byte) (int, error)     { return r.in.Read(b) }
func (replay) Write(b []byte) (int, error)      { return len(b), nil }
func (replay) Close() error                     { return nil }
func (replay) SetReadDeadline(time.Time) error  { return nil }
func (replay) SetWriteDeadline(time.Time) error { return nil }
