// Package beans gives a namenode's figures as the JMX beans of Apache's.
//
// An attribute that is not known yet is left out, by way of an embedded pointer. One that
// has no meaning here has the value of a healthy Apache namenode, mostly zero.
package beans

import (
	"sync"
	"time"

	"herdfs/internal/fair"
	"herdfs/internal/jmx"
	"herdfs/internal/meter"
	"herdfs/namenode/internal/gauges"
	"herdfs/namenode/internal/reports"
	"herdfs/namenode/internal/vitals"
	"herdfs/ndbschema"
)

const (
	// Service is in the name of each bean.
	Service jmx.Service = "NameNode"

	javaPackage       = "org.apache.hadoop.hdfs.server."
	namesystemModeler = javaPackage + "namenode.FSNamesystem"
)

// A Namenode is what does not change about one, and where its figures come from.
type Namenode struct {
	Cluster        ndbschema.Cluster
	Addr, Hostname string
	HadoopVersion  string
	Secure         bool
	Started        time.Time
	Meters         *gauges.Meters
	Queue          *fair.Queue
	// Standby reports whether it sends clients to the other namenodes.
	Standby func() bool
	// Command returns the audit log's name for a method of ClientProtocol, or "".
	Command func(method string) string

	means meter.Means
}

// A reading serves one request, and asks the store only for what that wants.
type reading struct {
	*Namenode
	vitals   func() vitals.Vitals
	holdings func() map[int64]reports.Holding
}

// Beans returns the beans for one request.
func (n *Namenode) Beans(read func() vitals.Vitals, holdings func() map[int64]reports.Holding) []jmx.Bean {
	r := reading{n, sync.OnceValue(read), holdings}
	return []jmx.Bean{
		jmx.NewBean(Service.Name("NameNodeInfo"), namesystemModeler, r.info),
		jmx.NewBean(Service.Name("NameNodeStatus"), javaPackage+"namenode.NameNode", n.status),
		jmx.Source(Service, "FSNamesystem", r.namesystem),
		jmx.NewBean(Service.Name("FSNamesystemState"), namesystemModeler, r.namesystemState),
		jmx.NewBean(Service.Name("ReplicatedBlocksState"), namesystemModeler, r.replicatedBlocks),
		jmx.NewBean(Service.Name("BlockStats"), javaPackage+"blockmanagement.BlockManager", r.blockStats),
		jmx.Source(Service, "NameNodeActivity", n.activity),
	}
}

func (n *Namenode) tags() jmx.Tags { return jmx.Tags{Context: "dfs", Hostname: n.Hostname} }

func (n *Namenode) state() string {
	if n.Standby() {
		return "standby"
	}
	return "active"
}

type status struct {
	State, NNRole, HostAndPort                            string
	SecurityEnabled                                       bool
	LastHATransitionTime, BytesWithFutureGenerationStamps int64
	SlowPeersReport, SlowDisksReport                      jmx.Null
}

func (n *Namenode) status() status {
	return status{State: n.state(), NNRole: "NameNode", HostAndPort: n.Addr, SecurityEnabled: n.Secure}
}

// ifKnown returns some attributes, or nil if what they come from is.
func ifKnown[From, Attributes any](from *From, attributes func(*From) Attributes) *Attributes {
	if from == nil {
		return nil
	}
	return new(attributes(from))
}
