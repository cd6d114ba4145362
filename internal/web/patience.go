package web

import (
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"sync/atomic"
	"time"
)

// A transfer may take as long as it likes, so what is bounded is how long it may stand still.

// patientListener's connections are [patientConn]s.
type patientListener struct {
	net.Listener
	patience time.Duration
}

func (l patientListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	patient := &patientConn{Conn: conn}
	patient.allow(l.patience)
	return patient, nil
}

// A patientConn fails a write that makes no headway for the length of its patience.
type patientConn struct {
	net.Conn
	patience atomic.Int64 // a [time.Duration]
	// bounded is true while another has set a deadline for writes, which then stands.
	bounded atomic.Bool
}

func (c *patientConn) allow(patience time.Duration) { c.patience.Store(int64(patience)) }

func (c *patientConn) deadline() time.Time { return time.Now().Add(time.Duration(c.patience.Load())) }

type connKey struct{}

// withConn is [http.Server.ConnContext].
func withConn(ctx context.Context, conn net.Conn) context.Context {
	return context.WithValue(ctx, connKey{}, beneathTLS(conn))
}

func connOf(r *http.Request) *patientConn { return r.Context().Value(connKey{}).(*patientConn) }

// headway is the most that must be written within one span of patience.
const headway = 256 << 10

func (c *patientConn) Write(b []byte) (written int, err error) {
	for written < len(b) && err == nil {
		if !c.bounded.Load() {
			_ = c.Conn.SetWriteDeadline(c.deadline()) // If this fails, so does the write.
		}
		var n int
		n, err = c.Conn.Write(b[written:min(written+headway, len(b))])
		written += n
	}
	return written, err
}

func (c *patientConn) SetWriteDeadline(t time.Time) error {
	c.bounded.Store(!t.IsZero())
	return c.Conn.SetWriteDeadline(t)
}

// CloseWrite is how net/http gets a refusal to a client that is still sending.
func (c *patientConn) CloseWrite() error {
	if half, ok := c.Conn.(interface{ CloseWrite() error }); ok {
		return half.CloseWrite()
	}
	return nil
}

// withPatientBody returns a request whose body fails if nothing arrives within its connection's patience.
func withPatientBody(r *http.Request) *http.Request {
	if r.Body == http.NoBody {
		return r
	}
	body := &patientBody{ReadCloser: r.Body, conn: connOf(r)}
	body.extend() // for net/http, which reads what a handler leaves
	r = r.WithContext(r.Context())
	r.Body = body
	return r
}

type patientBody struct {
	io.ReadCloser
	conn *patientConn
	// After the end net/http watches the connection, and a deadline would cancel the request.
	ended bool
}

func (b *patientBody) extend() { _ = b.conn.SetReadDeadline(b.conn.deadline()) }

func (b *patientBody) Read(p []byte) (int, error) {
	if !b.ended {
		b.extend()
	}
	n, err := b.ReadCloser.Read(p)
	b.ended = err != nil
	return n, err
}

// discard sends an answer that has come before the end of the body, and then reads the rest from
// source. Many clients read nothing until they have sent it all, and would find only a broken
// connection if that were closed, as net/http closes it.
//
// An answer without a Content-Length is left alone, since its end cannot be sent ahead.
func (b *patientBody) discard(w http.ResponseWriter, source io.Reader) {
	if b.ended || w.Header().Get("Content-Length") == "" {
		return
	}
	control := http.NewResponseController(w)
	err := errors.Join(control.EnableFullDuplex(), control.Flush())
	if err == nil {
		_, err = io.Copy(io.Discard, source)
	}
	if err != nil && !errors.Is(err, http.ErrBodyReadAfterClose) {
		panic(http.ErrAbortHandler) // What is left of the body must not pass for another request.
	}
}
