package blockserver

import (
	"errors"
	"net"
	"os"
	"runtime"
	"syscall"

	"herdfs/internal/hdfspb"
	"herdfs/internal/transfer"
)

// What sets a connection over a UNIX domain socket apart.

var errNotLocal = errors.New("descriptors can be passed only over a UNIX domain socket")

func (c *Conn) isLocal() bool {
	_, local := c.raw.(*net.UnixConn)
	return local
}

// fromThisMachine is also true of a TCP connection whose two ends have one address.
func (c *Conn) fromThisMachine() bool {
	tcp, ok := c.raw.(*net.TCPConn)
	if !ok {
		return c.isLocal()
	}
	near, _ := tcp.LocalAddr().(*net.TCPAddr)
	far, _ := tcp.RemoteAddr().(*net.TCPAddr)
	return near != nil && far != nil && near.IP.Equal(far.IP)
}

// Pass sends a byte, and with it the descriptors of files. The caller still closes them.
func (c *Conn) Pass(b byte, files ...*os.File) error {
	socket, ok := c.raw.(*net.UnixConn)
	if !ok {
		return errNotLocal
	}
	if err := socket.SetWriteDeadline(deadline(c.writeTimeout)); err != nil {
		return err
	}
	var descriptors []int
	for _, f := range files {
		descriptors = append(descriptors, int(f.Fd()))
	}
	c.answered = true
	_, _, err := socket.WriteMsgUnix([]byte{b}, syscall.UnixRights(descriptors...), nil)
	runtime.KeepAlive(files)
	return err
}

// Hold makes this request the last. If it succeeds, the connection stays open until the peer hangs
// up or says anything, however long that takes, and counts as no transfer meanwhile. However it
// ends, release is then called.
func (c *Conn) Hold(release func()) { c.Spent, c.release = true, release }

// seeOutHold is called once the last request has ended with err.
func (c *Conn) seeOutHold(err error) {
	if c.release == nil {
		return
	}
	if err == nil {
		c.readTimeout = 0
		_, _ = c.In.Peek(1)
	}
	c.release()
}

// statusOf is [StatusOf], unless the refusal should send the client to TCP.
//
// Hadoop's client tries the local socket for any location on its machine, even a namenode that holds
// a small file. An ERROR there makes it shun the socket for ten minutes, and ERROR_UNSUPPORTED makes
// it warn and leak a slot. Only at a bad token does it quietly ask for that one block over TCP, where
// it learns the real cause, if any remains.
func (c *Conn) statusOf(cause error) hdfspb.Status {
	status := StatusOf(cause)
	reading := c.op == transfer.OpReadBlock || c.op == transfer.OpRequestShortCircuitFDs
	if c.detoured = status == hdfspb.Status_ERROR && reading && c.isLocal(); c.detoured {
		return hdfspb.Status_ERROR_ACCESS_TOKEN
	}
	return status
}
