package hadooprpc

import (
	"context"
	"strings"
	"testing"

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
