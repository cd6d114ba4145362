package hadooprpc

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/sirupsen/logrus"

	"herdfs/internal/fair"
	"herdfs/internal/ports"
	"herdfs/internal/rpcauth"
)

const (
	defaultMaxCalls = 4096
	// connShare is how many connections it takes to fill MaxCalls.
	connShare = 4
	// budgetFrames is how many frames of the largest size may be held at once.
	budgetFrames = 4
	// decodedFrames is how much more they may take once decoded, in frames. A datanode's densest
	// report grows elevenfold.
	decodedFrames = 12
	// unsentBudget is how many bytes of replies may pile up behind others, over all connections.
	unsentBudget = 512 << 20
	// acceptPause is the wait for descriptors or memory to be freed.
	acceptPause = 100 * time.Millisecond
)

// ServerOptions configures a [Server]. The zero value is usable.
type ServerOptions struct {
	// Log receives handlers' panics and the reasons that connections were
	// refused or cut. The default is logrus's standard logger.
	Log logrus.FieldLogger
	// MaxFrame is the size of the largest request, in bytes; by default 128 MiB.
	// Requests over 16 KiB may together take four times as much, beyond which
	// their connections are closed with a [RetriableException]. The lists in them
	// may take twelve times as much once decoded, beyond which calls are refused.
	MaxFrame int
	// MaxCalls bounds the handlers that run at once; by default 4096. One
	// connection may use a quarter of them. At either bound the server stops
	// reading, so that further calls wait in their clients.
	MaxCalls int
	// Divert lets another protocol share the server's ports. It is shown the first
	// four bytes of each connection that is not Hadoop IPC, and must not keep them.
	// If it returns nil, the connection is refused.
	//
	// Otherwise the function that it returns gets the connection, to read from its
	// first byte. The connection has a CloseWrite method, and is closed when the
	// function returns. Once [Server.Shutdown] has begun, a read that would wait
	// times out. A second later the connection is closed and the context cancelled.
	// Shutdown waits for the function.
	Divert func(opening []byte) func(context.Context, net.Conn)
	// Security is how HerdFS's own servers authenticate their clients. If it is nil,
	// they are believed.
	Security *rpcauth.Server
	// Queue is how HerdFS's own servers share themselves among users. The calls that it
	// takes do not count against MaxCalls, but do against their connection's quarter.
	Queue *fair.Queue
	// KindOf, which Queue needs, is asked about each method as that is added.
	KindOf func(protocol, method string) fair.Kind
	// MaxConnections, if positive, is how many may be open. Any more are sent a
	// [StandbyException] and closed.
	MaxConnections int
	// Observe, if set, is asked about each method as that is added. The function that it
	// returns is told of each call that ends: how long it waited, how long its handler
	// took, and its error. A call that was refused took no time.
	Observe func(protocol, method string) func(queued, served time.Duration, err error)
}

// Server answers Hadoop IPC calls. Register its methods with [Server.Protocol]
// and [Handle], then call [Server.Serve].
//
// A connection is closed if its client stalls for a minute in mid-request or
// with replies unread, or if it is idle for five to ten minutes. A client
// that must authenticate has a minute to do so.
type Server struct {
	log       logrus.FieldLogger
	maxFrame  int
	divert    func(opening []byte) func(context.Context, net.Conn)
	security  *rpcauth.Server
	protocols map[string]*Protocol
	queue     *fair.Queue
	kindOf    func(protocol, method string) fair.Kind
	observe   func(protocol, method string) func(queued, served time.Duration, err error)
	slots     chan struct{} // a token for each running handler that the queue has not taken
	budget    budget
	decoded   budget
	strangers budget // for connections that have yet to authenticate
	unsent    budget
	pool      workerPool

	door    ports.Door
	dialled atomic.Int64 // counts the connections that there have ever been
	// These keep an overload from filling the log.
	refusingCalls, refusingConns, failingAccepts ports.Seldom

	// accepting ends when Shutdown begins, and running when it gives up or ends.
	accepting, running   context.Context
	stopAccepting, abort context.CancelFunc
	stopped              chan struct{}

	mu    sync.Mutex     // orders additions to users before the end of accepting
	users sync.WaitGroup // accept loops, connections and invocations
}

// NewServer returns a server with no protocols.
func NewServer(opts ServerOptions) *Server {
	s := &Server{
		log:       opts.Log,
		maxFrame:  cmp.Or(opts.MaxFrame, defaultMaxFrame),
		divert:    opts.Divert,
		security:  opts.Security,
		queue:     opts.Queue,
		kindOf:    opts.KindOf,
		observe:   opts.Observe,
		protocols: map[string]*Protocol{},
		slots:     make(chan struct{}, cmp.Or(opts.MaxCalls, defaultMaxCalls)),
		stopped:   make(chan struct{}),
	}
	if s.log == nil {
		s.log = logrus.StandardLogger()
	}
	s.budget.free.Store(budgetFrames * int64(s.maxFrame))
	s.decoded.free.Store(decodedFrames * int64(s.maxFrame))
	s.strangers.free.Store(strangersBudget)
	s.unsent.free.Store(unsentBudget)
	s.door.Limit = opts.MaxConnections
	s.door.Serve = func(conn net.Conn) { newServerConn(s, conn).serve() }
	s.door.Refuse = func(conn net.Conn) { newServerConn(s, conn).turnAway() }
	s.running, s.abort = context.WithCancel(context.Background())
	s.accepting, s.stopAccepting = context.WithCancel(context.Background())
	return s
}

// Protocol returns the protocol of that name, adding it if it is new. It must be
// called before the server serves, and panics on a second version of a name.
func (s *Server) Protocol(name string, version uint64) *Protocol {
	p := s.protocols[name]
	if p == nil {
		p = &Protocol{server: s, name: name, version: version, methods: map[string]*method{}}
		s.protocols[name] = p
	}
	if p.version != version {
		panic(fmt.Sprintf("hadooprpc: %s has versions %d and %d", name, p.version, version))
	}
	return p
}

// Methods returns the names of the methods that have handlers, in order, by protocol.
func (s *Server) Methods() map[string][]string {
	methods := make(map[string][]string, len(s.protocols))
	for name, p := range s.protocols {
		methods[name] = slices.Sorted(maps.Keys(p.methods))
	}
	return methods
}

// Serve accepts connections until l fails or [Server.Shutdown] is called, in
// which case it returns nil. It closes l. A server may serve several listeners.
func (s *Server) Serve(l net.Listener) error {
	closeListener := sync.OnceFunc(func() { _ = l.Close() })
	if !s.enter() {
		closeListener()
		return nil
	}
	defer s.users.Done()
	defer closeListener()
	defer context.AfterFunc(s.accepting, closeListener)()

	for {
		conn, err := l.Accept()
		switch {
		case err == nil:
			s.welcome(conn)
		case s.accepting.Err() != nil:
			return nil
		case isShortage(err):
			if s.failingAccepts.Due() {
				s.log.WithError(err).Warn("RPC server cannot accept a connection")
			}
			time.Sleep(acceptPause)
		default:
			return fmt.Errorf("accept RPC connections on %s: %w", l.Addr(), err)
		}
	}
}

func (s *Server) welcome(conn net.Conn) {
	if !s.door.Let(conn, s.users.Go) && s.refusingConns.Due() {
		s.log.WithField("limit", s.door.Limit).Warn("RPC server has too many connections, and is refusing new ones (" + byMaxConnections + ")")
	}
}

// Connections returns how many are open.
func (s *Server) Connections() int { return s.door.Open() }

// enter counts an accept loop or an invocation in, unless the server is shutting down.
func (s *Server) enter() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.accepting.Err() != nil {
		return false
	}
	s.users.Add(1)
	return true
}

func isShortage(err error) bool {
	return errors.Is(err, syscall.EMFILE) || errors.Is(err, syscall.ENFILE) ||
		errors.Is(err, syscall.ENOBUFS) || errors.Is(err, syscall.ENOMEM)
}

// Shutdown closes the listeners, starts no more calls, answers those that have
// started, and closes the connections. When it returns nil, none of the
// server's goroutines is left.
//
// If ctx ends first, Shutdown cuts the connections, cancels the handlers'
// context and returns ctx's error. Call it again to wait for those handlers.
func (s *Server) Shutdown(ctx context.Context) error {
	s.mu.Lock()
	if s.accepting.Err() == nil {
		s.stopAccepting()
		go func() {
			if s.queue != nil {
				s.queue.Drain()
			}
			s.users.Wait()
			s.pool.close()
			close(s.stopped)
		}()
	}
	s.mu.Unlock()

	defer s.abort()
	select {
	case <-s.stopped:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
