package hadooprpc

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/protobuf/types/known/wrapperspb"

	"herdfs/hadooprpc/internal/ipcpb"
	"herdfs/internal/bubble"
)

// begin starts a call, and waits until nothing more happens by itself.
func begin(ctx context.Context, c *Client, method string) <-chan error {
	done := make(chan error, 1)
	go func() { done <- c.Call(ctx, method, &text{}, &text{}) }()
	synctest.Wait()
	return done
}

func TestConcurrentCallsOverTCP(t *testing.T) {
	c := dialClient(t, newRig(t, ServerOptions{MaxCalls: 16}).serveTCP(), nil)
	var callers sync.WaitGroup
	for caller := range 16 {
		callers.Go(func() {
			// The sizes straddle that of the read buffer.
			for i := range 40 {
				checkEcho(t, c, fmt.Sprint(caller, strings.Repeat("x", i*i*20)))
			}
		})
	}
	callers.Wait()
	checkEcho(t, c, strings.Repeat("0123456789", 3*stallBytes/10))
}

func TestRemoteErrors(t *testing.T) {
	withRig(t, ServerOptions{MaxFrame: 1000}, func(t *testing.T, r *rig) {
		c := r.client()
		err := c.Call(t.Context(), "throw", wrapperspb.String("draining"), &text{})
		if got, ok := errors.AsType[*Error](err); !ok || *got != (Error{StandbyException, "draining"}) {
			t.Errorf("got %v", err)
		}

		// A fatal reply fails every call in flight.
		other := begin(t.Context(), c, "block")
		err = c.Call(t.Context(), "echo", wrapperspb.String(strings.Repeat("x", 1000)), &text{})
		for _, err := range []error{err, <-other} {
			if got, ok := errors.AsType[*Error](err); !ok || !strings.Contains(got.Message, "outside the range") {
				t.Errorf("got %v", err)
			}
		}
		checkEcho(t, c, "on a new connection")
	})
}

func TestCallAs(t *testing.T) {
	withRig(t, ServerOptions{}, func(t *testing.T, r *rig) {
		c, identity := r.client(), Identity{ClientID: [clientIDSize]byte(testClientID), ID: 7}
		for _, c := range []*Client{c, c, r.client()} {
			var got text
			if err := c.CallAs(t.Context(), identity, "whoami", &text{}, &got); err != nil || !strings.Contains(got.GetValue(), " 0123456789abcdef 7 ") {
				t.Errorf("got %q, %v", got.GetValue(), err)
			}
		}
		if err := c.CallAs(t.Context(), Identity{ID: callIDPing}, "echo", &text{}, &text{}); err == nil || !strings.Contains(err.Error(), "negative") {
			t.Errorf("got %v", err)
		}

		// The client's own first call has the number 0 too.
		identity.ID = 0
		blocked := make(chan error)
		go func() { blocked <- c.CallAs(t.Context(), identity, "block", &text{}, &text{}) }()
		synctest.Wait()
		checkEcho(t, c, "another client's number")
		if err := c.CallAs(t.Context(), identity, "block", &text{}, &text{}); !errors.Is(err, errInFlight) {
			t.Errorf("got %v", err)
		}
		close(r.release)
		if err := <-blocked; err != nil {
			t.Error(err)
		}
	})
}

func TestBadMessagesFailOneCall(t *testing.T) {
	withRig(t, ServerOptions{}, func(t *testing.T, r *rig) {
		c := r.client()
		if err := c.Call(t.Context(), "strict", &ipcpb.RequestHeader{}, &text{}); err == nil || !strings.Contains(err.Error(), "encode the request") {
			t.Errorf("got %v", err)
		}
		if err := c.Call(t.Context(), "echo", &text{}, &ipcpb.RequestHeader{}); err == nil || !strings.Contains(err.Error(), "malformed response") {
			t.Errorf("got %v", err)
		}
		checkEcho(t, c, "next")
	})
}

func TestRedialsButDoesNotResend(t *testing.T) {
	withRig(t, ServerOptions{}, func(t *testing.T, r *rig) {
		var conns []net.Conn
		c := dialClient(t, "rig", func(ctx context.Context, addr string) (net.Conn, error) {
			conn, err := r.dial(ctx, addr)
			conns = append(conns, conn)
			return conn, err
		})
		cut := begin(t.Context(), c, "block")
		_ = conns[0].Close()
		if err := <-cut; !errors.Is(err, io.ErrClosedPipe) {
			t.Errorf("got %v", err)
		}
		var callers sync.WaitGroup
		for range 5 {
			callers.Go(func() { checkEcho(t, c, "again") })
		}
		callers.Wait()
		r.checkBlocked(1)
		if len(conns) != 2 {
			t.Errorf("dialled %d times, want 2", len(conns))
		}

		time.Sleep(3 * idleTimeout)
		checkEcho(t, c, "after the server closed an idle connection")
	})
}

func TestCancelledCallLeavesOthersAlone(t *testing.T) {
	withRig(t, ServerOptions{}, func(t *testing.T, r *rig) {
		c := r.client()
		ctx, cancel := context.WithCancel(t.Context())
		cancelled, other := begin(ctx, c, "block"), begin(context.WithoutCancel(ctx), c, "block")
		cancel()
		if err := <-cancelled; !errors.Is(err, context.Canceled) {
			t.Errorf("got %v", err)
		}
		close(r.release)
		if err := <-other; err != nil {
			t.Error(err)
		}
		checkEcho(t, c, "not the cancelled call's reply")
	})
}

func TestCloseEndsCalls(t *testing.T) {
	withRig(t, ServerOptions{}, func(t *testing.T, r *rig) {
		c := r.client()
		before := begin(t.Context(), c, "block")
		c.Close()
		for _, err := range []error{<-before, <-begin(t.Context(), c, "echo")} {
			if !errors.Is(err, net.ErrClosed) {
				t.Errorf("got %v", err)
			}
		}
	})
}

// scriptedClient returns a client and the far end of its first connection.
// Dialling again hangs.
func scriptedClient(t *testing.T) (*Client, net.Conn) {
	near, far := net.Pipe()
	first := make(chan net.Conn, 1)
	first <- near
	return dialClient(t, "script", func(ctx context.Context, _ string) (net.Conn, error) {
		select {
		case conn := <-first:
			return conn, nil
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}), far
}

func TestServerThatDoesNotRead(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		c, _ := scriptedClient(t)
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		if err := <-begin(ctx, c, "echo"); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("with a deadline: %v", err)
		}
		if err := <-begin(t.Context(), c, "echo"); err == nil || !strings.Contains(err.Error(), "timeout") {
			t.Errorf("without a deadline: %v", err)
		}

		redialling := begin(t.Context(), c, "echo")
		c.Close()
		if err := <-redialling; err == nil {
			t.Error("a call outlived Close")
		}
	})
}

func TestServerThatTalksNonsense(t *testing.T) {
	for reply, want := range map[string]string{
		"HTTP/1.1 400":      "outside the range",
		framed("\x7fabc"):   "malformed response header",
		length(100) + "abc": "closed the connection",
	} {
		bubble.Test(t, func(t *testing.T) {
			c, server := scriptedClient(t)
			go func() { _, _ = io.Copy(io.Discard, server) }()
			done := begin(t.Context(), c, "echo")
			_, _ = io.WriteString(server, reply)
			_ = server.Close()
			if err := <-done; err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("after %q: got %v, want %q", reply, err, want)
			}
		})
	}
}

type lingeringConn struct {
	net.Conn
	discards *bool
}

func (c lingeringConn) SetLinger(seconds int) error {
	*c.discards = seconds == 0
	return nil
}

func TestWhatIsUnsentOfAnUnansweredCallIsDiscarded(t *testing.T) {
	withRig(t, ServerOptions{}, func(t *testing.T, r *rig) {
		for _, call := range []string{"answered", "in flight", "given up"} {
			var discards bool
			c := dialClient(t, "rig", func(ctx context.Context, addr string) (net.Conn, error) {
				conn, err := r.dial(ctx, addr)
				return lingeringConn{conn, &discards}, err
			})
			checkEcho(t, c, "hello")
			ctx, cancel := context.WithCancel(t.Context())
			switch call {
			case "in flight":
				begin(ctx, c, "block")
			case "given up":
				done := begin(ctx, c, "block")
				cancel()
				<-done
			}
			if c.Close(); discards != (call != "answered") {
				t.Errorf("after a call that was %s, discarding is %v", call, discards)
			}
			cancel()
		}
		close(r.release)
	})
}
