package service

import (
	"context"
	"errors"
	"net"
	"slices"

	"herdfs/hadooprpc"
	"herdfs/internal/hdfspb"
	"herdfs/internal/jmx"
	"herdfs/internal/monitor"
	"herdfs/namenode/internal/beans"
	"herdfs/namenode/internal/gauges"
	"herdfs/namenode/internal/members"
	"herdfs/namenode/internal/reports"
	"herdfs/namenode/internal/vitals"
	"herdfs/ndbschema"
)

var errStarting = errors.New("this namenode is starting, and waits for its datanodes")

// Monitored returns the namenode as it is watched. Clients know it by addr.
func (p *Parts) Monitored(server *hadooprpc.Server, meters *gauges.Meters, addr string, secure bool) monitor.Node {
	host, port, _ := net.SplitHostPort(addr)
	namenode := &beans.Namenode{
		Cluster: p.cluster, Addr: addr, Hostname: host, HadoopVersion: hadoopVersion, Started: p.started,
		Secure: secure, Meters: meters, Queue: p.queue,
		Standby: func() bool { return p.standby(p.member.View()) != nil },
		Command: func(method string) string { return rules[hdfspb.ClientProtocol][method].cmd },
	}
	return monitor.Node{
		Service: beans.Service, Hostname: host, Started: p.started, Log: p.log, DataPort: p.dataPort,
		RPC:  monitor.RPC{Server: server, Port: port, Calls: &meters.Calls, Queue: p.queue},
		Live: p.live, Ready: p.ready,
		Metrics: func(page monitor.Page) {
			meters.Write(page, p.runner)
			gauges.Cluster(page, p.Vitals(context.Background()))
		},
		Beans: func(ctx context.Context) []jmx.Bean {
			return namenode.Beans(func() vitals.Vitals { return p.Vitals(ctx) }, func() map[int64]reports.Holding {
				holdings, _ := fresh(ctx, p.holdings, p.member.View())
				return holdings
			})
		},
	}
}

// live fails only for what a restart cures. A store that is down is no such thing.
func (p *Parts) live() error {
	switch barred := p.member.View().Barred; {
	case errors.Is(barred, ndbschema.ErrTooOld):
		return barred
	case barred != nil:
		return members.ErrReplaced
	}
	return nil
}

// ready does not mind safe mode or a full store: the namenode serves reads, and no other would do more.
func (p *Parts) ready() error {
	if err := p.live(); err != nil {
		return err
	}
	if leaving := context.Cause(p.namespace.Leaving); leaving != nil {
		return leaving
	}
	if p.member.View().CutOff() {
		return members.ErrCutOff
	}
	// A datanode that is awaited later is no reason to take a running namenode out.
	if roster := p.nodes.Roster(); roster.Now.Sub(p.started) <= roster.Timeouts.Return && slices.ContainsFunc(roster.Nodes, roster.Awaited) {
		return errStarting
	}
	return nil
}
