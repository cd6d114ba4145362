package service

import (
	"context"
	"errors"
	"fmt"
)

// room refuses a change that has to wait while the store is full.
func (p *Parts) room() error {
	if err := p.runner.Room(); err != nil {
		// Moving a file to the trash is a rename.
		return fmt.Errorf("%w. Until then files can only be read, closed and deleted (with -skipTrash)", err)
	}
	return nil
}

// watchRoom returns a round of work that keeps [Parts.room] up to date, and logs
// each turn that it takes.
func (p *Parts) watchRoom() func(context.Context) error {
	// The reserve's own row locks keep two from laying it, so it heeds no fence.
	replenish := p.member.AsLeader(p.runner.Replenish)
	var wasFull bool
	report := func() {
		reason := p.runner.Room()
		switch {
		case reason != nil && !wasFull:
			p.log.WithError(reason).Error("refusing writes")
		case reason == nil && wasFull:
			p.log.Info("the metadata store has room again; accepting writes")
		}
		wasFull = reason != nil
	}
	return func(ctx context.Context) error {
		report() // or a shortage that ends at once would leave no trace
		defer report()
		return errors.Join(replenish(ctx), p.runner.CheckRoom(ctx))
	}
}
