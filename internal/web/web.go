// Package web is the HTTP server of a namenode or a datanode, and the client that HerdFS's
// own commands call it with.
//
// Every route says who may call it, and its handler is given the caller as RPC handlers
// are. No handler authenticates anyone.
package web

import (
	"context"
	"errors"
	"log"
	"net"
	"net/http"
	"runtime/debug"
	"strings"
	"sync"

	"github.com/sirupsen/logrus"

	"herdfs/hadooprpc"
	"herdfs/internal/host"
	"herdfs/internal/rpcauth"
	"herdfs/internal/security"
)

// Options are what a [Server] needs of its daemon. Only Tokens may be left out.
type Options struct {
	Settings Settings
	Host     host.Host
	Log      logrus.FieldLogger
	// Login is who the daemon is.
	Login *security.Server
	// CheckProxy refuses a call whose RealUser may not act for its User.
	CheckProxy func(context.Context, *hadooprpc.Call) error
	GroupsOf   func(ctx context.Context, user string) []string
	// Tokens checks delegation tokens. Only a namenode can.
	Tokens rpcauth.TokenLookup
}

// A Server serves routes on a plain port, a TLS port or both. Add the routes, then call
// [Server.Listen] and [Server.Start]. [Server.Shutdown] may come at any point.
type Server struct {
	opts   Options
	routes []route
	server *http.Server
	// plain and secure are nil if they are not served.
	plain, secure *port

	cancel  context.CancelFunc // ends the requests' contexts
	serving sync.WaitGroup
	// handling is held shared by each request, so that Shutdown can wait for those it has cut off.
	handling sync.RWMutex
}

// New returns a server with no routes.
func New(_ context.Context, opts Options) (*Server, error) {
	s := &Server{opts: opts}
	running, cancel := context.WithCancel(context.Background())
	s.cancel = cancel
	s.server = &http.Server{
		Handler:           http.HandlerFunc(s.serve),
		BaseContext:       func(net.Listener) context.Context { return running },
		ReadHeaderTimeout: opts.Settings.idle,
		IdleTimeout:       opts.Settings.idle,
		MaxHeaderBytes:    opts.Settings.maxHeader,
		ErrorLog:          log.New(debugWriter{opts.Log}, "", 0),
	}
	return s, nil
}

// debugWriter takes net/http's complaints, which any stranger can cause.
type debugWriter struct{ log logrus.FieldLogger }

func (d debugWriter) Write(line []byte) (int, error) {
	d.log.WithField("cause", strings.TrimSpace(string(line))).Debug("HTTP connection failed")
	return len(line), nil
}

// Start serves the ports that [Server.Listen] opened.
func (s *Server) Start() {
	for _, p := range s.ports() {
		s.serving.Go(func() {
			if err := s.server.Serve(p); !errors.Is(err, http.ErrServerClosed) && !errors.Is(err, net.ErrClosed) {
				s.opts.Log.WithError(err).WithField("addr", p.Addr().String()).Error("no longer accepting HTTP connections")
			}
		})
	}
}

// Shutdown closes the ports, and gives the requests in flight until ctx ends. Then it cuts them
// off, and ends their contexts. It returns once no handler is running. A nil server has none.
func (s *Server) Shutdown(ctx context.Context) {
	if s == nil {
		return
	}
	if s.server.Shutdown(ctx) != nil {
		_ = s.server.Close()
	}
	s.cancel()
	for _, p := range s.ports() {
		_ = p.Close() // in case it was never served
	}
	s.serving.Wait()
	s.handling.Lock()
	defer s.handling.Unlock()
}

func (s *Server) serve(w http.ResponseWriter, r *http.Request) {
	s.handling.RLock()
	defer s.handling.RUnlock()
	if r.Context().Err() != nil {
		panic(http.ErrAbortHandler)
	}
	defer s.contain(r)
	route, err := s.find(w, r)
	var call *hadooprpc.Call
	if err == nil {
		call, err = s.admit(w, r, route.Who)
	}
	if err != nil {
		s.refuse(w, r, err)
		return
	}
	route.handler(w, r, call)
}

// contain logs a handler's panic. Cutting the connection is the one answer that cannot pass for
// a whole response, whatever has been written.
func (s *Server) contain(r *http.Request) {
	cause := recover()
	if cause == nil {
		return
	}
	if err, _ := cause.(error); !errors.Is(err, http.ErrAbortHandler) {
		s.logRequest(r).WithFields(logrus.Fields{"panic": cause, "stack": string(debug.Stack())}).Error("HTTP handler panicked")
	}
	panic(http.ErrAbortHandler)
}

// logRequest leaves out the query, which may hold a token.
func (s *Server) logRequest(r *http.Request) logrus.FieldLogger {
	return s.opts.Log.WithFields(logrus.Fields{"remote": r.RemoteAddr, "method": r.Method, "path": r.URL.Path})
}

// StaticUser returns whom a request that names nobody acts for on a simple cluster.
func (s *Server) StaticUser() string { return s.opts.Settings.staticUser }
