//go:build !linux

package rawsock

import "net"

// Quicken returns conn, since only Linux has a faster way.
func Quicken(conn net.Conn) net.Conn { return conn }
