package simnet

import (
	"bytes"
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"slices"
	"syscall"
	"testing"
	"time"

	"herdfs/internal/bubble"
)

const ipA, ipB, service = "10.0.0.1", "10.0.0.2", ipB + ":80"

// A pair is a client at ipA, connected to a server at ipB.
type pair struct {
	*testing.T
	*Network
	a, b           *Process
	listener       net.Listener
	client, server net.Conn
}

func withPair(t *testing.T, test func(pair)) {
	bubble.Test(t, func(t *testing.T) {
		p := pair{T: t, Network: New(1)}
		p.a, p.b = p.Boot(ipA), p.Boot(ipB)
		var err error
		p.listener, err = p.b.Listen(t.Context(), "0.0.0.0:80")
		p.is(err, nil)
		p.client, err = p.a.Dial(t.Context(), service)
		p.is(err, nil)
		p.server, err = p.listener.Accept()
		p.is(err, nil)
		test(p)
	})
}

func (p pair) is(err, want error) {
	p.Helper()
	if !errors.Is(err, want) {
		p.Fatalf("got error %v, want %v", err, want)
	}
}

func (p pair) write(c net.Conn, text string, want error) {
	p.Helper()
	_, err := io.WriteString(c, text)
	p.is(err, want)
}

// hears checks what comes within a second, and what then ends the reading.
func (p pair) hears(c net.Conn, text string, end error) {
	p.Helper()
	_ = c.SetReadDeadline(time.Now().Add(time.Second))
	got, err := io.ReadAll(c)
	if err == nil {
		err = io.EOF
	}
	if string(got) != text || !errors.Is(err, end) {
		p.Fatalf("read %q and %v, want %q and %v", got, err, text, end)
	}
}

func (p pair) dials(addr string, want error) {
	p.Helper()
	_, err := p.a.Dial(p.Context(), addr)
	p.is(err, want)
}

var errSilence = os.ErrDeadlineExceeded

func TestMoreThanAWindowArrivesWhole(t *testing.T) {
	withPair(t, func(p pair) {
		sent := make([]byte, window+1000)
		_, _ = rand.NewChaCha8([32]byte{}).Read(sent)
		p.is(p.client.SetWriteDeadline(time.Now().Add(time.Second)), nil)
		if n, err := p.client.Write(sent); n != window || !errors.Is(err, errSilence) {
			p.Fatalf("wrote %d bytes to one who does not read: %v", n, err)
		}
		p.is(p.client.SetWriteDeadline(time.Time{}), nil)
		go func() {
			_, _ = p.client.Write(sent[window:])
			_ = p.client.(*socket).CloseWrite()
		}()
		if got, err := io.ReadAll(p.server); err != nil || !bytes.Equal(got, sent) {
			p.Fatalf("read %d bytes: %v", len(got), err)
		}
		p.write(p.server, "thanks", nil)
		p.hears(p.client, "thanks", errSilence)
	})
}

func TestAddresses(t *testing.T) {
	withPair(t, func(p pair) {
		if from := p.server.RemoteAddr().(*net.TCPAddr); from.IP.String() != ipA || p.server.LocalAddr().String() != service {
			p.Errorf("a connection from %v to %v", from, p.server.LocalAddr())
		}
		for addr, want := range map[string]error{service: syscall.EADDRINUSE, ipA + ":81": syscall.EADDRNOTAVAIL} {
			_, err := p.b.Listen(p.Context(), addr)
			p.is(err, want)
		}
		l, err := p.b.Listen(p.Context(), ipB+":0")
		p.is(err, nil)
		p.dials(l.Addr().String(), nil)
		p.dials(ipB+":81", syscall.ECONNREFUSED)
		p.dials("10.0.0.3:80", syscall.EHOSTUNREACH)
	})
}

func TestClosing(t *testing.T) {
	withPair(t, func(p pair) {
		p.is(p.server.Close(), nil)
		if open := p.Open(); !slices.Equal(open, []string{"connection at 10.0.0.1:32768 with " + service, "listener at " + service}) {
			p.Errorf("open: %q", open)
		}
		if open := p.b.Open(); !slices.Equal(open, []string{"listener at " + service}) {
			p.Errorf("open at the server: %q", open)
		}
		p.write(p.client, "the first is taken", nil)
		p.hears(p.client, "", io.EOF)
		time.Sleep(time.Second)
		p.write(p.client, "the next is not", syscall.EPIPE)
		p.is(errors.Join(p.client.Close(), p.listener.Close()), nil)
		p.dials(service, syscall.ECONNREFUSED)
		if len(p.Open())+len(p.connections) > 0 {
			p.Errorf("left %q, and %d connections", p.Open(), len(p.connections))
		}
	})
	withPair(t, func(p pair) {
		p.write(p.client, "unread", nil)
		time.Sleep(time.Second)
		p.is(p.server.Close(), nil)
		p.hears(p.client, "", syscall.ECONNRESET)
	})
}

func TestCutAndDelay(t *testing.T) {
	withPair(t, func(p pair) {
		p.write(p.client, "one", nil)
		p.Cut(ipA, ipB)
		p.write(p.client, "two", nil)
		p.write(p.server, "back", nil)
		p.hears(p.client, "back", errSilence)
		p.dials(service, syscall.ETIMEDOUT)
		ctx, cancel := context.WithTimeout(p.Context(), time.Second)
		defer cancel()
		_, err := p.a.Dial(ctx, service)
		p.is(err, context.DeadlineExceeded)
		p.hears(p.server, "", errSilence)
		time.AfterFunc(time.Minute, func() { p.Heal(ipA, ipB) })
		p.dials(service, nil)
		p.hears(p.server, "onetwo", errSilence)

		p.Delay(ipA, ipB, 1500*time.Millisecond)
		p.write(p.client, "late", nil)
		p.hears(p.server, "", errSilence)
		p.hears(p.server, "late", errSilence)

		p.Cut(ipA, ipB)
		p.write(p.client, "withdrawn", nil)
		p.is(errors.Join(p.client.(*socket).SetLinger(0), p.client.Close()), nil)
		p.Heal(ipA, ipB)
		p.hears(p.server, "", syscall.ECONNRESET)
	})
}

func TestReset(t *testing.T) {
	withPair(t, func(p pair) {
		p.write(p.client, "lost", nil)
		p.Reset(ipB, ipA)
		p.hears(p.server, "", syscall.ECONNRESET)
		p.write(p.client, "more", syscall.ECONNRESET)
		p.dials(service, nil)
	})
}

func TestKill(t *testing.T) {
	withPair(t, func(p pair) {
		p.write(p.server, "last words", nil)
		p.b.Kill()
		p.write(p.server, "more", net.ErrClosed)
		_, err := p.listener.Accept()
		p.is(err, net.ErrClosed)
		p.hears(p.client, "last words", io.EOF)
		p.dials(service, syscall.ECONNREFUSED)
	})
}

func TestVanish(t *testing.T) {
	withPair(t, func(p pair) {
		p.b.Vanish()
		p.hears(p.client, "", errSilence)
		p.Boot(ipB)
		p.hears(p.client, "", syscall.ECONNRESET)
	})
	withPair(t, func(p pair) {
		p.b.Vanish()
		p.dials(service, syscall.ETIMEDOUT)
		p.hears(p.client, "", errSilence)
		time.Sleep(keepAliveTimeout)
		p.hears(p.client, "", syscall.ETIMEDOUT)
	})
}

func TestFreeze(t *testing.T) {
	withPair(t, func(p pair) {
		p.b.Freeze()
		p.dials(service, nil)
		p.write(p.client, "in", nil)
		p.write(p.server, "out", nil)
		p.hears(p.server, "", errSilence)
		p.hears(p.client, "", errSilence)
		thawed := time.Now().Add(time.Minute)
		time.AfterFunc(time.Minute, p.b.Thaw)
		if _, err := p.listener.Accept(); err != nil || time.Now().Before(thawed) {
			p.Fatalf("accepted %v early: %v", time.Until(thawed), err)
		}
		p.hears(p.server, "in", errSilence)
		p.hears(p.client, "out", errSilence)

		p.b.Freeze()
		p.write(p.server, "never", nil)
		p.b.Kill()
		p.hears(p.client, "", syscall.ECONNRESET)
	})
}
