package service

import (
	"context"
	"time"

	"herdfs/namenode/internal/fault"
)

// admit sends clients elsewhere while this namenode is leaving or cut off from the
// store. With no other to send them to, it does its best.
func (p *Parts) admit() error {
	p.calls.Add(1)
	switch view := p.member.View(); {
	case !view.HasPeers():
		return nil
	case view.CutOff():
		return fault.Standby.Errorf("this namenode is cut off from its database")
	default:
		return context.Cause(p.namespace.Leaving)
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
