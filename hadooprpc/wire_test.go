package hadooprpc

import (
	"bytes"
	"context"
	"io"
	"strings"
	"testing"
	"testing/synctest"

	"google.golang.org/protobuf/types/known/wrapperspb"

	"herdfs/hadooprpc/internal/ipcpb"
	"herdfs/internal/fair"
)

func TestHeadersMatchGeneratedCode(t *testing.T) {
	h := callHeader{kind: ipcpb.RpcKind_RPC_PROTOCOL_BUFFER, id: callIDSASL, clientID: testClientID, retryCount: 2}
	reply := &ipcpb.RpcResponseHeader{
		CallId: new(uint32(4294967263)), Status: ipcpb.RpcResponseHeader_SUCCESS.Enum(),
		ServerIpcVersionNum: new(uint32(9)), ClientId: testClientID, RetryCount: new(int32(2)),
	}
	check := func(got []byte, want string) {
		t.Helper()
		if string(got) != want {
			t.Errorf("got  %q\nwant %q", got, want)
		}
	}
	check(h.append(nil), delimited(header(callIDSASL)))
	long := strings.Repeat("p", 200)
	check(appendMethodHeader(nil, "m", long, 300), delimited(naming("m", long, 300)))

	success, err := appendSuccess(nil, &h, &text{})
	if err != nil {
		t.Fatal(err)
	}
	check(success, frameOf(reply, &text{}))

	reply.Status, reply.ErrorDetail = ipcpb.RpcResponseHeader_ERROR.Enum(), codeApplication.Enum()
	reply.ExceptionClassName, reply.ErrorMsg = new(IOException), &long
	check(appendFailure(nil, &h, &failure{codeApplication, IOException, long}), frameOf(reply))
}

// FuzzCallHeader holds the hand-written parser to the generated one.
func FuzzCallHeader(f *testing.F) {
	f.Add([]byte(delimited(header(7))))
	f.Add([]byte(delimited(&ipcpb.RpcRequestHeader{CallId: new(int32(callIDPing)), ClientId: []byte{}})))
	f.Add([]byte("\x0b\x18\x02\x22\x00\x32\x00\x4d\x01\x02\x03\x04")) // with unknown fields
	f.Fuzz(func(t *testing.T, b []byte) {
		var want ipcpb.RpcRequestHeader
		if parseBody(b, &want) != nil {
			_, _, _ = parseCallHeader(b) // may be more lenient, but must not panic
			return
		}
		got, _, err := parseCallHeader(b)
		if err != nil || got.kind != want.GetRpcKind() || got.op != want.GetRpcOp() || got.id != want.GetCallId() ||
			got.retryCount != want.GetRetryCount() || !bytes.Equal(got.clientID, want.GetClientId()) {
			t.Errorf("got %+v, %v; want %v", got, err, &want)
		}
	})
}

// FuzzFrames checks that no input harms the server: the connection ends, all
// that it held is given back, and another client is served.
func FuzzFrames(f *testing.F) {
	f.Add([]byte(greeting() + callFrame(1, "echo", "x") + frameOf(header(callIDPing)) + callFrame(2, "strict", "")))
	f.Add([]byte(saslPreamble + saslFrame(ipcpb.RpcSasl_NEGOTIATE) + contextFrame("ann") + callFrame(1, "throw", "")))
	f.Add([]byte(greeting() + length(1<<20) + "abc"))
	f.Add([]byte("GET / HTTP/1.1\r\n"))
	f.Fuzz(func(t *testing.T, input []byte) {
		withRig(t, ServerOptions{}, func(t *testing.T, r *rig) {
			close(r.release)
			if _, err := io.Copy(io.Discard, r.peer().send(string(input)).conn); err != nil {
				t.Fatal(err)
			}
			synctest.Wait()
			if r.held() != 0 || len(r.slots) != 0 {
				t.Errorf("%d bytes and %d slots are still held", r.held(), len(r.slots))
			}
			r.checkServes()
		})
	})
}

// BenchmarkCall counts both ends of a call over loopback, with 32 callers a core.
func BenchmarkCall(b *testing.B) {
	for _, name := range []string{"alone", "connection each", "one connection"} {
		b.Run(name, func(b *testing.B) { benchmarkCall(b, name, ServerOptions{}) })
		b.Run(name+" queued", func(b *testing.B) {
			benchmarkCall(b, name, queueing(b, fair.Options{Window: 64, Places: defaultMaxCalls, Size: defaultMaxCalls}))
		})
	}
}

func benchmarkCall(b *testing.B, name string, opts ServerOptions) {
	addr := newRig(b, opts).serveTCP()
	shared := dialClient(b, addr, nil)
	ctx := context.WithoutCancel(b.Context())
	repeat := func(c *Client, next func() bool) {
		req, resp := wrapperspb.String("/a/path/of/ordinary/length"), &text{}
		for next() {
			if err := c.Call(ctx, "echo", req, resp); err != nil {
				b.Error(err)
				return
			}
		}
	}
	b.ReportAllocs()
	if name == "alone" {
		repeat(shared, b.Loop)
		return
	}
	b.SetParallelism(32)
	b.RunParallel(func(pb *testing.PB) {
		c := shared
		if name == "connection each" {
			c = dialClient(b, addr, nil)
		}
		repeat(c, pb.Next)
	})
}
