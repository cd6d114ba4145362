package client_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"io/fs"
	"math/rand/v2"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"

	"go.uber.org/goleak"
	"google.golang.org/protobuf/types/known/emptypb"

	"herdfs/client"
	"herdfs/devcluster"
	"herdfs/hadooprpc"
	"herdfs/internal/config"
	"herdfs/internal/hdfspb"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// blockSize is that of every cluster here: two packets, and more than a small file.
const blockSize = 256 << 10

func settings() map[string]string {
	return map[string]string{
		"dfs.blocksize": "256k", "dfs.namenode.fs-limits.min-block-size": "0", "dfs.ls.limit": "3",
		"dfs.heartbeat.interval": "50ms", "dfs.datanode.scan.period.hours": "-1",
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// result is the outcome of a call that is to succeed.
type result[T any] struct {
	value T
	err   error
}

func try[T any](value T, err error) result[T] { return result[T]{value, err} }

func (r result[T]) must(t *testing.T) T {
	t.Helper()
	must(t, r.err)
	return r.value
}

func errorOf[T any](_ T, err error) error { return err }

func want[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func wantError(t *testing.T, what string, got, want error) {
	t.Helper()
	if _, ok := errors.AsType[*fs.PathError](got); !ok || !errors.Is(got, want) {
		t.Errorf("%s: got %v, want a path error of %v", what, got, want)
	}
}

func wantBytes(t *testing.T, what string, got, want []byte) {
	t.Helper()
	if !bytes.Equal(got, want) {
		t.Errorf("%s: got %d bytes that are not the %d written", what, len(got), len(want))
	}
}

func wantFile(t *testing.T, c *client.Client, name string, data []byte) {
	t.Helper()
	wantBytes(t, name, try(c.ReadFile(name)).must(t), data)
}

func randomBytes(n int) []byte {
	b := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{byte(n), byte(n >> 8)}).Read(b)
	return b
}

func write(t *testing.T, w io.Writer, data []byte) {
	t.Helper()
	want(t, "bytes written", try(w.Write(data)).must(t), len(data))
}

// startCluster returns the address of a new cluster's namenode.
func startCluster(t *testing.T, settings map[string]string) string {
	cluster := try(devcluster.Start(t.Context(), devcluster.Options{Dir: t.TempDir(), Settings: settings})).must(t)
	t.Cleanup(func() { must(t, cluster.Close()) })
	return cluster.Addr()
}

// connect returns a client, of the superuser unless options name another.
func connect(t *testing.T, options client.ClientOptions, addrs ...string) *client.Client {
	if options.Addresses = addrs; options.User == "" {
		options.User = config.UserName()
	}
	c := try(client.NewClient(options)).must(t)
	t.Cleanup(func() { must(t, c.Close()) })
	return c
}

func dialRPC(t *testing.T, addr string) *hadooprpc.Client {
	rpc := try(hadooprpc.Dial(t.Context(), addr, hadooprpc.ClientOptions{User: config.UserName(), Protocol: hdfspb.ClientProtocol})).must(t)
	t.Cleanup(func() { rpc.Close() })
	return rpc
}

var (
	stockMethods = strings.Fields(`abandonBlock addBlock append complete create delete fsync getAdditionalDatanode getBlockLocations
		getFileInfo getListing getServerDefaults rename2 renewLease reportBadBlocks updateBlockForPipeline updatePipeline`)
	allMethods = append(strings.Fields("createWithData completeWithData openWithData"), stockMethods...)
)

// A proxy stands before a namenode, and has only some of its methods.
type proxy struct {
	addr string

	mu    sync.Mutex
	calls []string
	// answer, if set, may change the outcome of a call that the namenode has run.
	answer func(method string, resp *emptypb.Empty, err error) error
}

func startProxy(t *testing.T, namenode string, methods []string) *proxy {
	l := try(new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")).must(t)
	p, rpc := &proxy{addr: l.Addr().String()}, dialRPC(t, namenode)
	server := hadooprpc.NewServer(hadooprpc.ServerOptions{})
	protocol := server.Protocol(hdfspb.ClientProtocol, 1)
	for _, method := range allMethods {
		// A message without fields keeps all that it is given as unknown ones.
		hadooprpc.Handle(protocol, method, func(ctx context.Context, call *hadooprpc.Call, req *emptypb.Empty) (*emptypb.Empty, error) {
			p.mu.Lock()
			p.calls = append(p.calls, method)
			answer := p.answer
			p.mu.Unlock()
			if !slices.Contains(methods, method) {
				return nil, &hadooprpc.Error{Class: hadooprpc.NoSuchMethodException}
			}
			resp := new(emptypb.Empty)
			err := rpc.CallAs(ctx, hadooprpc.Identity{ClientID: [16]byte(call.ClientID), ID: call.ID}, method, req, resp)
			if answer != nil {
				err = answer(method, resp, err)
			}
			return resp, err
		})
	}
	served := make(chan error)
	go func() { served <- server.Serve(l) }()
	t.Cleanup(func() { must(t, errors.Join(server.Shutdown(context.WithoutCancel(t.Context())), <-served)) })
	return p
}

func (p *proxy) meddle(answer func(method string, resp *emptypb.Empty, err error) error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.answer = answer
}

// seen returns the calls since it was last asked. It leaves out renewals, and repeats of a
// complete, which depend on time.
func (p *proxy) seen() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	calls := slices.DeleteFunc(p.calls, func(method string) bool { return method == "renewLease" })
	p.calls = nil
	return strings.Join(slices.CompactFunc(calls, func(a, b string) bool { return a == "complete" && b == "complete" }), " ")
}
