package hadooprpc

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"herdfs/hadooprpc/internal/ipcpb"
	"herdfs/internal/bubble"
	"herdfs/internal/fuzzing"
	"herdfs/internal/rpcauth"
	"herdfs/internal/sasl"
	"herdfs/internal/sasl/digest"
)

func FuzzRPC(f *testing.F) { fuzzing.Run(f, parsers()) }

func TestLengthsThatLie(t *testing.T) { fuzzing.Lie(t, parsers()) }

func parsers() []fuzzing.Parser {
	const overhead = 512 << 10 // a server, and two connections
	purposeful := header(3)
	purposeful.ProtoReflect().SetUnknown(appendBytesField(nil, 7, appendBytesField(appendBytesField(nil, 1, "why"), 2, "signed")))
	attributed := &ipcpb.IpcConnectionContext{UserInfo: &ipcpb.UserInformation{EffectiveUser: new("ann")}}
	_ = attach(attributed, map[string]string{"zone": "a"}) // they fit
	call := contextFrame("ann") + callFrame(1, "echo", "x")
	negotiate := saslPreamble + saslFrame(ipcpb.RpcSasl_NEGOTIATE)

	choose := func(auth Auth, token string) string {
		return frameOf(header(callIDSASL), initiation(&ipcpb.RpcSasl_SaslAuth{Method: new(auth.String()), Mechanism: new(auth.mechanism())}, []byte(token)))
	}
	success := func(id int32) *ipcpb.RpcResponseHeader {
		return &ipcpb.RpcResponseHeader{CallId: new(uint32(id)), Status: ipcpb.RpcResponseHeader_SUCCESS.Enum()}
	}
	offers := frameOf(success(callIDSASL), &ipcpb.RpcSasl{State: ipcpb.RpcSasl_NEGOTIATE.Enum(), Auths: []*ipcpb.RpcSasl_SaslAuth{{
		Method: new(AuthToken.String()), Mechanism: new(digest.Mechanism), ServerId: new(tokenHost),
		Challenge: []byte(`realm="default",nonce="n",qop="auth-conf",cipher="rc4",algorithm=md5-sess`),
	}}})
	refusal := string(appendFailure(nil, &callHeader{}, &failure{codeApplication, IOException, "no"}))

	return []fuzzing.Parser{
		{Name: "headers", Try: tryHeaders, Seeds: fuzzing.Seeds(
			delimited(header(7)), delimited(naming("echo", testProtocol, 1)), refusal[lengthSize:],
			"\x0b\x18\x02\x22\x00\x32\x00\x4d\x01\x02\x03\x04", // with unknown fields
		)},
		{Name: "open server", Try: tryOpenServer, Overhead: overhead, Seeds: fuzzing.Seeds(
			preamble+call,
			preamble+frameOf(header(callIDContext), attributed)+frameOf(header(callIDPing))+callFrame(2, "strict", "")+
				frameOf(purposeful, naming("attributes", testProtocol, 1), &text{}),
			negotiate+contextFrame("ann")+callFrame(1, "throw", ""),
			saslPreamble+choose(AuthSimple, "")+call,
			greeting()+callFrame(1, "echo", strings.Repeat("x", readBufferSize)),
			"GET / HTTP/1.1\r\n",
		)},
		{Name: "secure server", Try: trySecureServer, Overhead: overhead, Seeds: fuzzing.Seeds(
			negotiate+choose(AuthToken, `username="YW5u",nonce="n"`),
			saslPreamble+choose(AuthToken, "")+frameOf(header(callIDSASL), saslMessage(ipcpb.RpcSasl_RESPONSE, []byte("nc=1")))+call,
			negotiate+choose(AuthKerberos, "ticket")+call,
		)},
		{Name: "wrapped requests", Try: tryWrapped, Overhead: overhead, Seeds: fuzzing.Seeds(
			"\x40"+call, "\x03"+call+callFrame(2, "fail", "y"), "\x00"+call,
			"\xff"+contextFrame("ann")+callFrame(1, "echo", strings.Repeat("x", readBufferSize)),
		)},
		{Name: "replies", Try: tryReplies, Seeds: fuzzing.Seeds(frameOf(success(0), wrapperspb.String("x")), refusal)},
		{Name: "impostor", Try: tryImpostor, Seeds: fuzzing.Seeds(
			offers+frameOf(success(callIDSASL), saslMessage(ipcpb.RpcSasl_SUCCESS, []byte("rspauth=0"))), refusal,
		)},
	}
}

// tryHeaders holds the hand-written parsers to the generated ones. They may be more lenient.
func tryHeaders(t *testing.T, b []byte) {
	var call ipcpb.RpcRequestHeader
	if got, _, err := parseCallHeader(b); parseBody(b, &call) == nil && (err != nil || got.kind != call.GetRpcKind() || got.op != call.GetRpcOp() ||
		got.id != call.GetCallId() || got.retryCount != call.GetRetryCount() || !bytes.Equal(got.clientID, call.GetClientId())) {
		t.Errorf("got %+v, %v; want %v", got, err, &call)
	}
	var method ipcpb.RequestHeader
	if got, _, err := parseMethodHeader(b); parseBody(b, &method) == nil && (err != nil || string(got.method) != method.GetMethodName() ||
		string(got.protocol) != method.GetDeclaringClassProtocolName() || got.version != method.GetClientProtocolVersion()) {
		t.Errorf("got %+v, %v; want %v", got, err, &method)
	}
	var reply ipcpb.RpcResponseHeader
	if got, _, err := parseReplyHeader(b); parseBody(b, &reply) == nil && (err != nil || got.id != int32(reply.GetCallId()) || got.status != reply.GetStatus() ||
		string(got.class) != reply.GetExceptionClassName() || string(got.message) != reply.GetErrorMsg() || !bytes.Equal(got.clientID, reply.GetClientId())) {
		t.Errorf("got %+v, %v; want %v", got, err, &reply)
	}
}

// survive checks that a server is none the worse for a visit: nothing has panicked but on
// purpose, and all that the connection held has been given back.
func survive(t *testing.T, security *rpcauth.Server, visit func(*testing.T, *rig)) {
	withRig(t, ServerOptions{Security: security}, func(t *testing.T, r *rig) {
		close(r.release)
		visit(t, r)
		if r.checkBudgetsWhole(); len(r.slots) != 0 {
			t.Errorf("%d slots are still held", len(r.slots))
		}
		for _, entry := range r.logs.AllEntries() {
			if strings.Contains(entry.Message, "panic") && !strings.Contains(fmt.Sprint(entry.Data), "on purpose") {
				t.Errorf("%s: %v", entry.Message, entry.Data)
			}
		}
	})
}

// rest returns all that the server says before it closes.
func (p *peer) rest() []byte {
	said, err := io.ReadAll(p.conn)
	if err != nil {
		p.t.Fatal(err)
	}
	return said
}

// eachReply checks that a stream is whole replies, whose failures say why, and shows visit each.
func eachReply(t *testing.T, stream []byte, visit func(h *ipcpb.RpcResponseHeader, frame []byte)) {
	for len(stream) > 0 {
		size, err := frameSize(stream, len(stream)-lengthSize)
		if err != nil {
			t.Fatal(err)
		}
		frame, h := stream[lengthSize:][:size], new(ipcpb.RpcResponseHeader)
		if err := parseBody(frame, h); err != nil {
			t.Fatalf("the reply %q: %v", frame, err)
		}
		if _, n := protowire.ConsumeBytes(frame); (n < size) != succeeded(h) || !succeeded(h) && h.GetExceptionClassName() == "" {
			t.Errorf("a reply of %d bytes has the header %v", size, h)
		}
		visit(h, frame)
		stream = stream[lengthSize+size:]
	}
}

func succeeded(h *ipcpb.RpcResponseHeader) bool {
	return h.GetStatus() == ipcpb.RpcResponseHeader_SUCCESS
}

// speaksIPC is false of a peer that may be refused in a protocol of its own.
func speaksIPC(input []byte) bool { return bytes.HasPrefix(input, []byte(preamble[:len(magic)+1])) }

func tryOpenServer(t *testing.T, input []byte) {
	survive(t, nil, func(t *testing.T, r *rig) {
		if said := r.peer().send(string(input)).rest(); speaksIPC(input) {
			eachReply(t, said, func(*ipcpb.RpcResponseHeader, []byte) {})
		}
		r.checkServes()
	})
}

// noTicket is a Kerberos that believes nobody. Package kerberos fuzzes the real one.
type noTicket struct{ rpcauth.Accepted }

func (noTicket) Step([]byte) ([]byte, bool, error) { return nil, false, errors.New("not a ticket") }

// trySecureServer is a stranger, who cannot know the challenge, and so must have no call run.
func trySecureServer(t *testing.T, input []byte) {
	security := tokenSecurity(everyQOP...)
	security.Kerberos.Accept = func([]sasl.QOP) rpcauth.Accepted { return noTicket{} }
	survive(t, security, func(t *testing.T, r *rig) {
		if said := r.peer().send(string(input)).rest(); speaksIPC(input) {
			eachReply(t, said, func(h *ipcpb.RpcResponseHeader, _ []byte) {
				if succeeded(h) && int32(h.GetCallId()) != callIDSASL || h.GetStatus() == ipcpb.RpcResponseHeader_ERROR {
					t.Errorf("a stranger got %v", h)
				}
			})
		}
	})
}

// tryWrapped logs in, and sends its input in sound tokens. The first byte is how much goes in
// each, or 0 for none: then no call may run.
func tryWrapped(t *testing.T, input []byte) {
	if len(input) == 0 {
		return
	}
	size, stream := int(input[0])*8, input[1:]
	survive(t, tokenSecurity(sasl.Integrity), func(t *testing.T, r *rig) {
		p, frames := r.tokenPeer(sasl.Integrity), []string{string(stream)}
		if size > 0 {
			frames = nil
			for part := range slices.Chunk(stream, size) {
				frames = append(frames, p.wrapped(string(part)))
			}
		}
		eachReply(t, p.send(frames...).rest(), func(_ *ipcpb.RpcResponseHeader, frame []byte) {
			token, wrapped := replies.wrapped(frame)
			message, err := p.layer.Unwrap(token)
			if !wrapped || err != nil {
				t.Fatalf("the reply %q is not protected: %v", frame, err)
			}
			eachReply(t, message, func(h *ipcpb.RpcResponseHeader, _ []byte) {
				if size == 0 && h.GetStatus() != ipcpb.RpcResponseHeader_FATAL {
					t.Errorf("an unprotected request got %v", h)
				}
			})
		})
	})
}

// tryReplies has a server say its input to a client's first call, and hang up. That must end the call.
func tryReplies(t *testing.T, input []byte) {
	bubble.Test(t, func(t *testing.T) {
		near, far := net.Pipe()
		var server sync.WaitGroup
		defer server.Wait()
		server.Go(func() { _, _ = io.Copy(io.Discard, far) })
		server.Go(func() {
			time.Sleep(time.Second) // until the call waits
			_, _ = far.Write(input)
			_ = far.Close()
		})
		c := dialClient(t, "rig", func(context.Context, string) (net.Conn, error) { return near, nil })
		var resp text
		if err := c.Call(t.Context(), "echo", &text{}, &resp); err == nil && !bytes.Contains(input, []byte(resp.GetValue())) {
			t.Errorf("nobody said %q", resp.GetValue())
		}
	})
}

// tryImpostor is a server that lacks the token's password, and so must not be trusted.
func tryImpostor(t *testing.T, input []byte) {
	c, err := Dial(t.Context(), "rig", ClientOptions{
		User: "ann", Protocol: testProtocol, Credentials: holding("ann", tokenPassword, everyQOP...),
		Dial: func(context.Context, string) (net.Conn, error) { return fuzzing.Conn(input), nil },
	})
	if err == nil {
		c.Close()
		t.Error("the client trusts it")
	}
}
