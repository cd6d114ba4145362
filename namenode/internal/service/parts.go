// Package service puts a namenode's parts together and offers them as Hadoop's
// RPC protocols. Its handlers only translate messages and errors.
package service

import (
	"context"
	"errors"
	"time"

	"github.com/sirupsen/logrus"

	"herdfs/dal"
	"herdfs/hadooprpc"
	"herdfs/internal/hdfspb"
	"herdfs/namenode/internal/access"
	"herdfs/namenode/internal/blocks"
	"herdfs/namenode/internal/chore"
	"herdfs/namenode/internal/datanodes"
	"herdfs/namenode/internal/deletions"
	"herdfs/namenode/internal/ids"
	"herdfs/namenode/internal/leases"
	"herdfs/namenode/internal/namespace"
	"herdfs/namenode/internal/reports"
	"herdfs/namenode/internal/topology"
	"herdfs/ndbschema"
)

// Settings are what the parts take from the configuration.
type Settings struct {
	Limits                namespace.Limits
	Defaults              *hdfspb.FsServerDefaults
	Users                 access.Policy
	Topology              topology.Resolver
	Timeouts              datanodes.Timeouts
	DeletionsPerHeartbeat int
	ReportWait            time.Duration
}

// Parts are the working parts of one namenode.
type Parts struct {
	settings Settings
	cluster  ndbschema.Cluster
	runner   *dal.Runner
	log      logrus.FieldLogger

	namespace *namespace.Namespace
	users     *access.Users
	leases    *leases.Renewer
	nodes     *datanodes.Registry
	reports   *reports.Recorder
	deletions *deletions.Dispatcher
}

// Assemble builds the parts on a formatted store.
func Assemble(
	ctx context.Context, settings Settings, cluster ndbschema.Cluster,
	runner *dal.Runner, now func() time.Time, log logrus.FieldLogger,
) (*Parts, error) {
	nodes, err := datanodes.Load(ctx, runner, now, settings.Timeouts)
	if err != nil {
		return nil, err
	}
	arrivals, condemned := new(blocks.Arrivals), chore.NewBell()
	return &Parts{
		settings: settings, cluster: cluster, runner: runner, log: log,
		namespace: namespace.New(namespace.Config{
			Runner:     runner,
			InodeIDs:   ids.NewPool(runner, ids.Inodes),
			BlockIDs:   ids.NewPool(runner, ids.Blocks),
			Now:        now,
			Limits:     settings.Limits,
			Arrivals:   arrivals,
			ReportWait: settings.ReportWait,
			Deleted:    chore.NewBell(),
			Condemned:  condemned,
		}),
		users:     access.NewUsers(settings.Users),
		leases:    leases.NewRenewer(runner, now),
		nodes:     nodes,
		reports:   reports.NewRecorder(runner, arrivals, condemned),
		deletions: deletions.NewDispatcher(runner, nodes, settings.DeletionsPerHeartbeat, condemned),
	}, nil
}

// Register adds the namenode's protocols to a server.
func (p *Parts) Register(server *hadooprpc.Server) {
	clientService{p, server.Protocol(hdfspb.ClientProtocol, 1)}.register()
	datanodeService{p, server.Protocol(hdfspb.DatanodeProtocol, 1)}.register()
}

// Chores returns the background jobs, for the caller to run.
func (p *Parts) Chores() []chore.Chore {
	sweep := func(ctx context.Context) error { return errors.Join(p.leases.Sweep(ctx), p.runner.Sweep(ctx)) }
	return []chore.Chore{
		{Name: "reclaim", Round: p.namespace.Reclaim, Interval: time.Minute, Rest: 50 * time.Millisecond, Bell: p.namespace.Deleted},
		{Name: "deletions", Round: p.deletions.Prepare, Interval: time.Minute, Rest: 500 * time.Millisecond, Bell: p.namespace.Condemned},
		{Name: "sweep", Round: sweep, Interval: 10 * time.Minute},
	}
}

// Wait returns once the parts have stopped using the store. Close the runner
// first.
func (p *Parts) Wait() {
	p.namespace.InodeIDs.Wait()
	p.namespace.BlockIDs.Wait()
}
