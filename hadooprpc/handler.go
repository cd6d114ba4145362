package hadooprpc

import (
	"context"
	"fmt"
	"net"
	"time"

	"google.golang.org/protobuf/proto"

	"herdfs/internal/fair"
)

// Call describes the call that a handler is serving. A handler may keep it, but
// must not change it.
type Call struct {
	// User is whom the call acts for. It is never empty. Unless Auth is [AuthSimple],
	// it is a short name, as is RealUser.
	User string
	// RealUser, if not empty, is acting on User's behalf. Under [AuthSimple] that is the
	// client's claim, under [AuthKerberos] it is who authenticated, and under [AuthToken]
	// it is who obtained the token. The server does not check that it may.
	RealUser string
	// Auth is how the connection was authenticated.
	Auth Auth
	// Principal is the full name that authenticated under [AuthKerberos].
	Principal string
	// TokenID is the identifier of the token that authenticated under [AuthToken].
	TokenID []byte
	// LocalAddr is the server's end of the connection, and RemoteAddr the client's.
	LocalAddr, RemoteAddr net.Addr
	// ClientID is 16 bytes long, or empty. Together with ID it identifies a call
	// across resends and servers.
	ClientID []byte
	ID       int32
	// RetryCount is the number of earlier attempts, or -1 if the client did not
	// say. A client that calls several servers at once sends 0 to each.
	RetryCount int32
	// Attributes are the client's [ClientOptions.Attributes]. Hadoop's clients have none.
	Attributes map[string]string
	// CallerContext is what the client says the call is for, such as a job's id, and
	// CallerSignature what came with that. Neither is checked.
	CallerContext, CallerSignature string
	// Via names the way by which a call reached [Server.Invoke], such as "webhdfs". It is
	// empty for a call that came over IPC.
	Via string
}

// Protocol is a named set of methods on a [Server].
type Protocol struct {
	server  *Server
	name    string
	version uint64
	methods map[string]*method
}

// method is a handler with its types erased.
type method struct {
	server *Server
	name   string
	kind   fair.Kind
	// observe may be nil.
	observe func(queued, served time.Duration, err error)
	// newInvocation returns an invocation with an empty request.
	newInvocation func() *invocation
	run           func(context.Context, *invocation) (proto.Message, error)
}

// invocation is a call on its way to a worker.
type invocation struct {
	call   Call
	req    proto.Message
	method *method
	from   origin
	// held and decoded are what it has of the server's budgets.
	held, decoded int

	ticket  fair.Ticket
	verdict fair.Verdict
	slotted bool // it holds one of the server's slots
}

// An origin is where a call came from: a connection, or [Server.Invoke].
type origin interface {
	// execute runs the call on a worker and delivers the reply. It may build that in
	// scratch, and returns a buffer for the worker's next call.
	execute(scratch []byte, inv *invocation) []byte
}

// Handle adds a method to p. It must be called before the server serves, and
// panics if the name is taken.
//
// Handlers run concurrently and may block. Their context is cancelled only when
// [Server.Shutdown] runs out of time, not when a client goes away: a change that
// has begun should end, so that a resent call finds its outcome. An error that
// holds no [*Error] reaches the client as an [IOException]. A panic is logged,
// and fails that call alone.
func Handle[Req any, PReq interface {
	*Req
	proto.Message
}, Resp proto.Message](p *Protocol, name string, handler func(context.Context, *Call, PReq) (Resp, error)) {
	if p.methods[name] != nil {
		panic(fmt.Sprintf("hadooprpc: %s has two handlers for %s", p.name, name))
	}
	m := &method{
		name: name,
		newInvocation: func() *invocation {
			both := new(struct { // one allocation instead of two
				inv invocation
				req Req
			})
			both.inv.req = PReq(&both.req)
			return &both.inv
		},
		run: func(ctx context.Context, inv *invocation) (proto.Message, error) {
			return handler(ctx, &inv.call, inv.req.(PReq))
		},
	}
	if s := p.server; s.queue != nil {
		m.kind = s.kindOf(p.name, name)
	}
	if s := p.server; s.observe != nil {
		m.observe = s.observe(p.name, name)
	}
	m.server, p.methods[name] = p.server, m
}

// lookup finds the method that h names. It goes by each call's own protocol,
// since clients send several over a connection whose context names one.
func (s *Server) lookup(h *methodHeader) (*method, *failure) {
	p := s.protocols[string(h.protocol)]
	if p == nil {
		return nil, failf(codeNoSuchProtocol, NoSuchProtocolException, "Unknown protocol: %.200q", h.protocol)
	}
	if h.version != p.version {
		return nil, failf(codeProtocolVersion, versionMismatchException,
			"Protocol %s version mismatch. (client = %d, server = %d)", p.name, h.version, p.version)
	}
	m := p.methods[string(h.method)]
	if m == nil {
		return nil, failf(codeNoSuchMethod, NoSuchMethodException, "Unknown method %.200q called on %s protocol.", h.method, p.name)
	}
	return m, nil
}
