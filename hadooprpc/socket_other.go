//go:build !linux

package hadooprpc

import "net"

func quicken(conn net.Conn) net.Conn { return conn }
