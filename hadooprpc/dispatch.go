package hadooprpc

import (
	"context"
	"fmt"
	"time"

	"github.com/sirupsen/logrus"

	"herdfs/internal/fair"
	"herdfs/internal/panics"
)

// dispatch hands a call to the queue or, once a slot is free, to a worker. Unless it fails,
// the call's origin is made to execute it.
func (s *Server) dispatch(ctx context.Context, inv *invocation) error {
	t := &inv.ticket
	t.Job, t.User, t.Method, t.Kind, t.Arrived = inv, inv.call.User, inv.method.name, inv.method.kind, time.Now()
	if s.queue != nil && s.queue.Submit(t) {
		return nil
	}
	if err := acquire(ctx, s.slots); err != nil {
		return err
	}
	inv.slotted = true
	s.pool.run(inv)
	return nil
}

// Begin leaves a refusal to a worker too, since to send it may block.
func (inv *invocation) Begin(v fair.Verdict) {
	inv.verdict = v
	inv.method.server.pool.run(inv)
}

// answer appends a call's reply to buf, which must be empty, and gives up the call's place.
func (s *Server) answer(buf []byte, inv *invocation) (reply []byte) {
	to := callHeader{id: inv.call.ID, clientID: inv.call.ClientID, retryCount: inv.call.RetryCount}
	began := time.Now()
	ended := began
	var f *failure
	if inv.verdict == fair.Proceed {
		reply, f = s.run(buf, &to, inv)
		ended = time.Now()
	} else {
		f = failureOf(refusal(inv.verdict, &inv.call))
		if inv.verdict != fair.Closed && s.refusingCalls.Due() {
			s.logCall(inv).Warn("the call queue is full; refusing the calls of whoever has most in it")
		}
	}
	var err error
	if f != nil {
		reply, err = appendFailure(buf, &to, f), f.exception()
	}
	if observe := inv.method.observe; observe != nil {
		panics.Survive(s.log, "RPC observer", func() { observe(began.Sub(inv.ticket.Arrived), ended.Sub(began), err) })
	}

	if inv.slotted {
		<-s.slots
	}
	if s.queue != nil {
		s.queue.Done(&inv.ticket, began, ended, len(reply))
	}
	return reply
}

// run runs the handler, and appends its response to buf.
func (s *Server) run(buf []byte, to *callHeader, inv *invocation) (reply []byte, f *failure) {
	if err := panics.Catch(func() error { reply, f = s.respond(buf, to, inv); return nil }); err != nil {
		panics.Log(s.logCall(inv), "RPC handler", err)
		return nil, failf(codeServer, serverException, "internal error in %s; see the server's log", inv.method.name)
	}
	return reply, f
}

func (s *Server) respond(buf []byte, to *callHeader, inv *invocation) (reply []byte, f *failure) {
	resp, err := inv.method.run(inv.ticket.Context(s.running), inv)
	if err != nil {
		panics.Log(s.log, "RPC handler", err)
		return nil, failureOf(err)
	}
	if reply, err = appendSuccess(buf, to, resp); err != nil {
		s.logCall(inv).WithError(err).Error("RPC response cannot be encoded")
		return nil, failf(codeBadResponse, serverException, "cannot encode the response of %s: %v", inv.method.name, err)
	}
	return reply, nil
}

func refusal(v fair.Verdict, call *Call) *Error {
	if v == fair.Closed {
		return &Error{Class: StandbyException, Message: "the server is shutting down"}
	}
	class := RetriableException
	if v == fair.Elsewhere {
		class = StandbyException
	}
	return &Error{Class: class, Message: fmt.Sprintf("%s: the call queue is full, and %.200q has the most calls in it (herdfs.namenode.fair.queue.size)", fair.TooBusy, call.User)}
}

func (s *Server) logCall(inv *invocation) logrus.FieldLogger {
	return s.log.WithFields(logrus.Fields{"remote": inv.call.RemoteAddr.String(), "method": inv.method.name, "user": inv.call.User})
}
