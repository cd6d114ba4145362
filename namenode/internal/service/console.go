package service

import (
	"context"
	"errors"
	"time"

	"herdfs/internal/balancer"
	"herdfs/namenode/internal/access"
	"herdfs/namenode/internal/chore"
	"herdfs/namenode/internal/fault"
	"herdfs/namenode/internal/vitals"
	"herdfs/ndbschema"
)

// Identity returns that of the namespace.
func (p *Parts) Identity() ndbschema.Cluster { return p.cluster }

// History returns what this namenode has seen of the cluster.
func (p *Parts) History() []vitals.Sample { return p.history.Samples() }

func (p *Parts) historyChore() chore.Chore {
	return chore.Chore{Name: "history", Interval: vitals.SampleInterval, Delay: vitals.SampleInterval, Round: func(context.Context) error {
		p.history.Note(p.nodes.Roster(), p.member.View().Members)
		return nil
	}}
}

// Balancers returns who holds the locks of the balancer and the mover.
func (p *Parts) Balancers(ctx context.Context) ([]balancer.Holder, error) {
	namenode := &access.User{Super: true}
	return balancer.Holders(func(path string) (*balancer.LockFile, error) {
		status, err := p.namespace.Stat(ctx, namenode, path)
		if status == nil || !status.Inode.Open {
			return nil, err
		}
		attrs, err := p.namespace.XAttrs(ctx, namenode, path, nil)
		if errors.Is(err, fault.NotFound) {
			return nil, nil
		}
		if _, refused := fault.KindOf(err); err != nil && !refused { // Xattrs may be turned off.
			return nil, err
		}
		file := &balancer.LockFile{Touched: time.UnixMilli(status.Inode.ModTime), XAttrs: map[string][]byte{}}
		for _, attr := range attrs {
			file.XAttrs[attr.Name] = attr.Value
		}
		return file, nil
	})
}
