// Package service puts a namenode's parts together and offers them as Hadoop's
// RPC protocols. Its handlers only translate messages and errors.
package service

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"sync"
	"time"

	"github.com/sirupsen/logrus"

	"herdfs/dal"
	"herdfs/hadooprpc"
	"herdfs/internal/blockserver"
	"herdfs/internal/buckets"
	"herdfs/internal/fair"
	"herdfs/internal/hdfspb"
	"herdfs/internal/host"
	"herdfs/internal/reconfig"
	"herdfs/internal/security"
	"herdfs/internal/tokens"
	"herdfs/internal/turn"
	"herdfs/internal/version"
	"herdfs/namenode/internal/access"
	"herdfs/namenode/internal/audit"
	"herdfs/namenode/internal/autobalance"
	"herdfs/namenode/internal/blockkeys"
	"herdfs/namenode/internal/blocks"
	"herdfs/namenode/internal/chore"
	"herdfs/namenode/internal/contents"
	"herdfs/namenode/internal/datanodes"
	"herdfs/namenode/internal/delegation"
	"herdfs/namenode/internal/deletions"
	"herdfs/namenode/internal/ids"
	"herdfs/namenode/internal/leases"
	"herdfs/namenode/internal/members"
	"herdfs/namenode/internal/mover"
	"herdfs/namenode/internal/namespace"
	"herdfs/namenode/internal/owners"
	"herdfs/namenode/internal/quarantine"
	"herdfs/namenode/internal/recoveries"
	"herdfs/namenode/internal/repair"
	"herdfs/namenode/internal/reports"
	"herdfs/namenode/internal/rollcall"
	"herdfs/namenode/internal/samples"
	"herdfs/namenode/internal/schedule"
	"herdfs/namenode/internal/streams"
	"herdfs/namenode/internal/topology"
	"herdfs/namenode/internal/trash"
	"herdfs/namenode/internal/undelete"
	"herdfs/namenode/internal/upgrade"
	"herdfs/namenode/internal/vitals"
	"herdfs/namenode/internal/warming"
	"herdfs/ndbschema"
)

// Settings are what the parts take from the configuration.
type Settings struct {
	Zone                  string
	Publicity             Publicity
	Limits                namespace.Limits
	Features              namespace.Features
	Defaults              *hdfspb.FsServerDefaults
	Users                 access.Policy
	Login                 *security.Server
	Callers               security.Policy
	Topology              topology.Resolver
	Timeouts              datanodes.Timeouts
	DeletionsPerHeartbeat int
	ReportWait            time.Duration
	Reports               ReportSettings
	HardLeaseLimit        time.Duration
	Heartbeats            members.Timing
	RetryExpiry           time.Duration
	DrainTime             time.Duration
	WarmInterval          time.Duration
	BatchedPaths          int
	SatisfierAttempts     int64
	AutoBalance           autobalance.Settings
	Trash                 trash.Policy
	Quarantine            quarantine.Policy
	Undelete              undelete.Margins
	Upkeep                UpkeepSettings
	SmallFiles            SmallFileSettings
	Admin                 AdminSettings
	Tokens                TokenSettings
}

// Parts are the working parts of one namenode.
type Parts struct {
	settings Settings
	cluster  ndbschema.Cluster
	runner   *dal.Runner
	log      logrus.FieldLogger
	dial     func(context.Context, string) (net.Conn, error)

	started time.Time
	bells   bells
	// elders are the earlier members as of its joining, while its host lists wait to be adopted.
	elders []ndbschema.Namenode
	leave  context.CancelCauseFunc
	// serving counts the calls that may outlive their answer.
	serving sync.WaitGroup
	// refreshing is held while settings are read again and put in force.
	refreshing   turn.Lock
	reconfigurer *reconfig.Service

	member     *members.Member
	upgrader   upgrade.Upgrader
	owners     *owners.Book
	namespace  *namespace.Namespace
	users      *access.Users
	authorizer *security.Authorizer
	audit      *audit.Log // nil if it is off
	queue      *fair.Queue
	leases     *leases.Renewer
	nodes      *datanodes.Registry
	claims     claims
	lastCalls  lastCalls
	reports    *reports.Recorder
	desk       *schedule.Desk
	deletions  *deletions.Dispatcher
	recoveries *recoveries.Dispatcher
	expirer    *leases.Expirer
	crew       *repair.Crew
	sampler    *samples.Sampler
	warden     *quarantine.Warden
	rollCall   *rollcall.Caller
	gathering  gathering
	mover      *mover.Mover
	keeper     *undelete.Keeper
	dataPort   *blockserver.Server
	backups    streams.Set
	history    vitals.History
	vitals     *vitals.Reader[*vitals.Stored]
	holdings   *vitals.Reader[map[int64]reports.Holding]
	warmer     *warming.Warmer // nil if it is off

	// These are nil if their kind of token is off.
	blockKeys  *blockkeys.Keys
	keyring    *tokens.Keyring
	delegation *delegation.Authority
}

// Assemble builds the parts on a formatted store. They share runner, except for the
// heartbeats, which get one from newRunner.
func Assemble(
	ctx context.Context, settings Settings, cluster ndbschema.Cluster, upgrader upgrade.Upgrader,
	runner *dal.Runner, newRunner func(batchSize int) *dal.Runner, machine host.Host, log logrus.FieldLogger,
) (*Parts, error) {
	now := machine.Now
	if err := runner.CheckRoom(ctx); err != nil {
		return nil, err
	}
	budget := contents.NewBudget(runner, log, settings.SmallFiles.Memory, settings.SmallFiles.Disk)
	if _, _, err := budget.Refresh(ctx); err != nil {
		return nil, err
	}
	// NDB takes seconds to put the first ids on disk. No client should wait for that,
	// nor should it come out of the time that datanodes are given to register.
	inodeIDs, blockIDs := ids.NewPool(runner, ids.Inodes), ids.NewPool(runner, ids.Blocks)
	nodes := datanodes.NewRegistry(runner, now, settings.Timeouts)
	if err := nodes.Settle(ctx); err != nil {
		return nil, err
	}
	inodeIDs.AwaitFirst(ctx)
	blockIDs.AwaitFirst(ctx)
	if err := nodes.Load(ctx); err != nil {
		return nil, err
	}
	scheme, err := buckets.New(buckets.Spec(cluster.Scheme))
	if err != nil {
		return nil, err
	}
	p := &Parts{
		settings: settings, cluster: cluster, runner: runner, log: log, dial: machine.Dial, bells: newBells(),
		users:  access.NewUsers(settings.Users, now, log),
		leases: leases.NewRenewer(runner, now),
		nodes:  nodes, upgrader: upgrader,
	}
	p.authorizer, err = security.NewAuthorizer(ctx, settings.Callers, security.AuthorizerOptions{Now: now, Log: log, GroupsOf: p.users.GroupsOf})
	if err != nil {
		return nil, err
	}
	if err := p.assembleTokens(ctx, now); err != nil {
		return nil, err
	}
	arrivals := new(blocks.Arrivals)
	p.member = members.New(members.Config{
		Timing: settings.Heartbeats, Zone: settings.Zone, Runner: newRunner(1), Now: now, Log: log,
		Release: version.Read().Release, Schema: upgrader.Schema.Version(), Stirred: p.bells.all(), Recognize: p.recognize,
	})
	p.owners = owners.NewBook(runner, p.member, now, p.bells.condemned)
	p.reports = reports.NewRecorder(runner, reports.Ledger{Scheme: scheme}, now, settings.Reports.CheckInterval, arrivals, p.bells.condemned)
	p.desk = schedule.NewDesk(schedule.Config{
		Limit: settings.Reports.Leases, LeaseLength: settings.Reports.LeaseLength, Patience: settings.Timeouts.Stale,
		Runner: runner, Member: p.member, Book: p.owners, Now: now,
	})

	leaving, leave := context.WithCancelCause(context.WithoutCancel(ctx))
	p.leave = leave
	p.namespace = namespace.New(namespace.Config{
		Runner:     runner,
		Member:     p.member,
		InodeIDs:   inodeIDs,
		BlockIDs:   blockIDs,
		Now:        now,
		Limits:     settings.Limits,
		Features:   settings.Features,
		CreatedAt:  cluster.CreatedAt,
		Room:       p.room,
		Budget:     budget,
		Log:        log,
		Leaving:    leaving,
		Arrivals:   arrivals,
		ReportWait: settings.ReportWait,
		StandIn:    p.reports.StandIn,
		Disown:     p.reports.Disown,
		Abandoned:  p.bells.abandoned,
		// This work may fall to another namenode.
		Deleted:    chore.Ringers{p.bells.deleted, p.member},
		Condemned:  chore.Ringers{p.bells.condemned, p.member},
		Recovering: chore.Ringers{p.bells.recovering, p.member},
		Moving:     chore.Ringers{p.bells.moving, p.member},
	})
	p.assembleSmallFiles()
	p.keeper = p.newKeeper()
	p.assembleWarmer()
	p.assembleVitals()
	p.recoveries = recoveries.NewDispatcher(runner, p.namespace.OrderRecovery, settings.Timeouts.Beat, p.bells.recovering)
	p.expirer = leases.NewExpirer(runner, now, settings.HardLeaseLimit, p.namespace.Revoke)
	p.crew = p.newCrew()
	p.sampler = &samples.Sampler{Runner: runner, Nodes: nodes, Ledger: p.reports.Ledger}
	p.deletions = deletions.NewDispatcher(deletions.Config{
		Runner: runner, Nodes: nodes, Book: p.owners, Ledger: p.reports.Ledger,
		Limit: settings.DeletionsPerHeartbeat, Bell: p.bells.condemned, Reconsider: p.crew.Reconsider,
	})
	p.warden = quarantine.NewWarden(quarantine.Config{
		Policy: settings.Quarantine, Runner: runner, Nodes: nodes, Now: now, Log: log,
		Condemned: chore.Ringers{p.bells.condemned, p.member}, Readmit: p.reports.Readmit,
	})
	if err := p.assembleRollCall(ctx); err != nil {
		return nil, err
	}
	p.reconfigurer = p.newReconfigurer(now)
	return p, nil
}

// recognize refuses a store in which this namenode's identity or ids are void.
func (p *Parts) recognize(tx *dal.Tx) error {
	cluster, err := ndbschema.Clusters.Get(tx, ndbschema.Only)
	if cluster == nil || !cluster.Is(p.cluster) {
		return cmp.Or(err, fmt.Errorf("%w: it holds another namespace, or none", members.ErrReplaced))
	}
	for _, pool := range []*ids.Pool{p.namespace.InodeIDs, p.namespace.BlockIDs} {
		if intact, err := pool.Intact(tx); !intact {
			return cmp.Or(err, fmt.Errorf("%w: it has gone back to before ids that are in use", members.ErrReplaced))
		}
	}
	return nil
}

// Member returns the namenode's part in the cluster, for the caller to join, run
// and close.
func (p *Parts) Member() *members.Member { return p.member }

// Register adds the namenode's protocols to a server. The audit log may be nil.
func (p *Parts) Register(server *hadooprpc.Server, log *audit.Log) {
	p.audit = log
	on := func(name string, admit func(context.Context) (admission, error)) protocol {
		return protocol{server.Protocol(name, 1), name, admit}
	}
	clientService{p, on(hdfspb.ClientProtocol, p.admitClient)}.register()
	datanodeService{p, on(hdfspb.DatanodeProtocol, p.admitDatanode)}.register()
	namenodeService{p, on(hdfspb.NamenodeProtocol, p.admitClient)}.register()
	usersService{p, on(hdfspb.GetUserMappingsProtocol, p.admitClient)}.register()
	operatorService{p, on(hdfspb.OperatorProtocol, p.admitClient)}.register()
	haService{p, on(hdfspb.HAServiceProtocol, admitAlways)}.register()
	p.registerReconfiguration(on(hdfspb.ReconfigurationProtocol, admitAlways))
	p.registerRefresh(func(name string) protocol { return on(name, admitAlways) })
}

// Wait returns once the parts have stopped using the store. Close the runner
// first.
func (p *Parts) Wait() {
	p.serving.Wait()
	p.backups.Wait()
	p.reconfigurer.Close()
	p.mover.Transfers.Close()
	p.namespace.InodeIDs.Wait()
	p.namespace.BlockIDs.Wait()
}
