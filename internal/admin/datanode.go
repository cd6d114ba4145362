package admin

import (
	"context"
	"fmt"
	"net"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/emptypb"

	"herdfs/hadooprpc"
	"herdfs/internal/config"
	"herdfs/internal/hdfspb"
	"herdfs/internal/security"
	"herdfs/internal/text"
)

const defaultIPCPort = "9867"

// A DatanodeClient calls one datanode, HerdFS's or Apache's.
type DatanodeClient struct {
	addr string
	rpc  *hadooprpc.Client
}

// DialDatanode connects to a datanode's IPC port. addr may leave the port out.
func DialDatanode(ctx context.Context, conf *config.Config, addr string) (*DatanodeClient, error) {
	if _, _, err := net.SplitHostPort(addr); err != nil {
		addr = net.JoinHostPort(strings.Trim(addr, "[]"), defaultIPCPort)
	}
	if strings.HasPrefix(addr, ":") {
		return nil, fmt.Errorf("%q names no host", addr)
	}
	credentials, err := security.ReadClient(conf.Reader(), "", nil)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	rpc, err := hadooprpc.Dial(ctx, addr, credentials.Datanode(hdfspb.ClientDatanodeProtocol))
	if err != nil {
		return nil, forOperators("a datanode's IPC port at "+addr, err)
	}
	return &DatanodeClient{addr, rpc}, nil
}

// Close drops the connection.
func (c *DatanodeClient) Close() { c.rpc.Close() }

func (c *DatanodeClient) call(ctx context.Context, method string, req, resp proto.Message) error {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	return forOperators("a datanode's IPC port at "+c.addr, c.rpc.Call(ctx, method, req, resp))
}

// DatanodeInfo is what a datanode says of itself. Sizes are in bytes.
type DatanodeInfo struct {
	// Hadoop is the release whose protocols it speaks.
	Hadoop            string   `json:"hadoop"`
	Build             string   `json:"build"`
	UptimeSeconds     int64    `json:"uptimeSeconds"`
	BalancerBandwidth int64    `json:"balancerBandwidth"`
	Volumes           []Volume `json:"volumes"`
}

// A Volume is a data directory in service.
type Volume struct {
	Dir      string `json:"dir"`
	Type     string `json:"type"`
	Replicas int64  `json:"replicas"`
	Used     int64  `json:"used"`
	Free     int64  `json:"free"`
	Reserved int64  `json:"reserved"`
}

// Info describes the datanode.
func (c *DatanodeClient) Info(ctx context.Context) (DatanodeInfo, error) {
	about, bandwidth, report := new(hdfspb.GetDatanodeInfoResponse), new(hdfspb.GetBalancerBandwidthResponse), new(hdfspb.GetVolumeReportResponse)
	for method, resp := range map[string]proto.Message{"getDatanodeInfo": about, "getBalancerBandwidth": bandwidth, "getVolumeReport": report} {
		if err := c.call(ctx, method, new(emptypb.Empty), resp); err != nil {
			return DatanodeInfo{}, err
		}
	}
	local := about.GetLocalInfo()
	info := DatanodeInfo{local.GetSoftwareVersion(), local.GetConfigVersion(), int64(local.GetUptime()), int64(bandwidth.GetBandwidth()), []Volume{}}
	for _, v := range report.GetVolumeInfo() {
		info.Volumes = append(info.Volumes, Volume{
			v.GetPath(), v.GetStorageType().String(), int64(v.GetNumBlocks()), int64(v.GetUsedSpace()), int64(v.GetFreeSpace()), int64(v.GetReservedSpace()),
		})
	}
	return info, nil
}

func (i DatanodeInfo) String() string {
	rows := make([][]string, len(i.Volumes))
	for n, v := range i.Volumes {
		rows[n] = []string{v.Dir, v.Type, number(v.Replicas), number(v.Used), number(v.Free), number(v.Reserved)}
	}
	about := []string{i.Build, i.Hadoop, span(time.Duration(i.UptimeSeconds) * time.Second), number(i.BalancerBandwidth)}
	return text.Table([]string{"BUILD", "HADOOP", "UP", "BALANCER BYTES/S"}, [][]string{about}) + "\n" +
		text.Table([]string{"VOLUME", "TYPE", "REPLICAS", "USED", "FREE", "RESERVED"}, rows)
}

// An Order is one that a datanode has taken.
type Order struct {
	Datanode string `json:"datanode"`
	Result   string `json:"result"`
}

func (o Order) String() string { return o.Datanode + " " + o.Result + ".\n" }

func (c *DatanodeClient) order(ctx context.Context, method string, req proto.Message, result string) (Order, error) {
	return Order{c.addr, result}, c.call(ctx, method, req, new(emptypb.Empty))
}

// Report has the datanode report its replicas, or only those that have changed, to one namenode
// or, if that is empty, to all.
func (c *DatanodeClient) Report(ctx context.Context, incremental bool, namenode string) (Order, error) {
	req := &hdfspb.TriggerBlockReportRequest{Incremental: &incremental}
	if namenode != "" {
		req.NnAddress = &namenode
	}
	return c.order(ctx, "triggerBlockReport", req, "will report now")
}

// EvictWriters has the clients that are writing to the datanode go on without it.
func (c *DatanodeClient) EvictWriters(ctx context.Context) (Order, error) {
	return c.order(ctx, "evictWriters", new(emptypb.Empty), "has evicted its writers")
}

// RefreshNamenodes has the datanode read its namenodes' addresses again.
func (c *DatanodeClient) RefreshNamenodes(ctx context.Context) (Order, error) {
	return c.order(ctx, "refreshNamenodes", new(emptypb.Empty), "has read its list of namenodes again")
}

// Shutdown stops the datanode.
func (c *DatanodeClient) Shutdown(ctx context.Context) (Order, error) {
	return c.order(ctx, "shutdownDatanode", &hdfspb.ShutdownDatanodeRequest{ForUpgrade: new(false)}, "is shutting down")
}

// Reconfigure has the datanode apply the changes to its configuration files, and waits.
func (c *DatanodeClient) Reconfigure(ctx context.Context) (Changes, error) {
	return reconfigure(ctx, c.call)
}
