package hadooprpc

import (
	"io"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"herdfs/hadooprpc/internal/ipcpb"
)

func callFrames(n int32, method, value string) string {
	var frames strings.Builder
	for id := range n {
		frames.WriteString(callFrame(id, method, value))
	}
	return frames.String()
}

func (r *rig) checkBlocked(want int32) {
	r.t.Helper()
	synctest.Wait()
	if got := r.blocked.Load(); got != want {
		r.t.Fatalf("%d handlers have begun, want %d", got, want)
	}
}

// held returns the bytes that large frames have taken from the budget.
func (r *rig) held() int64 {
	synctest.Wait()
	return budgetFrames*int64(r.maxFrame) - r.budget.free.Load()
}

func TestCallsInFlightAreBounded(t *testing.T) {
	withRig(t, ServerOptions{MaxCalls: 8}, func(t *testing.T, r *rig) {
		const each = 10
		peers := []*peer{r.peer().send(greeting(), callFrames(each, "block", ""))}
		r.checkBlocked(2)
		r.checkServes()
		for range 5 {
			peers = append(peers, r.peer().send(greeting(), callFrames(each, "block", "")))
		}
		r.checkBlocked(8)
		r.release <- struct{}{}
		r.checkBlocked(9)

		close(r.release)
		for _, p := range peers {
			answered := map[uint32]bool{}
			for range each {
				h := p.reply(&text{})
				answered[h.GetCallId()] = h.GetStatus() == ipcpb.RpcResponseHeader_SUCCESS
			}
			for id := range uint32(each) {
				if !answered[id] {
					t.Errorf("call %d did not succeed", id)
				}
			}
		}
	})
}

func TestRepliesShareWrites(t *testing.T) {
	withRig(t, ServerOptions{}, func(t *testing.T, r *rig) {
		const calls = 100
		p := r.peer().send(greeting(), callFrames(calls, "echo", "x"))
		synctest.Wait()
		for range calls {
			p.reply(&text{})
		}
		// One write was stuck in the pipe; the rest queued behind it.
		if got := r.writes.Load(); got > 2 {
			t.Errorf("%d replies took %d writes", calls, got)
		}
	})
}

func TestClientThatDoesNotRead(t *testing.T) {
	withRig(t, ServerOptions{MaxCalls: 1}, func(t *testing.T, r *rig) {
		const size, calls = 10_000, 500
		close(r.release)
		p := r.peer().send(greeting(), callFrames(calls, "block", strings.Repeat("x", size)))
		synctest.Wait()
		// At most a backlog is being written and another is queued.
		if got := r.blocked.Load(); got > 2*(maxBacklog/size+2) {
			t.Errorf("the server holds %d replies of %d bytes", got, size)
		}
		r.checkServes()

		time.Sleep(stallTimeout)
		synctest.Wait()
		p.expectClosed()
		r.checkLogged("stopped reading")
	})
}

func TestStalledClientsAreCut(t *testing.T) {
	for name, input := range map[string]string{
		"silent":         "",
		"in preamble":    "hrpc",
		"in length":      greeting() + "\x00\x00",
		"in frame":       greeting() + length(100) + "abc",
		"in large frame": greeting() + length(defaultMaxFrame) + "abc",
	} {
		t.Run(name, func(t *testing.T) {
			withRig(t, ServerOptions{}, func(t *testing.T, r *rig) {
				start := time.Now()
				p := r.peer().send(input)
				if got := r.held(); got > readBufferSize {
					t.Errorf("a length alone took %d bytes", got)
				}
				p.expectClosed()
				if got := time.Since(start); got != stallTimeout || r.held() != 0 {
					t.Errorf("closed after %v with %d bytes held", got, r.held())
				}
			})
		})
	}
}

func TestTricklingIsStalling(t *testing.T) {
	withRig(t, ServerOptions{}, func(t *testing.T, r *rig) {
		p := r.peer().send(greeting(), length(1<<20))
		for range 10 {
			time.Sleep(stallTimeout / 3)
			if _, err := io.WriteString(p.conn, "x"); err != nil {
				r.checkLogged("stalled")
				return
			}
		}
		t.Error("the connection is still open")
	})
}

func TestLargeFramesShareABudget(t *testing.T) {
	const maxFrame = 100_000
	withRig(t, ServerOptions{MaxFrame: maxFrame}, func(t *testing.T, r *rig) {
		value := strings.Repeat("x", maxFrame-100)
		holder := r.peer().send(greeting(), callFrames(budgetFrames, "block", value))
		r.checkBlocked(budgetFrames)
		r.peer().send(greeting(), callFrame(1, "echo", value)).
			expectFailure(ipcpb.RpcResponseHeader_FATAL, failure{fatalUnknown, RetriableException, "large requests"})
		r.checkServes()

		close(r.release)
		for range budgetFrames {
			holder.reply(&text{})
		}
		holder.send(callFrame(9, "nope", value)).reply(nil)
		if got := r.held(); got != 0 {
			t.Errorf("%d bytes were not given back", got)
		}
	})
}

func TestOnlyIdleConnectionsAreClosed(t *testing.T) {
	withRig(t, ServerOptions{}, func(t *testing.T, r *rig) {
		idle := r.peer().send(greeting())
		waiting := r.peer().send(greeting(), callFrame(1, "block", "at last"))
		idle.expectClosed()
		time.Sleep(10*idleTimeout - time.Second)

		close(r.release)
		waiting.expect(1, "at last")
		answered := time.Now()
		waiting.expectClosed()
		if got := time.Since(answered); got < idleTimeout || got > 2*idleTimeout {
			t.Errorf("closed %v after the last reply", got)
		}
	})
}

func TestDecodedRequestsShareABudget(t *testing.T) {
	const maxFrame = 100_000
	listing := func(id int32, entries int) string {
		auth := &ipcpb.RpcSasl_SaslAuth{Method: new(""), Mechanism: new("")}
		list := &ipcpb.RpcSasl{State: ipcpb.RpcSasl_SUCCESS.Enum(), Auths: slices.Repeat([]*ipcpb.RpcSasl_SaslAuth{auth}, entries)}
		return frameOf(header(id), naming("list", testProtocol, 1), list)
	}
	withRig(t, ServerOptions{MaxFrame: maxFrame}, func(_ *testing.T, r *rig) {
		p := r.peer().send(greeting(), listing(1, 16_000))
		p.expectFailure(ipcpb.RpcResponseHeader_ERROR, failure{codeServer, serverException, "over 1200000 bytes to decode"})
		p.send(listing(2, 8000), listing(3, 8000))
		p.expectFailure(ipcpb.RpcResponseHeader_ERROR, failure{codeServer, RetriableException, "large requests"})
		r.checkServes()
		close(r.release)
		p.expect(2, "")
		p.send(listing(4, 8000)).expect(4, "")
	})
}

func TestALongFrameIsRefusedByItsSetting(t *testing.T) {
	withRig(t, ServerOptions{MaxFrame: 200_000}, func(_ *testing.T, r *rig) {
		r.peer().send(greeting(), length(200_001)).
			expectFailure(ipcpb.RpcResponseHeader_FATAL, failure{fatalBadHeader, serverException, "1 to 200000 (on a namenode, see ipc.maximum.data.length)"})
		r.peer().send(preamble, contextFrame(strings.Repeat("x", maxLoginFrame))).
			expectFailure(ipcpb.RpcResponseHeader_FATAL, failure{fatalBadRequest, serverException, "the limit is 98304"})
	})
}
