//go:build compat

package compat_test

import (
	"bufio"
	"encoding/binary"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"testing"

	"google.golang.org/protobuf/encoding/protowire"
)

const (
	preambleSize = 7
	// callIDField is where a request's header has its call id, which is negative
	// in the frames that set a connection up or keep it alive.
	callIDField = 3
	// replyIDField is the same for a reply's header.
	replyIDField = 1
)

// A dealer stands before several namenodes, and hands each call of a connection
// to the next of them. Left to itself a client stays with one namenode until that
// fails, and would never show that the others see what it has done.
type dealer struct {
	namenodes []string
	dealt     []atomic.Int64 // calls, for each namenode
}

func newDealer(t *testing.T, namenodes []string) *dealer {
	d := &dealer{namenodes: namenodes, dealt: make([]atomic.Int64, len(namenodes))}
	t.Cleanup(func() {
		for i := range d.dealt {
			t.Logf("namenode %d got %d calls", i+1, d.dealt[i].Load())
		}
	})
	return d
}

// listen returns a new address on which the dealer serves until the test ends.
func (d *dealer) listen(t *testing.T) string {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { must(t, listener.Close()) })
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			go d.serve(client)
		}
	}()
	return listener.Addr().String()
}

// serve relays until the client hangs up. If a namenode does, the client is told.
func (d *dealer) serve(client net.Conn) {
	defer hangUp(client)
	var servers []io.Writer
	var replying sync.Mutex
	for i, addr := range d.namenodes {
		server, err := net.Dial("tcp", addr)
		if err != nil {
			return
		}
		defer hangUp(server)
		servers = append(servers, server)
		go func() {
			// Closing with input unread could lose the last reply, which says why.
			defer func() { _ = client.(*net.TCPConn).CloseWrite() }()
			eachFrame(server, func(frame []byte) error {
				const sasl = -33
				if i > 0 && int32(headerField(frame, replyIDField)) == sasl {
					return nil // The client has the first namenode's answer.
				}
				replying.Lock()
				defer replying.Unlock()
				_, err := client.Write(frame)
				return err
			})
		}()
	}

	all := io.MultiWriter(servers...)
	if _, err := io.CopyN(all, client, preambleSize); err != nil {
		return
	}
	next := d.idlest()
	eachFrame(client, func(frame []byte) error {
		to := all
		if protowire.DecodeZigZag(headerField(frame, callIDField)) >= 0 {
			d.dealt[next].Add(1)
			to, next = servers[next], (next+1)%len(servers)
		}
		_, _ = to.Write(frame) // The namenode's reader hangs up on the client.
		return nil
	})
}

func (d *dealer) idlest() (idlest int) {
	for i := range d.dealt {
		if d.dealt[i].Load() < d.dealt[idlest].Load() {
			idlest = i
		}
	}
	return idlest
}

func hangUp(conn net.Conn) {
	_ = conn.Close() // Fails only if it is closed already.
}

// eachFrame passes on frames of Hadoop's IPC, with their lengths, until an error.
func eachFrame(conn io.Reader, pass func(frame []byte) error) {
	for in := bufio.NewReader(conn); ; {
		length, err := in.Peek(4)
		if err != nil {
			return
		}
		frame := make([]byte, 4+binary.BigEndian.Uint32(length))
		if _, err := io.ReadFull(in, frame); err != nil || pass(frame) != nil {
			return
		}
	}
}

// headerField returns a number from a frame's first message, or 0 if it has none.
func headerField(frame []byte, field protowire.Number) uint64 {
	header, _ := protowire.ConsumeBytes(frame[4:])
	for {
		number, _, size := protowire.ConsumeField(header)
		if size < 0 {
			return 0
		}
		if number == field {
			value, _ := protowire.ConsumeVarint(header[protowire.SizeTag(field):])
			return value
		}
		header = header[size:]
	}
}
