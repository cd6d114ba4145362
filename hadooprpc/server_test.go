package hadooprpc

import (
	"context"
	"errors"
	"io"
	"math"
	"net"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"herdfs/hadooprpc/internal/ipcpb"
)

func TestCallDescribesCaller(t *testing.T) {
	withRig(t, ServerOptions{}, func(_ *testing.T, r *rig) {
		r.peer().send(greeting(), callFrame(7, "whoami", "")).expect(7, "ann proxy 0123456789abcdef 7 2 pipe")
	})
}

func TestOpenings(t *testing.T) {
	ping := frameOf(header(callIDPing))
	for name, opening := range map[string]string{
		"plain":         greeting(),
		"pings":         preamble + ping + contextFrame("ann") + ping,
		"SIMPLE chosen": saslPreamble + saslFrame(ipcpb.RpcSasl_INITIATE, "SIMPLE") + contextFrame("ann"),
	} {
		t.Run(name, func(t *testing.T) {
			withRig(t, ServerOptions{}, func(_ *testing.T, r *rig) {
				// The first reply is the call's: nothing before it is answered.
				r.peer().send(opening, callFrame(0, "echo", "")).expect(0, "")
			})
		})
	}
}

func TestNegotiateMeansSimple(t *testing.T) {
	withRig(t, ServerOptions{}, func(t *testing.T, r *rig) {
		p := r.peer().send(saslPreamble, saslFrame(ipcpb.RpcSasl_NEGOTIATE))
		var step ipcpb.RpcSasl
		if h := p.reply(&step); h.GetCallId() != 4294967263 || step.State == nil || step.GetState() != ipcpb.RpcSasl_SUCCESS {
			t.Fatalf("got %v, %v", h, &step)
		}
		p.send(contextFrame("ann"), callFrame(0, "echo", "x")).expect(0, "x")
	})
}

func TestInputMaySplitAnywhere(t *testing.T) {
	withRig(t, ServerOptions{}, func(_ *testing.T, r *rig) {
		p := r.peer()
		for _, b := range []byte(greeting() + callFrame(1, "echo", "x")) {
			p.send(string([]byte{b}))
		}
		p.expect(1, "x")
	})
}

func TestRepliesComeOutOfOrder(t *testing.T) {
	withRig(t, ServerOptions{}, func(_ *testing.T, r *rig) {
		p := r.peer().send(greeting(), callFrame(1, "block", "slow"), callFrame(math.MaxInt32, "echo", "quick"))
		p.expect(math.MaxInt32, "quick")
		close(r.release)
		p.expect(1, "slow")
	})
}

func TestFailuresOfOneCall(t *testing.T) {
	for name, test := range map[string]struct {
		frame string
		want  failure
	}{
		"exception":        {callFrame(1, "throw", "draining"), failure{codeApplication, StandbyException, "draining"}},
		"plain error":      {callFrame(1, "fail", "disk full"), failure{codeApplication, IOException, "disk full"}},
		"panic":            {callFrame(1, "panic", ""), failure{codeServer, serverException, "internal error in panic"}},
		"bad response":     {callFrame(1, "incomplete", ""), failure{codeBadResponse, serverException, "method_name"}},
		"missing field":    {callFrame(1, "strict", ""), failure{codeServer, serverException, "method_name"}},
		"unknown method":   {callFrame(1, "nope", ""), failure{codeNoSuchMethod, NoSuchMethodException, `"nope"`}},
		"unknown protocol": {frameOf(header(1), naming("echo", "nope", 1), &text{}), failure{codeNoSuchProtocol, NoSuchProtocolException, `"nope"`}},
		"protocol version": {frameOf(header(1), naming("echo", testProtocol, 2), &text{}), failure{codeProtocolVersion, versionMismatchException, "client = 2"}},
		"no body":          {frameOf(header(1), naming("echo", testProtocol, 1)), failure{codeServer, serverException, "malformed request for echo"}},
	} {
		t.Run(name, func(t *testing.T) {
			withRig(t, ServerOptions{MaxCalls: 1}, func(_ *testing.T, r *rig) {
				p := r.peer().send(greeting(), test.frame)
				p.expectFailure(ipcpb.RpcResponseHeader_ERROR, test.want)
				p.send(callFrame(2, "echo", "next")).expect(2, "next")
			})
		})
	}
}

func TestFailuresOfTheConnection(t *testing.T) {
	altered := func(change func(*ipcpb.RpcRequestHeader)) string {
		h := header(1)
		change(h)
		return greeting() + frameOf(h, naming("echo", testProtocol, 1), &text{})
	}
	badHeader := func(message string) failure { return failure{fatalBadHeader, serverException, message} }
	badRequest := func(message string) failure { return failure{fatalBadRequest, serverException, message} }
	denied := func(message string) failure { return failure{fatalUnauthorised, accessControlException, message} }
	for name, test := range map[string]struct {
		input string
		want  failure
	}{
		"not IPC":         {"SSH-2.0", failure{fatalVersion, versionMismatchException, `"SSH-"`}},
		"newer version":   {"hrpc\x0a\x00\x00", failure{fatalVersion, versionMismatchException, "client version 10"}},
		"unknown auth":    {"hrpc\x09\x00\x50", badHeader("authentication protocol 80")},
		"oversized":       {greeting() + length(1001), badHeader("1001 bytes is outside the range 1 to 1000")},
		"negative length": {greeting() + length(-1), badHeader("-1 bytes")},
		"empty frame":     {greeting() + length(0), badHeader("0 bytes")},
		"garbage":         {greeting() + framed("\x7fabc"), badHeader("malformed request header")},
		"no call id":      {altered(func(h *ipcpb.RpcRequestHeader) { h.CallId = nil }), badHeader("required field")},
		"long client id":  {altered(func(h *ipcpb.RpcRequestHeader) { h.ClientId = make([]byte, 200) }), badHeader("200 bytes")},
		"continuation": {
			altered(func(h *ipcpb.RpcRequestHeader) { h.RpcOp = ipcpb.RpcRequestHeader_RPC_CONTINUATION_PACKET.Enum() }),
			badHeader("RPC_CONTINUATION_PACKET"),
		},
		"writable": {
			altered(func(h *ipcpb.RpcRequestHeader) { h.RpcKind = ipcpb.RpcKind_RPC_WRITABLE.Enum() }),
			failure{fatalSerialisation, serverException, "RPC_WRITABLE"},
		},
		"no method":        {greeting() + frameOf(header(1)), badRequest("method header")},
		"unknown control":  {greeting() + frameOf(header(-9)), badHeader("control call -9")},
		"no context":       {preamble + callFrame(1, "echo", ""), badHeader("before the connection context")},
		"two contexts":     {greeting() + contextFrame("root"), badHeader("second connection context")},
		"empty context":    {preamble + frameOf(header(callIDContext)), badRequest("connection context")},
		"no user":          {preamble + contextFrame(""), denied("no user")},
		"SASL skipped":     {saslPreamble + contextFrame("ann"), badHeader("before the SASL exchange")},
		"SASL unannounced": {preamble + saslFrame(ipcpb.RpcSasl_NEGOTIATE), badHeader("outside a SASL exchange")},
		"SASL empty":       {saslPreamble + frameOf(header(callIDSASL)), badRequest("SASL message")},
		"SASL out of turn": {saslPreamble + saslFrame(ipcpb.RpcSasl_WRAP), denied("WRAP")},
		"Kerberos":         {saslPreamble + saslFrame(ipcpb.RpcSasl_INITIATE, "KERBEROS"), denied(`"KERBEROS" authentication`)},
	} {
		t.Run(name, func(t *testing.T) {
			withRig(t, ServerOptions{MaxFrame: 1000}, func(_ *testing.T, r *rig) {
				p := r.peer().send(test.input)
				p.expectFailure(ipcpb.RpcResponseHeader_FATAL, test.want)
				p.expectClosed()
				r.checkLogged("refused")
				r.checkServes()
			})
		})
	}
}

func TestOtherSpeakersAreToldWhy(t *testing.T) {
	for input, want := range map[string]string{
		"GET / HTTP/1.1\r\n\r\n": httpRefusal,
		"hrpc\x04\x50": length(-1) + length(-1) + framed(versionMismatchException) +
			framed("Server IPC version 9 cannot communicate with client version 4"),
	} {
		withRig(t, ServerOptions{}, func(t *testing.T, r *rig) {
			if got, err := io.ReadAll(r.peer().send(input).conn); string(got) != want || err != nil {
				t.Errorf("%q was answered with %q, %v; want %q", input, got, err, want)
			}
		})
	}
}

func TestHalfClosedClientIsAnswered(t *testing.T) {
	r := newRig(t, ServerOptions{})
	conn, err := net.Dial("tcp", r.serveTCP())
	p := newPeer(t, conn, err).send(greeting(), callFrame(1, "block", "late"))
	p.sender.Wait()
	if err := conn.(*net.TCPConn).CloseWrite(); err != nil {
		t.Fatal(err)
	}
	r.release <- struct{}{}
	p.expect(1, "late")
	p.expectClosed()
}

func TestRefusalSurvivesUnreadInput(t *testing.T) {
	conn, err := net.Dial("tcp", newRig(t, ServerOptions{MaxFrame: 1000}).serveTCP())
	p := newPeer(t, conn, err).send(greeting(), callFrame(1, "echo", strings.Repeat("x", 4*readBufferSize)))
	p.expectFailure(ipcpb.RpcResponseHeader_FATAL, failure{fatalBadHeader, serverException, "outside the range"})
	p.expectClosed()
}

func TestShutdownAnswersStartedCalls(t *testing.T) {
	withRig(t, ServerOptions{}, func(t *testing.T, r *rig) {
		busy := r.peer().send(greeting(), callFrame(1, "block", "done"))
		idle := r.peer().send(greeting())
		partial := r.peer().send(greeting(), length(100))
		synctest.Wait()

		start := time.Now()
		stopped := make(chan error, 1)
		go func() { stopped <- r.Shutdown(t.Context()) }()
		idle.expectClosed()
		partial.expectClosed()
		busy.send(callFrame(2, "echo", "too late"))
		synctest.Wait()
		if len(stopped) != 0 {
			t.Fatal("Shutdown returned with a call in flight")
		}
		close(r.release)
		busy.expect(1, "done")
		busy.expectClosed()
		if err := <-stopped; err != nil || time.Since(start) != 0 {
			t.Errorf("Shutdown = %v after %v; want nil without any timeout", err, time.Since(start))
		}
	})
}

func TestShutdownGivesUp(t *testing.T) {
	withRig(t, ServerOptions{}, func(t *testing.T, r *rig) {
		r.peer().send(greeting(), callFrame(1, "block", ""))
		synctest.Wait()
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		if err := r.Shutdown(ctx); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("Shutdown = %v", err)
		}
		if err := r.Shutdown(t.Context()); err != nil {
			t.Errorf("waiting for the cancelled handler: %v", err)
		}
	})
}

// failingListener fails each Accept with its next error.
type failingListener struct {
	errs   []error
	closed bool
}

func (l *failingListener) Accept() (net.Conn, error) {
	err := l.errs[0]
	l.errs = l.errs[1:]
	return nil, err
}

func (l *failingListener) Close() error   { l.closed = true; return nil }
func (l *failingListener) Addr() net.Addr { return &net.UnixAddr{Name: "failing"} }

func TestServeOutlastsOnlyShortages(t *testing.T) {
	withRig(t, ServerOptions{}, func(t *testing.T, r *rig) {
		l := &failingListener{errs: []error{syscall.EMFILE, syscall.EINVAL}}
		if err := r.Serve(l); !errors.Is(err, syscall.EINVAL) || !l.closed {
			t.Errorf("Serve = %v, listener closed %v", err, l.closed)
		}
		r.checkLogged("cannot accept")
	})
}

func TestServeAfterShutdown(t *testing.T) {
	s, l := NewServer(ServerOptions{}), &failingListener{}
	if err := errors.Join(s.Shutdown(t.Context()), s.Serve(l)); err != nil || !l.closed {
		t.Errorf("got %v, listener closed %v", err, l.closed)
	}
}
