package ndbtest

import (
	"cmp"
	"context"
	"crypto/rand"
	"slices"

	"herdfs/internal/ndbconfig"
)

// Options describe a cluster. Each zone gets a management node, a SQL node, and a
// data node for each node group.
type Options struct {
	// Zones are the two or three that hold data.
	Zones []string
	// Arbitrator is a further zone, with only a management node. Two zones need it.
	Arbitrator string
	// NodeGroups is 1 by default.
	NodeGroups int
	// Host is called once for each zone, and returns where its nodes run. By default
	// each zone has an address on loopback, which takes Linux.
	Host func(zone string) (Host, error)
	// Settings go after those that make the cluster small, and so can replace them.
	Settings []ndbconfig.Setting
	// INI, if set, writes the spec's config.ini in place of package ndbconfig. It must
	// give the nodes the same ids and addresses.
	INI func(ndbconfig.Spec) (string, error)
}

// small makes a data node quick to start, with room for the tables of several stores.
var small = []ndbconfig.Setting{
	{Name: ndbconfig.DataMemory, Value: "256M"},
	{Name: "DiskPageBufferMemory", Value: "16M"},
	{Name: "NoOfFragmentLogFiles", Value: "4"},
	{Name: "RedoBuffer", Value: "16M"},
	{Name: "MaxNoOfTables", Value: "512"},
	{Name: "MaxNoOfOrderedIndexes", Value: "512"},
	{Name: "MaxNoOfAttributes", Value: "5000"},
}

// place gives each zone a host, and each node an address there.
func (o Options) place(ctx context.Context, dir string) (ndbconfig.Spec, map[string]Host, error) {
	spec := ndbconfig.Spec{Name: "test-" + rand.Text(), DataDir: dir, Settings: slices.Concat(small, o.Settings)}
	hosts, ports := map[string]Host{}, newPorts()
	if o.Host == nil {
		o.Host = loopbacks()
	}
	addrsIn := func(zone string, n int) (_ []ndbconfig.Addr, err error) {
		if hosts[zone], err = o.Host(zone); err != nil {
			return nil, err
		}
		return ports.take(ctx, hosts[zone], n)
	}
	for _, zone := range o.Zones {
		addrs, err := addrsIn(zone, 2+cmp.Or(o.NodeGroups, 1))
		if err != nil {
			return spec, nil, err
		}
		spec.Zones = append(spec.Zones, ndbconfig.Zone{Name: zone, Management: addrs[0], SQL: addrs[1:2], Data: addrs[2:]})
	}
	if o.Arbitrator != "" {
		addrs, err := addrsIn(o.Arbitrator, 1)
		if err != nil {
			return spec, nil, err
		}
		spec.Arbitrator = &ndbconfig.Arbitrator{Zone: o.Arbitrator, Addr: addrs[0]}
	}
	return spec, hosts, nil
}
