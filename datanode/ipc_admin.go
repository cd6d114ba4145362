package datanode

import (
	"context"
	"fmt"
	"net"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/emptypb"

	"herdfs/datanode/internal/dataserver"
	"herdfs/datanode/internal/replicas"
	"herdfs/datanode/internal/reporting"
	"herdfs/hadooprpc"
	"herdfs/internal/config"
	"herdfs/internal/hdfspb"
	"herdfs/internal/reconfig"
	"herdfs/internal/version"
)

// administrator answers what dfsadmin asks of one datanode.
type administrator struct {
	opts      Options
	started   time.Time
	store     *replicas.Store
	transfers *dataserver.Server
	node      *Node
	reconfig  *reconfig.Service
}

func newAdministrator(conf *config.Config, opts Options, now func() time.Time, store *replicas.Store, transfers *dataserver.Server, node *Node,
) *administrator {
	a := &administrator{opts: opts, started: time.Now(), store: store, transfers: transfers, node: node}
	a.reconfig = reconfig.New(reconfig.Options{
		Current: conf, Load: a.loadConfig, Now: now, Log: opts.Log,
		Properties: []reconfig.Property{
			// A disk may have been replaced under the same name.
			{Key: keyDataDir, Apply: a.setVolumes, Unsettled: func() bool { return !store.Whole() }},
			{Key: keyReplicationBandwidth, Apply: a.setReplicationBandwidth},
		},
	})
	return a
}

type nothing = emptypb.Empty

func (a *administrator) register(s *ipcService, server *hadooprpc.Server) {
	// As on Apache's, any user may ask these: scripts poll the first to see a node go.
	serveUsers(s, server, "getDatanodeInfo", a.getDatanodeInfo)
	serveUsers(s, server, "getBalancerBandwidth", a.getBalancerBandwidth)

	serveOperators(s, server, "getVolumeReport", a.getVolumeReport)
	serveOperators(s, server, "refreshNamenodes", a.refreshNamenodes)
	serveOperators(s, server, "triggerBlockReport", a.triggerBlockReport)
	serveOperators(s, server, "evictWriters", a.evictWriters)
	serveOperators(s, server, "shutdownDatanode", a.shutdownDatanode)
	serveOperators(s, server, reconfig.StartMethod, func(ctx context.Context, _ *nothing) (*nothing, error) {
		return new(nothing), a.reconfig.Start(ctx)
	})
	serveOperators(s, server, reconfig.StatusMethod, func(context.Context, *nothing) (*hdfspb.GetReconfigurationStatusResponse, error) {
		return a.reconfig.Status(), nil
	})
	serveOperators(s, server, reconfig.PropertiesMethod, func(context.Context, *nothing) (*hdfspb.ListReconfigurablePropertiesResponse, error) {
		return a.reconfig.Properties(), nil
	})
}

// serveUsers adds a question of ClientDatanodeProtocol that any user may ask.
func serveUsers[Response proto.Message](s *ipcService, server *hadooprpc.Server, method string, answer func() Response) {
	serve(s, server, hdfspb.ClientDatanodeProtocol, method, func(_ context.Context, call *hadooprpc.Call, _ *nothing) (resp Response, _ error) {
		if err := requireUser(call, method); err != nil {
			return resp, err
		}
		return answer(), nil
	})
}

// serveOperators adds a method of ClientDatanodeProtocol that is for operators alone.
func serveOperators[M any, Request interface {
	*M
	proto.Message
}, Response proto.Message](s *ipcService, server *hadooprpc.Server, method string, answer func(context.Context, Request) (Response, error)) {
	serve(s, server, hdfspb.ClientDatanodeProtocol, method, func(ctx context.Context, call *hadooprpc.Call, req Request) (resp Response, _ error) {
		if err := s.requireOperator(ctx, call, method); err != nil {
			return resp, err
		}
		return answer(ctx, req)
	})
}

func (a *administrator) loadConfig() (*config.Config, error) {
	return config.Load(a.opts.ConfDir, a.opts.Settings)
}

func (a *administrator) setVolumes(ctx context.Context, conf *config.Config) error {
	r := conf.Reader()
	if len(r.Strings(keyDataDir)) == 0 {
		return fmt.Errorf("%s names no directory", keyDataDir) // The default would replace every disk.
	}
	locations := readLocations(r)
	tolerated := readTolerance(r, len(locations))
	if err := r.Err(); err != nil {
		return err
	}
	if err := a.store.SetVolumes(ctx, locations, tolerated); err != nil {
		return err
	}
	for _, s := range a.node.nameservices.all() {
		s.VolumesChanged()
	}
	return nil
}

func (a *administrator) setReplicationBandwidth(_ context.Context, conf *config.Config) error {
	r := conf.Reader()
	rate := readReplicationBandwidth(r)
	if r.Err() == nil {
		a.transfers.SetReplicationBandwidth(rate)
	}
	return r.Err()
}

func (a *administrator) getDatanodeInfo() *hdfspb.GetDatanodeInfoResponse {
	return &hdfspb.GetDatanodeInfoResponse{LocalInfo: &hdfspb.DatanodeLocalInfo{
		SoftwareVersion: new(reporting.SoftwareVersion),
		ConfigVersion:   new("herdfs-" + version.Read().Release),
		Uptime:          new(uint64(time.Since(a.started).Seconds())),
	}}
}

func (a *administrator) getBalancerBandwidth() *hdfspb.GetBalancerBandwidthResponse {
	return &hdfspb.GetBalancerBandwidthResponse{Bandwidth: new(uint64(a.transfers.MoveBandwidth()))}
}

func (a *administrator) getVolumeReport(context.Context, *nothing) (*hdfspb.GetVolumeReportResponse, error) {
	resp, counts := new(hdfspb.GetVolumeReportResponse), a.store.CountByVolume()
	for _, v := range a.store.Working() {
		space, err := v.Space()
		if err != nil {
			return nil, err
		}
		resp.VolumeInfo = append(resp.VolumeInfo, &hdfspb.DatanodeVolumeInfo{
			Path: new(v.Dir), StorageType: v.Type.Enum(), NumBlocks: new(uint64(counts[v])),
			UsedSpace: new(uint64(space.Used)), FreeSpace: new(uint64(space.Remaining)),
			ReservedSpace: new(uint64(v.Reserved)), ReservedSpaceForReplicas: new(uint64(v.Promised())),
		})
	}
	return resp, nil
}

func (a *administrator) refreshNamenodes(context.Context, *nothing) (*nothing, error) {
	fresh, err := readSettings(a.opts.ConfDir, a.opts.Settings)
	if err != nil {
		return nil, err
	}
	if err := a.node.nameservices.refresh(fresh.nameservices); err != nil {
		return nil, err
	}
	a.node.webhdfs.SetNameservices(fresh.webhdfs.Nameservices)
	return new(nothing), nil
}

func (a *administrator) triggerBlockReport(ctx context.Context, req *hdfspb.TriggerBlockReportRequest) (*nothing, error) {
	matched := 0
	for _, s := range a.node.nameservices.all() {
		matched += s.Report(!req.GetIncremental(), func(addr string) bool {
			return req.NnAddress == nil || sameServer(ctx, addr, req.GetNnAddress())
		})
	}
	if matched == 0 {
		return nil, fmt.Errorf("this datanode reports to no namenode at %q", req.GetNnAddress())
	}
	return new(nothing), nil
}

// sameServer compares two host:port addresses, which may name one host in different ways.
func sameServer(ctx context.Context, a, b string) bool {
	hostA, portA, _ := net.SplitHostPort(a)
	hostB, portB, _ := net.SplitHostPort(b)
	if portA != portB || hostA == hostB {
		return portA == portB
	}
	ipsA, _ := net.DefaultResolver.LookupHost(ctx, hostA)
	ipsB, _ := net.DefaultResolver.LookupHost(ctx, hostB)
	return slices.ContainsFunc(ipsA, func(ip string) bool { return slices.Contains(ipsB, ip) })
}

func (a *administrator) evictWriters(context.Context, *nothing) (*nothing, error) {
	a.opts.Log.WithField("writers", a.transfers.EvictWriters()).Info("evicted the writers, as an operator asked")
	return new(nothing), nil
}

// shutdownDatanode is answered before the node stops, since the IPC port ends its calls first.
func (a *administrator) shutdownDatanode(context.Context, *hdfspb.ShutdownDatanodeRequest) (*nothing, error) {
	a.opts.Log.Info("shutting down, as an operator asked")
	a.node.stop()
	return new(nothing), nil
}
