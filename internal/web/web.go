// Package web is the HTTP server of a namenode or a datanode, and the client that HerdFS's
// own commands call it with.
//
// Every route says who may call it, and its handler is given the caller as RPC handlers
// are. No handler authenticates anyone.
package web

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log"
	"maps"
	"net"
	"net/http"
	"strings"
	"sync"

	"github.com/sirupsen/logrus"

	"herdfs/hadooprpc"
	"herdfs/internal/fair"
	"herdfs/internal/host"
	"herdfs/internal/kerberos"
	"herdfs/internal/panics"
	"herdfs/internal/ports"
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
	conns  census

	cookies    *cookies
	negotiator *kerberos.Negotiator // nil without an HTTP principal
	tls        *tls.Config          // nil without a keystore
	// plain and secure are nil if they are not served.
	plain, secure *port

	cancel  context.CancelFunc // ends the requests' contexts
	serving sync.WaitGroup
	// handling counts the requests, so that Shutdown can wait for those it has cut off.
	handling  sync.WaitGroup
	admitting sync.RWMutex // orders additions to handling before cancel
}

// New returns a server with no routes. A keystore or keytab that is named and cannot be used is an
// error. Without one, the server warns, and does not serve what needs it.
func New(ctx context.Context, opts Options) (_ *Server, err error) {
	settings := &opts.Settings
	s := &Server{
		opts: opts, conns: census{limit: settings.maxConns, states: map[net.Conn]http.ConnState{}},
		cookies: newCookies(settings.cookies, opts.Host.Now, opts.Log),
	}
	for _, warning := range settings.Warnings() {
		opts.Log.Warn(warning.Error())
	}
	if settings.Secure.Bind != "" {
		if s.tls, err = newRenewing(settings.TLS, opts.Host.Now, opts.Log); errors.Is(err, ErrNoKeystore) {
			opts.Log.Warn(err.Error())
		} else if err != nil {
			return nil, err
		}
	}
	if settings.kerberos && settings.Closed == nil {
		if s.negotiator, err = opts.Login.Negotiator(ctx, settings.Service, settings.Host(), opts.Host); errors.Is(err, security.ErrNoWebPrincipal) {
			opts.Log.WithError(err).Warn("HTTP requests cannot be authenticated by Kerberos")
		} else if err != nil {
			return nil, err
		}
	}
	running, cancel := context.WithCancel(context.Background())
	s.cancel = cancel
	s.server = &http.Server{
		Handler:           http.HandlerFunc(s.contain),
		BaseContext:       func(net.Listener) context.Context { return running },
		ConnContext:       withConn,
		ConnState:         s.conns.note,
		ReadHeaderTimeout: settings.idle,
		IdleTimeout:       settings.idle,
		MaxHeaderBytes:    settings.maxHeader,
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
	s.conns.close()
	if s.server.Shutdown(ctx) != nil {
		s.conns.dropAll()
	}
	s.admitting.Lock()
	s.cancel()
	s.admitting.Unlock()
	for _, p := range s.ports() {
		_ = p.Close() // in case it was never served
	}
	s.serving.Wait()
	s.handling.Wait()
}

// begin counts a request among those being handled, unless it has been cut off.
func (s *Server) begin(r *http.Request) bool {
	s.admitting.RLock()
	defer s.admitting.RUnlock()
	if r.Context().Err() != nil {
		return false
	}
	s.handling.Add(1)
	return true
}

func (s *Server) serve(w http.ResponseWriter, r *http.Request) {
	if !s.begin(r) {
		panic(http.ErrAbortHandler)
	}
	defer s.handling.Done()
	maps.Copy(w.Header(), s.opts.Settings.headers.Clone())
	r = withPatientBody(r)
	if !s.conns.enter() {
		w.Header().Set("Connection", "close")
		s.refuse(w, r, refusef(http.StatusServiceUnavailable, hadooprpc.RetriableException,
			"%s: it has its limit of %d connections (%s, or %s)", fair.TooBusy, s.conns.limit, keyMaxConns, ports.ByShare))
		return
	}
	defer s.conns.leave()
	route, err := s.find(w, r)
	var call *hadooprpc.Call
	if err == nil {
		call, err = s.admit(w, r, route.Who)
	}
	if err != nil {
		s.refuse(w, r, err)
		if body, ok := r.Body.(*patientBody); ok {
			body.discard(w, body.ReadCloser) // under one deadline, however it trickles
		}
		return
	}
	// A job may keep a file open while it computes, but only a caller who is let in gets such leeway.
	connOf(r).allow(s.opts.Settings.stall)
	route.handler(w, r, call)
	connOf(r).allow(s.opts.Settings.idle)
	if body, ok := r.Body.(*patientBody); ok {
		body.discard(w, body)
	}
}

// contain logs a handler's panic. Cutting the connection is the one answer that cannot pass for
// a whole response, whatever has been written.
func (s *Server) contain(w http.ResponseWriter, r *http.Request) {
	caught, panicked := errors.AsType[*panics.Error](panics.Catch(func() error { s.serve(w, r); return nil }))
	if !panicked {
		return
	}
	if err, _ := caught.Value.(error); !errors.Is(err, http.ErrAbortHandler) {
		panics.Log(s.logRequest(r), "HTTP handler", caught)
	}
	panic(http.ErrAbortHandler)
}

// logRequest leaves out the query, which may hold a token.
func (s *Server) logRequest(r *http.Request) logrus.FieldLogger {
	return s.opts.Log.WithFields(logrus.Fields{"remote": r.RemoteAddr, "method": fmt.Sprintf("%.20s", r.Method), "path": fmt.Sprintf("%.300s", r.URL.Path)})
}
