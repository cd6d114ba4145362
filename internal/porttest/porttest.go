// Package porttest maps ports for tests, as a container's runtime does.
package porttest

import (
	"fmt"
	"math/rand/v2"
	"net"
	"runtime"
	"strconv"
	"sync"
	"testing"

	"herdfs/internal/zonenet"
)

// The ports of a [Map] are below those that Linux hands out.
const (
	First = 21020
	Shift = 1000
)

// A Map forwards the ports of one loopback address to those of another. The addresses are its
// own, so the ports can be fixed.
type Map struct {
	inside, outside string
	used            sync.Map // by index
}

// New maps so many ports, from [First] up, until the test ends.
func New(t *testing.T, ports int) *Map {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux has many loopback addresses")
	}
	network := fmt.Sprintf("127.%d.%d.", 100+rand.N(100), rand.N(256))
	m := &Map{inside: network + "2", outside: network + "3"}
	var forwarding sync.WaitGroup
	t.Cleanup(forwarding.Wait)
	for i := range ports {
		l, err := new(net.ListenConfig).Listen(t.Context(), "tcp", m.Outside(i))
		if err != nil {
			t.Fatal(err)
		}
		forwarding.Go(func() { zonenet.Forward(t.Context(), watched{l, func() { m.used.Store(i, true) }}, m.Inside(i)) })
	}
	return m
}

// Inside returns where a server is to bind the ith port.
func (m *Map) Inside(i int) string { return net.JoinHostPort(m.inside, strconv.Itoa(First+i)) }

// Outside returns where clients reach it.
func (m *Map) Outside(i int) string { return net.JoinHostPort(m.outside, strconv.Itoa(First+Shift+i)) }

// Used reports whether anyone has reached it so since the last call.
func (m *Map) Used(i int) bool {
	_, used := m.used.LoadAndDelete(i)
	return used
}

type watched struct {
	net.Listener
	accepted func()
}

func (w watched) Accept() (net.Conn, error) {
	conn, err := w.Listener.Accept()
	if err == nil {
		w.accepted()
	}
	return conn, err
}
