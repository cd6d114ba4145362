package main

import (
	"errors"
	"net/netip"
	"slices"

	"herdfs/internal/zonenet"
)

var zones = []string{"a", "b", "c"}

// A role is what runs on a host.
type role int

const (
	clientHost role = iota
	namenodeHost
	databaseHost
	datanodeHost
)

// layout is the hosts of each zone. No two roles share a host, so a call passes through the
// router whether or not it crosses zones, and no replica is on its reader's own machine.
// There are more datanodes than replicas, so placement has a choice.
var layout = []role{clientHost, namenodeHost, databaseHost, datanodeHost, datanodeHost}

// A region is a private network of three zones.
type region struct {
	*zonenet.Network
	hosts map[role][]*zonenet.Host // in the order of zones
}

func newRegion() (*region, error) {
	network, err := zonenet.New()
	if err != nil {
		return nil, err
	}
	r := &region{network, map[role][]*zonenet.Host{}}
	for _, zone := range zones {
		for _, role := range layout {
			host, err := r.AddHost(zone)
			if err != nil {
				return nil, errors.Join(err, r.Close())
			}
			r.hosts[role] = append(r.hosts[role], host)
		}
	}
	return r, nil
}

// find returns the host of a role that has an address, or nil.
func (r *region) find(role role, addr netip.Addr) *zonenet.Host {
	if i := slices.IndexFunc(r.hosts[role], func(h *zonenet.Host) bool { return h.Addr() == addr }); i >= 0 {
		return r.hosts[role][i]
	}
	return nil
}

// crossed is the bytes that went between zones, either way, by the server of their connection.
type crossed struct {
	namenodes, datanodes, sql int64
	// ndb is among NDB's own nodes.
	ndb int64
}

func (c crossed) total() int64 { return c.namenodes + c.datanodes + c.sql + c.ndb }

// meter returns a function that says what has crossed zones since. In [oneZone] nothing can.
func (b *benchmark) meter(s setup) func() crossed {
	before := b.region.Traffic()
	return func() (c crossed) {
		if s == oneZone {
			return c
		}
		for flow, bytes := range b.region.Traffic().Since(before) {
			switch server := flow.Server; {
			case b.region.find(namenodeHost, server.Addr()) != nil:
				c.namenodes += bytes
			case b.region.find(datanodeHost, server.Addr()) != nil:
				c.datanodes += bytes
			case slices.Contains(b.database.addrs, server.String()):
				c.sql += bytes
			default:
				c.ndb += bytes
			}
		}
		return c
	}
}
