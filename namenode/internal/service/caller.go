package service

import (
	"cmp"
	"context"
	"net"

	"google.golang.org/protobuf/proto"

	"herdfs/hadooprpc"
	"herdfs/namenode/internal/access"
	"herdfs/namenode/internal/leases"
	"herdfs/namenode/internal/namespace"
	"herdfs/namenode/internal/retries"
)

// A caller is who makes a call, and from where.
type caller struct {
	user *access.User
	addr net.Addr
	// local is the address at which it has reached this namenode.
	local net.Addr
	// attributes are what a HerdFS client or datanode has said of itself.
	attributes map[string]string
	// call says how it was authenticated.
	call *hadooprpc.Call
}

func (c caller) ip() string {
	ip, _, _ := net.SplitHostPort(c.addr.String())
	return ip
}

func (c caller) authenticated() bool { return c.call.Auth != hadooprpc.AuthSimple }

// clientID returns the id by which the retry cache knows the caller's client.
func (c caller) clientID() []byte {
	if c.authenticated() {
		return retries.ClientOf(c.user.Name, c.call.ClientID)
	}
	return c.call.ClientID
}

// holder returns the name under which one of the caller's clients holds leases.
func (c caller) holder(client string) string {
	if c.authenticated() {
		return leases.Holder(client, c.user.Name)
	}
	return client
}

// An openFile is a request that names a file that is being written.
type openFile interface {
	GetSrc() string
	GetFileId() uint64
}

func (c caller) writer(file openFile, client string) namespace.Writer {
	return namespace.Writer{FileID: int64(file.GetFileId()), Path: file.GetSrc(), Holder: c.holder(client), User: c.user}
}

// A protocol is a set of methods, whose calls must first pass admit.
type protocol struct {
	*hadooprpc.Protocol
	name  string
	admit func(context.Context) (admission, error)
}

// handle adds a method, which must be in [rules], to a protocol. It identifies the caller and
// the call, and refuses those who may not make it. Afterwards it translates the error.
func handle[Req any, PReq interface {
	*Req
	proto.Message
}, Resp proto.Message](p *Parts, on protocol, method string, handler func(context.Context, caller, PReq) (Resp, error)) {
	rule := ruleOf(on.name, method)
	handler = audited(p.audit, method, rule.trail, unlessCancelled(p, handler))
	hadooprpc.Handle(on.Protocol, method, func(ctx context.Context, call *hadooprpc.Call, req PReq) (resp Resp, err error) {
		if err := p.checkSize(req); err != nil { // first, so that no log repeats it
			return resp, p.exception(ctx, method, err)
		}
		c, err := p.authorize(ctx, on.name, rule.who, call)
		if err != nil {
			if p.audit != nil {
				p.audit.Record(call, attempt(cmp.Or(rule.cmd, method), req))
			}
			return resp, err
		}
		var path string
		if named, ok := proto.Message(req).(interface{ GetSrc() string }); ok {
			path = named.GetSrc()
		}
		admitted, err := on.admit(retries.WithCall(ctx, c.clientID(), call.ID, retries.Subject{Method: method, User: call.User, Path: path}))
		switch {
		case err != nil:
		case admitted.giveUp != nil:
			resp, err = serveOrGiveUp(p, admitted, func(ctx context.Context) (Resp, error) { return handler(ctx, c, req) })
		default:
			resp, err = handler(admitted.ctx, c, req)
		}
		if err == nil {
			p.noteUse(c, req)
		}
		return resp, p.exception(admitted.ctx, method, err)
	})
}

// authorize returns the caller, or else the exception that refuses the call.
func (p *Parts) authorize(ctx context.Context, protocol string, who audience, call *hadooprpc.Call) (caller, error) {
	err := p.authorizer.Check(ctx, protocol, call)
	if err == nil && who == datanodesOnly {
		err = p.authorizer.CheckDatanode(ctx, protocol, call)
	}
	if err != nil {
		p.log.WithError(err).WithField("remote", call.RemoteAddr.String()).Warn("call is not authorized")
		return caller{}, err
	}
	c := caller{p.users.Lookup(ctx, call.User), call.RemoteAddr, call.LocalAddr, call.Attributes, call}
	switch {
	case who == superusers && !c.user.Super,
		who == operators && !c.user.Super && c.authenticated() && !p.authorizer.Narrows(protocol):
		err = c.user.SuperuserDenial()
	case who == ticketHolders && call.Auth == hadooprpc.AuthToken:
		err = errNeedsTicket
	}
	return c, p.exception(ctx, protocol, err)
}
