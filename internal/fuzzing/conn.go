package fuzzing

import (
	"bytes"
	"net"
	"time"
)

// Conn returns a connection to a peer that says input, hangs up, and ignores what it is told.
func Conn(input []byte) net.Conn { return scripted{bytes.NewReader(input)} }

type scripted struct{ *bytes.Reader }

// address is in a range that is kept for documentation. Nothing listens there or dials it.
var address = &net.TCPAddr{IP: net.IPv4(192, 0, 2, 1), Port: 9866}

func (scripted) Write(p []byte) (int, error)      { return len(p), nil }
func (scripted) Close() error                     { return nil }
func (scripted) LocalAddr() net.Addr              { return address }
func (scripted) RemoteAddr() net.Addr             { return address }
func (scripted) SetDeadline(time.Time) error      { return nil }
func (scripted) SetReadDeadline(time.Time) error  { return nil }
func (scripted) SetWriteDeadline(time.Time) error { return nil }
