//go:build compat

package compat_test

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
	"sync"
	"testing"

	"herdfs/hadooprpc"
	"herdfs/internal/clitest"
	"herdfs/internal/config"
	"herdfs/internal/failover"
	"herdfs/internal/fair"
	"herdfs/internal/hdfspb"
)

// A jam is a server of isFileClosed whose queue is full of javaUser's calls until it is cleared.
type jam struct {
	addr  string
	queue *fair.Queue
	clear func()
}

func askIfClosed(ctx context.Context, addr string) error {
	c := failover.New([]string{addr}, failover.DefaultPolicy(), hadooprpc.ClientOptions{User: javaUser, Protocol: hdfspb.ClientProtocol})
	defer c.Close()
	return c.Call(ctx, "isFileClosed", &hdfspb.IsFileClosedRequest{Src: new("/f")}, new(hdfspb.IsFileClosedResponse))
}

func newJam(t *testing.T, failover bool) *jam {
	cleared := make(chan struct{})
	j := &jam{queue: fair.New(fair.Options{Window: 1, Places: 1, Size: 1, Failover: failover}), clear: sync.OnceFunc(func() { close(cleared) })}
	server := hadooprpc.NewServer(hadooprpc.ServerOptions{Queue: j.queue, KindOf: func(_, _ string) fair.Kind { return fair.Ordinary }})
	hadooprpc.Handle(server.Protocol(hdfspb.ClientProtocol, 1), "isFileClosed",
		func(context.Context, *hadooprpc.Call, *hdfspb.IsFileClosedRequest) (*hdfspb.IsFileClosedResponse, error) {
			<-cleared
			return &hdfspb.IsFileClosedResponse{Result: new(true)}, nil
		})
	l, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	j.addr = l.Addr().String()
	served := inBackground(func() error { return server.Serve(l) })
	ctx := context.WithoutCancel(t.Context())
	ask := func() error { return askIfClosed(ctx, j.addr) }
	running, waiting := inBackground(ask), inBackground(ask)
	t.Cleanup(func() {
		j.clear()
		must(t, errors.Join(<-running, <-waiting, server.Shutdown(ctx), <-served))
		j.queue.Close()
	})
	j.await(t, func(s fair.Stats) bool { return s.Waiting == 1 && s.Running == 1 })
	return j
}

func (j *jam) await(t *testing.T, holds func(fair.Stats) bool) {
	t.Helper()
	clitest.Eventually(t, func() error {
		if s := j.queue.Stats(); !holds(s) {
			return fmt.Errorf("the queue is at %+v", s)
		}
		return nil
	})
}

// outlast checks that a call comes back after being refused, and succeeds once there is room.
func (j *jam) outlast(t *testing.T, call func() error) {
	t.Helper()
	before := j.queue.Stats().Refused
	done := inBackground(call)
	j.await(t, func(s fair.Stats) bool { return s.Refused >= before+2 || len(done) > 0 })
	j.clear()
	must(t, <-done)
}

// TestFairness shows what each client makes of a refusal for overload.
func TestFairness(t *testing.T) {
	java := startJVM(t, t.TempDir())
	ask := func(c *javaClient) func() error {
		return func() error { return c.expect("true", "isFileClosed", "/f") }
	}
	ofNameservice := func(t *testing.T, addrs ...string) *javaClient {
		var settings []string
		for key, value := range (config.Nameservice{ID: "jammed", Addrs: addrs}).ClientSettings(config.ConfiguredFailover) {
			settings = append(settings, key, value)
		}
		return java.newClient(t, append(settings, "dfs.client.failover.random.order.jammed", "false")...)
	}

	for name, failover := range map[string]bool{"RetriableException": false, "StandbyException": true} {
		t.Run("the Go client retries a "+name, func(t *testing.T) {
			j := newJam(t, failover)
			j.outlast(t, func() error { return askIfClosed(t.Context(), j.addr) })
		})
		t.Run("Java with a nameservice of one retries a "+name, func(t *testing.T) {
			j := newJam(t, failover)
			j.outlast(t, ask(ofNameservice(t, j.addr)))
		})
	}
	t.Run("Java is sent to another namenode", func(t *testing.T) {
		full, free := newJam(t, true), newJam(t, true)
		free.clear()
		c := ofNameservice(t, full.addr, free.addr)
		must(t, ask(c)())
		if full.queue.Stats().Refused == 0 {
			t.Error("the client never met the full queue")
		}
	})
	t.Run("Java with an address retries if its policy is on", func(t *testing.T) {
		j := newJam(t, false)
		j.outlast(t, ask(java.newClient(t, "fs.defaultFS", "hdfs://"+j.addr,
			"dfs.client.retry.policy.enabled", "true", "dfs.client.retry.policy.spec", "100,1000")))
	})
	t.Run("Java with an address otherwise retries nothing", func(t *testing.T) {
		j := newJam(t, false)
		if err := ask(java.newClient(t, "fs.defaultFS", "hdfs://"+j.addr))(); err == nil || !strings.Contains(err.Error(), fair.TooBusy) {
			t.Errorf("got %v", err)
		}
	})
}
