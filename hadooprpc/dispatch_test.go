package hadooprpc

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"herdfs/hadooprpc/internal/ipcpb"
	"herdfs/internal/bubble"
	"herdfs/internal/fair"
)

func queueing(t testing.TB, opts fair.Options) ServerOptions {
	q := fair.New(opts)
	t.Cleanup(q.Close)
	kinds := map[string]fair.Kind{"vital": fair.Vital, "exempt": fair.Exempt}
	return ServerOptions{Queue: q, KindOf: func(_, method string) fair.Kind { return kinds[method] }}
}

func withQueue(t *testing.T, opts fair.Options, test func(*testing.T, *rig)) {
	bubble.Test(t, func(t *testing.T) { test(t, newRig(t, queueing(t, opts))) })
}

func (r *rig) peerAs(user string) *peer { return r.peer().send(preamble, contextFrame(user)) }

func TestAFullQueueRefusesItsHeaviestUser(t *testing.T) {
	for class, failover := range map[string]bool{RetriableException: false, StandbyException: true} {
		withQueue(t, fair.Options{Window: 1, Places: 4, Size: 3, Failover: failover}, func(t *testing.T, r *rig) {
			busy := failure{codeApplication, class, `Server too busy: the call queue is full, and "flood" has the most`}
			flood := r.peerAs("flood").send(callFrames(6, "block", ""))
			flood.expectFailure(ipcpb.RpcResponseHeader_ERROR, busy)
			r.checkBlocked(2)
			r.checkLogged("the call queue is full")
			r.checkServes()

			began := time.Now()
			flood.send(callFrame(7, "vital", "a")).expect(7, "a")
			if got := time.Since(began); got != overloadPause {
				t.Errorf("the connection went unread for %v", got)
			}
			flood.send(callFrame(8, "exempt", "b")).expect(8, "b")
			if _, err := r.invoke(t.Context(), "flood", "echo", ""); err == nil || !strings.HasPrefix(err.Error(), class) {
				t.Errorf("from inside the process, got %v", err)
			}

			light := r.peerAs("light").send(callFrames(2, "block", "c"))
			flood.expectFailure(ipcpb.RpcResponseHeader_ERROR, busy)
			close(r.release)
			for _, p := range []*peer{light, light, flood, flood, flood, flood} {
				if h := p.reply(&text{}); h.GetStatus() != ipcpb.RpcResponseHeader_SUCCESS {
					t.Errorf("got %v", h)
				}
			}
		})
	}
}

func TestShutdownSendsWaitingCallsElsewhere(t *testing.T) {
	withQueue(t, fair.Options{Window: 1, Places: 1, Size: 10}, func(t *testing.T, r *rig) {
		p := r.peerAs("ann").send(callFrames(2, "block", "x"))
		r.checkBlocked(1)
		stopped := make(chan error)
		go func() { stopped <- r.Shutdown(t.Context()) }()
		p.expectFailure(ipcpb.RpcResponseHeader_ERROR, failure{codeApplication, StandbyException, "shutting down"})
		close(r.release)
		p.expect(0, "x")
		p.expectClosed()
		if err := <-stopped; err != nil {
			t.Error(err)
		}
	})
}

func TestEachCallIsObserved(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		var mu sync.Mutex
		var seen []string
		opts := queueing(t, fair.Options{Window: 1, Places: 1, Size: 1})
		opts.Observe = func(protocol, method string) func(queued, served time.Duration, err error) {
			return func(queued, served time.Duration, err error) {
				mu.Lock()
				defer mu.Unlock()
				class := "ok"
				if remote, failed := errors.AsType[*Error](err); failed {
					class = remote.Class
				}
				seen = append(seen, fmt.Sprint(protocol, " ", method, " ", queued, " ", served, " ", class))
			}
		}
		r := newRig(t, opts)
		p := r.peerAs("ann").send(callFrame(1, "block", ""), callFrame(2, "fail", ""), callFrame(3, "echo", ""))
		p.reply(nil)
		time.Sleep(time.Second)
		close(r.release)
		p.reply(&text{})
		p.reply(&text{})
		mu.Lock()
		defer mu.Unlock()
		want := "test.Protocol echo 0s 0s " + RetriableException + ";test.Protocol block 0s 1s ok;test.Protocol fail 1s 0s " + IOException
		if got := strings.Join(seen, ";"); got != want {
			t.Errorf("got %s\nwant %s", got, want)
		}
	})
}

func TestConnectionsAreBounded(t *testing.T) {
	withRig(t, ServerOptions{MaxConnections: 1}, func(t *testing.T, r *rig) {
		first := r.peerAs("ann")
		excess := r.peer()
		excess.expectFailure(ipcpb.RpcResponseHeader_FATAL, failure{fatalUnknown, StandbyException, "limit of 1 connections (ipc.server.max.connections"})
		excess.expectClosed()
		synctest.Wait()
		r.checkLogged("too many connections, and is refusing new ones (ipc.server.max.connections")
		first.send(callFrame(1, "echo", "x")).expect(1, "x")
		_ = first.conn.Close()
		if synctest.Wait(); r.Connections() != 0 {
			t.Errorf("%d connections are counted", r.Connections())
		}
		r.checkServes()
	})
}

func TestUnreadRepliesShareABudget(t *testing.T) {
	withRig(t, ServerOptions{}, func(t *testing.T, r *rig) {
		const budget = 100_000
		r.unsent.free.Store(budget)
		p := r.peerAs("ann").send(callFrames(50, "block", strings.Repeat("x", 10_000)))
		r.checkBlocked(50)
		r.release <- struct{}{} // Its reply is being written.
		synctest.Wait()
		close(r.release)
		if synctest.Wait(); r.unsent.free.Load() != budget {
			t.Errorf("%d bytes are free", r.unsent.free.Load())
		}
		p.expectClosed()
		r.checkLogged("stopped reading")
		checkEcho(t, r.client(), strings.Repeat("x", 2*budget))
	})
}

func TestALongNameIsRefused(t *testing.T) {
	withRig(t, ServerOptions{}, func(t *testing.T, r *rig) {
		name := strings.Repeat("x", maxName+1)
		r.peerAs(name).expectFailure(ipcpb.RpcResponseHeader_FATAL, failure{fatalUnauthorised, accessControlException, "1025 bytes"})
		if _, err := r.invoke(t.Context(), name, "echo", ""); err == nil || !strings.Contains(err.Error(), "1025 bytes") {
			t.Errorf("got %v", err)
		}
	})
}
