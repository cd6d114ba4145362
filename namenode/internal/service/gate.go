package service

import (
	"context"
	"fmt"
	"runtime/debug"
	"time"

	"google.golang.org/protobuf/proto"

	"herdfs/namenode/internal/fault"
	"herdfs/namenode/internal/members"
	"herdfs/namenode/internal/retries"
)

var errCutOff = fault.Standby.Errorf("%v", members.ErrCutOff)

// admitClient sends a client elsewhere while this namenode is leaving or cut off from
// the store. With no other to send it to, the namenode does its best.
//
// The call is fenced. If the namenode froze until the retry cache had forgotten the
// call, it might otherwise do it again on waking.
func (p *Parts) admitClient(ctx context.Context) (admission, error) {
	p.member.CountCall()
	view := p.member.View()
	admitted := admission{ctx: view.Fenced(ctx)}
	switch {
	case view.Barred != nil:
		return admitted, fault.Standby.Errorf("%v", view.Barred)
	case !view.HasPeers():
		return admitted, nil
	case view.CutOff():
		return admitted, errCutOff
	case retries.Known(ctx):
		admitted.giveUp = view.Lost()
	}
	return admitted, context.Cause(p.namespace.Leaving)
}

// admitDatanode lets most things pass: a datanode calls every namenode, so there is
// nowhere to send it.
func (p *Parts) admitDatanode(ctx context.Context) (admission, error) {
	if barred := p.member.View().Barred; barred != nil {
		return admission{ctx: ctx}, fault.Standby.Errorf("%v", barred)
	}
	return admission{ctx: ctx}, nil
}

// An admission is the terms on which a call is served.
type admission struct {
	ctx context.Context
	// giveUp, if set, is closed when the client had better resend the call to
	// another namenode than wait for this one.
	giveUp <-chan struct{}
}

// serveOrGiveUp returns what serve does, unless the admission's giveUp is closed first.
// serve then begins no new transaction, but one that it has begun may yet commit.
func serveOrGiveUp[Resp proto.Message](p *Parts, admitted admission, serve func(context.Context) (Resp, error)) (none Resp, _ error) {
	ctx, cancel := context.WithCancel(admitted.ctx)
	defer cancel()
	type outcome struct {
		resp Resp
		err  error
	}
	done := make(chan outcome, 1)
	p.serving.Go(func() {
		var o outcome
		defer func() {
			if cause := recover(); cause != nil {
				p.log.WithField("stack", string(debug.Stack())).Error("RPC handler panicked")
				o.err = fmt.Errorf("internal error: %v", cause)
			}
			done <- o
		}()
		o.resp, o.err = serve(ctx)
	})
	select {
	case o := <-done:
		return o.resp, o.err
	case <-admitted.giveUp:
		return none, errCutOff
	}
}

// Drain sends clients to the other namenodes, those that are waiting included, and
// gives them time to go. A client that is told so fails over at no risk, which is
// not true of every client whose connection is cut.
func (p *Parts) Drain() {
	p.leave(fault.Standby.Errorf("this namenode is shutting down"))
	if p.member.View().HasPeers() {
		time.Sleep(p.settings.DrainTime)
	}
}
