package service

import (
	"context"
	"slices"
	"time"

	"google.golang.org/protobuf/types/known/emptypb"

	"herdfs/internal/config"
	"herdfs/internal/hdfspb"
	"herdfs/internal/reconfig"
	"herdfs/namenode/internal/audit"
	"herdfs/namenode/internal/datanodes"
	"herdfs/namenode/internal/fault"
	"herdfs/namenode/internal/namespace"
	"herdfs/namenode/internal/repair"
)

// Changeables are the settings that `dfsadmin -reconfig` changes.
type Changeables struct {
	Timeouts   Changeable[datanodes.Timeouts]
	Pace       Changeable[repair.Pace]
	Deletions  Changeable[int]
	Protection Changeable[namespace.Protection]
	Contexts   Changeable[audit.Contexts]
}

// A Changeable is a value that Read makes of some keys.
type Changeable[T any] struct {
	Read func(*config.Reader) T
	Keys []string
}

// properties has a change to any of the keys call set, if they are all sound.
func (c Changeable[T]) properties(set func(T)) (all []reconfig.Property) {
	apply := func(_ context.Context, conf *config.Config) error {
		r := conf.Reader()
		if value := c.Read(r); r.Err() == nil {
			set(value)
		}
		return r.Err()
	}
	for _, key := range c.Keys {
		all = append(all, reconfig.Property{Key: key, Apply: apply})
	}
	return all
}

func (p *Parts) newReconfigurer(now func() time.Time) *reconfig.Service {
	admin := p.settings.Admin
	c := admin.Changeables
	return reconfig.New(reconfig.Options{
		Current: admin.StartedWith, Load: admin.LoadConfig, Now: now, Log: p.log,
		Properties: slices.Concat(
			c.Timeouts.properties(p.nodes.SetTimeouts),
			c.Pace.properties(p.crew.SetPace),
			c.Deletions.properties(p.deletions.SetLimit),
			c.Protection.properties(p.namespace.SetProtection),
			c.Contexts.properties(func(c audit.Contexts) { p.audit.SetContexts(c) }),
		),
	})
}

// registerReconfiguration adds ReconfigurationProtocol, which changes this namenode alone.
func (p *Parts) registerReconfiguration(on protocol) {
	handle(p, on, reconfig.StartMethod, func(ctx context.Context, _ caller, _ *emptypb.Empty) (*emptypb.Empty, error) {
		if err := p.reconfigurer.Start(ctx); err != nil {
			return nil, fault.Failed.Errorf("%v", err)
		}
		return new(emptypb.Empty), nil
	})
	handle(p, on, reconfig.StatusMethod, func(context.Context, caller, *emptypb.Empty) (*hdfspb.GetReconfigurationStatusResponse, error) {
		return p.reconfigurer.Status(), nil
	})
	handle(p, on, reconfig.PropertiesMethod, func(context.Context, caller, *emptypb.Empty) (*hdfspb.ListReconfigurablePropertiesResponse, error) {
		return p.reconfigurer.Properties(), nil
	})
}
