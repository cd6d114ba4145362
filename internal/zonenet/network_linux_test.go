package zonenet_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"
	"golang.org/x/sys/unix"

	"herdfs/internal/zonenet"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func addHost(t *testing.T, n *zonenet.Network, zone string) *zonenet.Host {
	t.Helper()
	h, err := n.AddHost(zone)
	must(t, err)
	return h
}

// A link is both ends of a connection.
type link struct {
	client, server net.Conn
	addr           netip.AddrPort
}

func connect(t *testing.T, from, to *zonenet.Host) link {
	t.Helper()
	listener, err := to.Listen(t.Context(), "tcp", netip.AddrPortFrom(to.Addr(), 0).String())
	must(t, err)
	l := link{addr: netip.MustParseAddrPort(listener.Addr().String())}
	l.client, err = from.Dial(t.Context(), l.addr.String())
	must(t, err)
	l.server, err = listener.Accept()
	must(t, errors.Join(err, listener.Close()))
	t.Cleanup(func() { must(t, errors.Join(l.client.Close(), l.server.Close())) })
	return l
}

// send passes so many bytes from one end to the other.
func send(t *testing.T, from, to net.Conn, size int) {
	t.Helper()
	want, got := bytes.Repeat([]byte("zonenet"), size/7+1)[:size], make([]byte, size)
	var writing sync.WaitGroup
	var writeErr error
	writing.Go(func() { _, writeErr = from.Write(want) })
	must(t, to.SetReadDeadline(time.Now().Add(time.Minute)))
	_, err := io.ReadFull(to, got)
	must(t, err)
	writing.Wait()
	must(t, writeErr)
	if !bytes.Equal(got, want) {
		t.Fatal("other bytes arrived than were sent")
	}
}

func TestCountsWhatCrossesZones(t *testing.T) {
	n := zonenet.ForTest(t)
	a, a2, b := addHost(t, n, "a"), addHost(t, n, "a"), addHost(t, n, "b")
	within, across, other := connect(t, a, a2), connect(t, a, b), connect(t, a, b)
	if got := across.server.RemoteAddr().(*net.TCPAddr).AddrPort().Addr().Unmap(); got != a.Addr() {
		t.Errorf("the client came from %s, want %s", got, a.Addr())
	}
	send(t, other.client, other.server, 1<<20)
	before := n.Traffic()

	const up, down = 4 << 20, 16 << 20
	send(t, within.client, within.server, up)
	send(t, across.client, across.server, up)
	send(t, across.server, across.client, down)
	got := n.Traffic().Since(before)
	// TCP may send some of it twice.
	near := func(got, want int64) bool { return got >= want && got < want*3/2 }
	if !near(got[zonenet.Flow{From: "a", To: "b", Server: across.addr}], up) ||
		!near(got[zonenet.Flow{From: "b", To: "a", Server: across.addr}], down) ||
		!near(got.Sum(func(f zonenet.Flow) bool { return f.From == "a" }), up) ||
		got.Sum(func(f zonenet.Flow) bool { return f.From == f.To }) > 0 {
		t.Errorf("counted %v, want %d bytes to %s and %d back", got, up, across.addr, down)
	}
}

func TestDelaysOnlyWhatCrossesZones(t *testing.T) {
	n := zonenet.ForTest(t)
	a, a2, b := addHost(t, n, "a"), addHost(t, n, "a"), addHost(t, n, "b")
	const delay = 20 * time.Millisecond
	across := connect(t, a, b)
	n.SetDelay(delay)
	start := time.Now()
	send(t, across.client, across.server, 1)
	send(t, across.server, across.client, 1)
	if took := time.Since(start); took < 2*delay {
		t.Errorf("a round trip took %v, want at least %v", took, 2*delay)
	}
	send(t, across.client, across.server, 1<<20)

	// Neither the zone's own traffic nor Close waits for this byte.
	n.SetDelay(time.Hour)
	_, err := across.client.Write([]byte{0})
	must(t, err)
	within := connect(t, a, a2)
	send(t, within.client, within.server, 1)
}

func TestCutAndMend(t *testing.T) {
	n := zonenet.ForTest(t)
	a, b, c, c2 := addHost(t, n, "a"), addHost(t, n, "b"), addHost(t, n, "c"), addHost(t, n, "c")
	severed := connect(t, a, c)
	ends := []net.Conn{severed.client, severed.server}
	n.Cut("c")
	for _, end := range ends {
		_, err := end.Write([]byte{1})
		must(t, err)
	}
	for _, l := range []link{connect(t, a, b), connect(t, c, c2)} {
		send(t, l.client, l.server, 1)
	}
	// Nothing listens there any more, but not even the refusal gets out.
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	_, err := b.Dial(ctx, severed.addr.String())
	if failure, ok := errors.AsType[net.Error](err); !ok || !failure.Timeout() {
		t.Errorf("dialling into the cut gave %v, want a timeout", err)
	}
	read := func(end net.Conn, patience time.Duration) error {
		must(t, end.SetReadDeadline(time.Now().Add(patience)))
		_, err := end.Read(make([]byte, 1))
		return err
	}
	for _, end := range ends {
		if err := read(end, 10*time.Millisecond); !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("reading across the cut gave %v, want a timeout", err)
		}
	}

	n.Mend("c")
	for _, end := range ends {
		must(t, read(end, time.Minute))
	}
}

func TestCutOfUnknownZonePanics(t *testing.T) {
	n := zonenet.ForTest(t)
	defer func() {
		if got, _ := recover().(string); !strings.Contains(got, `"typo"`) {
			t.Errorf("panicked with %q, want the zone's name", got)
		}
	}()
	n.Cut("typo")
}

func TestCommandsRunOnTheirHost(t *testing.T) {
	h := addHost(t, zonenet.ForTest(t), "a")
	var routes strings.Builder
	cmd := exec.CommandContext(t.Context(), "cat", "/proc/self/net/route")
	cmd.Stdout = &routes
	must(t, h.Start(cmd))
	must(t, cmd.Wait())
	// Below the heading is one route, which leads only to the other hosts.
	lines := strings.Split(strings.TrimSpace(routes.String()), "\n")
	if len(lines) != 2 || !strings.HasPrefix(lines[1], "zone0\t") || strings.Fields(lines[1])[1] == "00000000" {
		t.Errorf("the host's routes are:\n%s", &routes)
	}
}

func TestHostsHaveTheirOwnLoopback(t *testing.T) {
	n := zonenet.ForTest(t)
	a, b := addHost(t, n, "a"), addHost(t, n, "a")
	l, err := a.Listen(t.Context(), "tcp", "127.0.0.1:0")
	must(t, err)
	defer func() { must(t, l.Close()) }()
	conn, err := a.Dial(t.Context(), l.Addr().String())
	must(t, err)
	must(t, conn.Close())
	if _, err := b.Dial(t.Context(), l.Addr().String()); !errors.Is(err, unix.ECONNREFUSED) {
		t.Errorf("dialling from another host gave %v, want a refusal", err)
	}
	_, port, _ := net.SplitHostPort(l.Addr().String())
	if _, err := a.Dial(t.Context(), "localhost:"+port); err == nil || !strings.Contains(err.Error(), "want an IP address") {
		t.Errorf("dialling a name gave %v, want it refused", err)
	}
}

func TestExpose(t *testing.T) {
	n := zonenet.ForTest(t)
	a, b := addHost(t, n, "a"), addHost(t, n, "b")
	l, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	must(t, err)
	defer func() { must(t, l.Close()) }()
	addr, err := b.Expose(t.Context(), l.Addr().String())
	must(t, err)
	client, err := a.Dial(t.Context(), addr.String())
	must(t, err)
	defer func() { must(t, client.Close()) }()
	server, err := l.Accept()
	must(t, err)

	send(t, client, server, 1000)
	send(t, server, client, 1000)
	if traffic := n.Traffic(); traffic[zonenet.Flow{From: "b", To: "a", Server: addr}] < 1000 {
		t.Errorf("counted %v, want the server's bytes to have come from its zone", traffic)
	}
	must(t, server.Close())
	if _, err := client.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
		t.Errorf("after the server hung up, a read gave %v", err)
	}
}

func TestLeavesNothingBehind(t *testing.T) {
	must(t, zonenet.ForTest(t).Close()) // The first use opens Go's poller for good.
	goleak.VerifyNone(t)                // This waits for earlier tests' relays to close their files.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	state := func() (namespace string, files int) {
		namespace, err := os.Readlink("/proc/thread-self/ns/net")
		must(t, err)
		open, err := os.ReadDir("/proc/self/fd")
		must(t, err)
		return namespace, len(open)
	}
	home, files := state()

	n := zonenet.ForTest(t)
	h := addHost(t, n, "a")
	failure := errors.New("failure")
	err := h.Do(func() error {
		if inside, _ := state(); inside == home {
			t.Error("Do stayed in the machine's namespace")
		}
		return failure
	})
	if !errors.Is(err, failure) {
		t.Errorf("Do gave %v, want its function's error", err)
	}
	must(t, n.Close())
	if namespace, open := state(); namespace != home || open > files {
		t.Errorf("left in %s with %d files open, want %s with %d", namespace, open, home, files)
	}
	if _, err := n.AddHost("a"); err == nil {
		t.Error("a closed network took a host")
	}
	if err := h.Do(func() error { return nil }); err == nil {
		t.Error("a closed network's host ran a function")
	}
}

func TestSaysWhyItIsUnavailable(t *testing.T) {
	// Capabilities are a thread's own, so this one can do without them for a while.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	header := unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}
	var held [2]unix.CapUserData
	must(t, unix.Capget(&header, &held[0]))
	none := held
	none[0].Effective, none[1].Effective = 0, 0
	must(t, unix.Capset(&header, &none[0]))
	_, err := zonenet.New()
	must(t, unix.Capset(&header, &held[0]))
	if !errors.Is(err, zonenet.ErrUnavailable) || !strings.Contains(err.Error(), "run as root") {
		t.Errorf("New gave %v, want advice", err)
	}
}
