package rawsock

import (
	"io"
	"net"
	"testing"
)

func TestHasInput(t *testing.T) {
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	check(err)
	defer func() { _ = listener.Close() }()
	sender, err := new(net.Dialer).DialContext(t.Context(), "tcp", listener.Addr().String())
	check(err)
	defer func() { _ = sender.Close() }()
	plain, err := listener.Accept()
	check(err)
	defer func() { _ = plain.Close() }()

	for _, conn := range []net.Conn{plain, Quicken(plain)} {
		_, err := sender.Write([]byte("ab"))
		check(err)
		for _, want := range []bool{true, false} {
			_, err = io.ReadFull(conn, make([]byte, 1))
			check(err)
			if got := HasInput(conn); got != want {
				t.Errorf("a %T has input: %v, want %v", conn, got, want)
			}
		}
	}
}
