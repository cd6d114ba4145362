package service

import (
	"context"
	"time"

	"google.golang.org/protobuf/proto"

	"herdfs/internal/panics"
	"herdfs/namenode/internal/fault"
	"herdfs/namenode/internal/members"
	"herdfs/namenode/internal/retries"
)

var errCutOff = fault.Standby.Errorf("%v", members.ErrCutOff)

// standby returns why clients are sent elsewhere, if they are: this namenode is leaving, or cut
// off from the store. With no other to send them to, it does its best.
func (p *Parts) standby(view *members.View) error {
	switch {
	case view.Barred != nil:
		return fault.Standby.Errorf("%v", view.Barred)
	case !view.HasPeers():
		return nil
	case view.CutOff():
		return errCutOff
	}
	return context.Cause(p.namespace.Leaving)
}

// admitClient fences the call. If the namenode froze until the retry cache had forgotten
// it, it might otherwise do it again on waking.
func (p *Parts) admitClient(ctx context.Context) (admission, error) {
	p.member.CountCall()
	view := p.member.View()
	admitted := admission{ctx: view.Fenced(ctx)}
	if view.HasPeers() && retries.Known(ctx) {
		admitted.giveUp = view.Lost()
	}
	return admitted, p.standby(view)
}

// admitAlways is for calls about this namenode alone, which need no store.
func admitAlways(ctx context.Context) (admission, error) { return admission{ctx: ctx}, nil }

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
		o.err = panics.Contain(p.log, "RPC handler", func() (err error) {
			o.resp, err = serve(ctx)
			return err
		})
		done <- o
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
