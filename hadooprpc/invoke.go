package hadooprpc

import (
	"context"
	"errors"
	"fmt"

	"google.golang.org/protobuf/proto"

	"herdfs/hadooprpc/internal/ipcpb"
	"herdfs/internal/fair"
)

// Invoke calls one of the server's methods from inside the process, just as if the call had
// come over a connection. The caller has authenticated call, which needs a User and both
// addresses. The handler gets copies of call and req, and shares nothing with resp.
//
// A failure that a client would have been sent is an [*Error]. If ctx ends first, Invoke
// returns its error, but the call may yet take effect.
func (s *Server) Invoke(ctx context.Context, call *Call, protocol, method string, req, resp proto.Message) error {
	inv, err := s.prepare(call, protocol, method, req)
	if err != nil {
		return err
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	if !s.enter() {
		return refusal(fair.Closed, call)
	}
	from := &invoker{server: s, reply: make(chan []byte, 1)}
	inv.from = from
	if err := s.dispatch(ctx, inv); err != nil {
		s.users.Done()
		return err
	}
	select {
	case frame := <-from.reply:
		return readReply(frame, resp)
	case <-ctx.Done():
		return ctx.Err()
	}
}

// prepare passes the request through its encoding, so that it is checked as any other is.
func (s *Server) prepare(call *Call, protocol, method string, req proto.Message) (*invocation, error) {
	if call.User == "" || call.LocalAddr == nil || call.RemoteAddr == nil {
		return nil, errors.New("hadooprpc: a call needs a user and both addresses")
	}
	if len(call.User) > maxName {
		return nil, nameTooLong(len(call.User)).exception()
	}
	if n := len(call.ClientID); n != 0 && n != clientIDSize {
		return nil, fmt.Errorf("hadooprpc: the client id has %d bytes, not %d", n, clientIDSize)
	}
	named := methodHeader{method: []byte(method), protocol: []byte(protocol)}
	if p := s.protocols[protocol]; p != nil {
		named.version = p.version
	}
	m, f := s.lookup(&named)
	if f != nil {
		return nil, f.exception()
	}
	inv := m.newInvocation()
	inv.method, inv.call = m, *call
	if got, want := proto.MessageName(req), proto.MessageName(inv.req); got != want {
		return nil, fmt.Errorf("hadooprpc: %s takes a %s, not a %s", method, want, got)
	}
	body, err := proto.Marshal(req)
	if err == nil {
		err = proto.Unmarshal(body, inv.req)
	}
	if err != nil {
		return nil, &Error{Class: serverException, Message: fmt.Sprintf("malformed request for %s: %v", method, err)}
	}
	inv.ticket.Size = len(body)
	return inv, nil
}

// An invoker is the origin of one call to [Server.Invoke].
type invoker struct {
	server *Server
	reply  chan []byte
}

func (i *invoker) execute(scratch []byte, inv *invocation) []byte {
	defer i.server.users.Done()
	i.reply <- i.server.answer(nil, inv)
	return scratch
}

func readReply(frame []byte, resp proto.Message) error {
	h, body, err := parseReplyHeader(frame[lengthSize:])
	switch {
	case err != nil:
		return err
	case h.status != ipcpb.RpcResponseHeader_SUCCESS:
		return &Error{Class: string(h.class), Message: string(h.message)}
	}
	return parseBody(body, resp)
}
