//go:build !linux

package rawsock

import "net"

func Quicken(conn net.Conn) net.Conn { return conn }
