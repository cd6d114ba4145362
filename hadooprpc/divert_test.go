package hadooprpc

import (
	"context"
	"errors"
	"io"
	"net"
	"os"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/protobuf/types/known/wrapperspb"
)

// diverting hands serve the connections that open with "ECHO".
func diverting(serve func(context.Context, net.Conn)) ServerOptions {
	return ServerOptions{Divert: func(opening []byte) func(context.Context, net.Conn) {
		if string(opening) == "ECHO" {
			return serve
		}
		return nil
	}}
}

func echoConn(_ context.Context, conn net.Conn) { _, _ = io.Copy(conn, conn) }

func (p *peer) expectText(want string) {
	p.t.Helper()
	got := make([]byte, len(want))
	if _, err := io.ReadFull(p.conn, got); err != nil || string(got) != want {
		p.t.Fatalf("got %q, %v; want %q", got, err, want)
	}
}

func TestDivertedConnectionIsWholeAndHasNoDeadline(t *testing.T) {
	withRig(t, diverting(echoConn), func(_ *testing.T, r *rig) {
		p := r.peer().send("EC").send("HO and more")
		p.expectText("ECHO and more")
		time.Sleep(time.Hour)
		p.send("later").expectText("later")
	})
}

// Any goroutine may call a net.Conn, as one does that cuts a read short.
func TestADivertedConnectionTakesDeadlinesFromAnyGoroutine(t *testing.T) {
	withRig(t, diverting(func(_ context.Context, conn net.Conn) {
		var setting sync.WaitGroup
		for range 2 {
			setting.Go(func() { _ = conn.SetReadDeadline(time.Now().Add(time.Second)) })
		}
		_, err := io.Copy(io.Discard, conn)
		if setting.Wait(); errors.Is(err, os.ErrDeadlineExceeded) {
			_, _ = io.WriteString(conn, "timed out")
		}
	}), func(_ *testing.T, r *rig) { r.peer().send("ECHO").expectText("timed out") })
}

func TestDivertLeavesOtherConnectionsAlone(t *testing.T) {
	withRig(t, diverting(echoConn), func(_ *testing.T, r *rig) {
		r.checkServes()
		r.peer().send("GET / HTTP/1.1\r\n\r\n").expectText(httpRefusal)
		if h := r.peer().send("junk").reply(&text{}); h.GetExceptionClassName() != versionMismatchException {
			r.t.Errorf("junk was answered with %v", h)
		}
	})
}

func TestDivertedPanicEndsOneConnection(t *testing.T) {
	withRig(t, diverting(func(context.Context, net.Conn) { panic("on purpose") }), func(_ *testing.T, r *rig) {
		r.peer().send("ECHO").expectClosed()
		r.checkLogged("panicked")
		r.checkServes()
	})
}

func TestShutdownEndsDivertedConnections(t *testing.T) {
	for name, test := range map[string]struct {
		wait func(context.Context, net.Conn) error
		want error
		took time.Duration
	}{
		"idle": {func(_ context.Context, conn net.Conn) error {
			_, _ = io.Copy(io.Discard, conn)
			_ = conn.SetDeadline(time.Time{}) // must not undo the interrupt
			_, err := conn.Read(make([]byte, 1))
			return err
		}, os.ErrDeadlineExceeded, 0},
		"writing": {func(_ context.Context, conn net.Conn) error {
			_, err := io.WriteString(conn, "unread")
			return err
		}, io.ErrClosedPipe, divertGrace},
		"slow to end": {func(ctx context.Context, _ net.Conn) error {
			<-ctx.Done()
			time.Sleep(time.Minute)
			return ctx.Err()
		}, context.Canceled, divertGrace + time.Minute},
	} {
		t.Run(name, func(t *testing.T) {
			var got error
			withRig(t, diverting(func(ctx context.Context, conn net.Conn) { got = test.wait(ctx, conn) }), func(t *testing.T, r *rig) {
				r.peer().send("ECHO")
				synctest.Wait()
				start := time.Now() // of a fake clock
				if err := r.Shutdown(t.Context()); err != nil || !errors.Is(got, test.want) || time.Since(start) != test.took {
					t.Errorf("Shutdown = %v after %v, and the connection got %v; want %v after %v", err, time.Since(start), got, test.want, test.took)
				}
			})
		})
	}
}

func TestCallHasTheAddressThatWasDialled(t *testing.T) {
	r := newRig(t, ServerOptions{})
	addr := r.serveTCP()
	var got text
	if err := dialClient(t, addr, nil).Call(t.Context(), "where", wrapperspb.String(""), &got); err != nil || got.GetValue() != addr {
		t.Errorf("LocalAddr = %q, %v; want %q", got.GetValue(), err, addr)
	}
}
