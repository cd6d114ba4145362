package devcluster_test

import (
	"slices"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"

	"herdfs/devcluster"
	"herdfs/hadooprpc"
	"herdfs/internal/config"
	"herdfs/internal/hdfspb"
)

// wantPlaces checks the namenodes' zones and the datanodes' racks, as the last namenode has them.
func wantPlaces(t *testing.T, c *devcluster.Cluster, wantZones, wantRacks string) {
	t.Helper()
	addrs := c.Addrs()
	rpc, err := hadooprpc.Dial(t.Context(), addrs[len(addrs)-1], hadooprpc.ClientOptions{User: config.UserName(), Protocol: hdfspb.ClientProtocol})
	must(t, err)
	defer rpc.Close()
	call := func(method string, req, resp proto.Message) { must(t, rpc.Call(t.Context(), method, req, resp)) }

	var namenodes hdfspb.GetNamenodesResponse
	var datanodes hdfspb.GetDatanodeReportResponse
	call("getNamenodes", new(hdfspb.GetNamenodesRequest), &namenodes)
	call("getDatanodeReport", &hdfspb.GetDatanodeReportRequest{Type: hdfspb.DatanodeReportType_LIVE.Enum()}, &datanodes)
	var zones, racks []string
	for _, n := range namenodes.GetNamenodes() {
		zones = append(zones, n.GetZone())
	}
	for _, d := range datanodes.GetDi() {
		racks = append(racks, strings.TrimSuffix(d.GetLocation(), "/default-rack"))
	}
	slices.Sort(racks)
	if zones, racks := strings.Join(zones, ","), strings.Join(racks, ","); zones != wantZones || racks != wantRacks {
		t.Errorf("the namenodes are in %q and the datanodes in %q, want %q and %q", zones, racks, wantZones, wantRacks)
	}
}

func TestZones(t *testing.T) {
	dir := t.TempDir()
	c := start(t, devcluster.Options{Dir: dir, Zones: 2, Namenodes: 3})
	wantPlaces(t, c, "zone1,zone2,zone1", "/zone1,/zone1,/zone2")
	write(t, c.Addr(), "/f")
	must(t, c.Close())

	c = start(t, devcluster.Options{Dir: dir, Zones: 4})
	wantPlaces(t, c, "zone1", "/zone1,/zone2,/zone3,/zone4")
	wantContent(t, c.Addr(), "/f")
	must(t, c.Close())

	wantPlaces(t, start(t, devcluster.Options{Dir: dir}), "", ",,,")
}
