// Package ports bounds the connections that a server accepts.
package ports

import (
	"math"
	"net"
	"sync/atomic"
	"syscall"
	"time"
)

// Margin is how many connections beyond its limit a port holds, briefly, to tell them so.
const Margin = 64

// A Share is the part of the process's descriptors that the connections to a port may take.
// Those of a daemon add up to less than the whole, so that no crowd of peers leaves it
// unable to open a file, or to reach its store or another node.
type Share int

// The shares.
const (
	NamenodeRPC Share = iota
	DataTransfer
	LocalSocket
	DatanodeIPC
	HTTP
)

// namenodeReserve is about twice what a namenode opens itself, which does not grow with its
// clients: the embedded store keeps up to 1,000 files open.
const namenodeReserve = 2048

func (s Share) of(files int) int {
	switch s {
	case NamenodeRPC:
		return max(files/2, files-HTTP.of(files)-namenodeReserve)
	case DataTransfer: // Each transfer opens up to three more.
		return files / 4
	default:
		return files / 8
	}
}

// ByShare is how a refusal names that limit.
const ByShare = "its share of ulimit -n"

// Bound returns the setting for a port's connections, or the share if that is less or the
// setting is zero.
func (s Share) Bound(setting int) int {
	most := math.MaxInt32
	var files syscall.Rlimit
	if syscall.Getrlimit(syscall.RLIMIT_NOFILE, &files) == nil {
		most = max(s.of(int(min(files.Cur, math.MaxInt32))), 1)
	}
	if setting > 0 {
		return min(setting, most)
	}
	return most
}

// A Door lets in a limited number of connections. It is safe for concurrent use.
type Door struct {
	// Limit, if positive, is how many are served at once.
	Limit int
	// Serve and Refuse close the connection. Refuse says why first, and is brief.
	Serve, Refuse func(net.Conn)

	serving, refusing atomic.Int64
}

// Let passes a connection to Serve or to Refuse, in a goroutine that it has start make, or else
// closes it. It reports whether the connection is served.
func (d *Door) Let(conn net.Conn, start func(func())) bool {
	enter := func(count *atomic.Int64, limit int, work func(net.Conn)) bool {
		if n := count.Add(1); limit > 0 && n > int64(limit) {
			count.Add(-1)
			return false
		}
		start(func() {
			defer count.Add(-1)
			work(conn)
		})
		return true
	}
	if enter(&d.serving, d.Limit, d.Serve) {
		return true
	}
	if !enter(&d.refusing, Margin, d.Refuse) {
		_ = conn.Close()
	}
	return false
}

// Open returns how many connections are being served.
func (d *Door) Open() int { return int(d.serving.Load()) }

// Seldom lets something happen once in each minute of the clock. It keeps an overload from
// filling the log.
type Seldom struct{ minute atomic.Int64 }

// Due reports whether it is the first time in this minute.
func (s *Seldom) Due() bool {
	minute := time.Now().Unix() / 60
	return s.minute.Swap(minute) != minute
}
