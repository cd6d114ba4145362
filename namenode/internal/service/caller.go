package service

import (
	"context"
	"net"
	"net/netip"

	"google.golang.org/protobuf/proto"

	"herdfs/hadooprpc"
	"herdfs/namenode/internal/access"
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
}

func (c caller) ip() string {
	ip, _, _ := net.SplitHostPort(c.addr.String())
	return ip
}

// A protocol is a set of methods, whose calls must first pass admit.
type protocol struct {
	*hadooprpc.Protocol
	admit func(context.Context) (admission, error)
}

// handle adds a method to a protocol. It identifies the caller and the call before,
// and translates the error after.
func handle[Req any, PReq interface {
	*Req
	proto.Message
}, Resp proto.Message](p *Parts, on protocol, method string, handler func(context.Context, caller, PReq) (Resp, error)) {
	hadooprpc.Handle(on.Protocol, method, func(ctx context.Context, call *hadooprpc.Call, req PReq) (resp Resp, err error) {
		var path string
		if named, ok := proto.Message(req).(interface{ GetSrc() string }); ok {
			path = named.GetSrc()
		}
		admitted, err := on.admit(retries.WithCall(ctx, call.ClientID, call.ID, method, call.User, path))
		c := caller{p.users.Lookup(ctx, call.User), call.RemoteAddr, call.LocalAddr, call.Attributes}
		if err == nil && call.RealUser != "" {
			from, _ := netip.ParseAddr(c.ip()) // What is not an address is in no list of hosts.
			err = p.users.CheckProxy(call.RealUser, c.user, from)
		}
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
