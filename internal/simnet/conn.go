package simnet

import (
	"bytes"
	"io"
	"net"
	"os"
	"sync"
	"syscall"
	"time"
)

// A waiter is where the calls of one direction of a socket wait.
type waiter struct {
	sync.Cond
	deadline time.Time
	alarm    *time.Timer
	alarmAt  time.Time
}

func (w *waiter) expired() bool { return !w.deadline.IsZero() && !time.Now().Before(w.deadline) }

// wait returns at a broadcast or at the deadline, and maybe sooner.
func (w *waiter) wait() {
	if !w.deadline.IsZero() && !w.deadline.Equal(w.alarmAt) {
		w.alarmAt = w.deadline
		if w.alarm == nil {
			w.alarm = time.AfterFunc(time.Until(w.deadline), w.ring)
		} else {
			w.alarm.Reset(time.Until(w.deadline))
		}
	}
	w.Wait()
}

func (w *waiter) ring() {
	w.L.Lock()
	defer w.L.Unlock()
	w.Broadcast()
}

func (w *waiter) stop() {
	if w.alarm != nil {
		w.alarm.Stop()
	}
}

func (s *socket) LocalAddr() net.Addr  { return net.TCPAddrFromAddrPort(s.addr) }
func (s *socket) RemoteAddr() net.Addr { return net.TCPAddrFromAddrPort(s.peer.addr) }

func (s *socket) opError(op string, err error) error {
	if errno, ok := err.(syscall.Errno); ok { //nolint:errorlint // It is never wrapped yet.
		err = os.NewSyscallError(op, errno)
	}
	return &net.OpError{Op: op, Net: "tcp", Source: s.LocalAddr(), Addr: s.RemoteAddr(), Err: err}
}

// takeError says why the socket broke to the first who asks. The rest hear of a broken pipe.
func (s *socket) takeError() syscall.Errno {
	errno := s.errno
	s.errno = syscall.EPIPE
	return errno
}

func (s *socket) Read(p []byte) (int, error) {
	s.net.mu.Lock()
	defer s.net.mu.Unlock()
	for ; ; s.reading.wait() {
		switch {
		case s.closed:
			return 0, s.opError("read", net.ErrClosed)
		case len(p) == 0:
			return 0, nil
		case s.reading.expired():
			return 0, s.opError("read", os.ErrDeadlineExceeded)
		case s.process.frozen:
		case len(s.received) > 0:
			return s.take(p), nil
		case s.gotFin || s.errno == syscall.EPIPE:
			return 0, io.EOF
		case s.broken:
			return 0, s.opError("read", s.takeError())
		}
	}
}

func (s *socket) take(p []byte) (n int) {
	for n < len(p) && len(s.received) > 0 {
		copied := copy(p[n:], s.received[0])
		n += copied
		if s.received[0] = s.received[0][copied:]; len(s.received[0]) == 0 {
			pop(&s.received)
		}
	}
	s.peer.unread -= n
	s.peer.writing.Broadcast()
	return n
}

func (s *socket) Write(p []byte) (n int, err error) {
	s.net.mu.Lock()
	defer s.net.mu.Unlock()
	for s.inWrite { // Two writes never mingle.
		s.writing.Wait()
	}
	s.inWrite = true
	defer func() {
		s.inWrite = false
		s.writing.Broadcast()
	}()
	for ; ; s.writing.wait() {
		switch {
		case s.closed:
			return n, s.opError("write", net.ErrClosed)
		case s.writing.expired():
			return n, s.opError("write", os.ErrDeadlineExceeded)
		case s.broken:
			return n, s.opError("write", s.takeError())
		case s.sentFin:
			return n, s.opError("write", syscall.EPIPE)
		}
		if fits := min(len(p)-n, window-s.unread); fits > 0 {
			s.send(segment{bytes: bytes.Clone(p[n : n+fits])})
			s.unread += fits
			n += fits
		}
		if n == len(p) {
			return n, nil
		}
	}
}

// ifOpen changes the socket, unless it is closed.
func (s *socket) ifOpen(op string, change func()) error {
	s.net.mu.Lock()
	defer s.net.mu.Unlock()
	if s.closed {
		return s.opError(op, net.ErrClosed)
	}
	change()
	return nil
}

func (s *socket) Close() error { return s.ifOpen("close", s.close) }

// CloseWrite is [net.TCPConn.CloseWrite].
func (s *socket) CloseWrite() error { return s.ifOpen("close", s.shutDown) }

// SetLinger is [net.TCPConn.SetLinger], but Close never waits.
func (s *socket) SetLinger(seconds int) error {
	return s.ifOpen("set", func() { s.noLinger = seconds == 0 })
}

func (s *socket) setDeadline(t time.Time, waiters ...*waiter) error {
	return s.ifOpen("set", func() {
		for _, w := range waiters {
			w.deadline = t
			w.Broadcast()
		}
	})
}

func (s *socket) SetDeadline(t time.Time) error      { return s.setDeadline(t, &s.reading, &s.writing) }
func (s *socket) SetReadDeadline(t time.Time) error  { return s.setDeadline(t, &s.reading) }
func (s *socket) SetWriteDeadline(t time.Time) error { return s.setDeadline(t, &s.writing) }
