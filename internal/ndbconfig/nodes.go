package ndbconfig

import (
	"cmp"
	"slices"
)

// A Role is a kind of node, by the name of its section in config.ini.
type Role string

// The roles.
const (
	Management Role = "ndb_mgmd"
	Data       Role = "ndbd"
	SQL        Role = "mysqld"
	// tool is a vacant place, for such programs as ndb_restore.
	tool Role = "api"
)

// Each role has a range of ids, and the zones take turns within it. So a node that
// is added after its zone's others changes no id.
const (
	maxDataID         = 144 // NDB's limit
	maxZones          = 4   // with the arbitrator's
	firstManagementID = maxDataID + 1
	firstToolID       = firstManagementID + maxZones
	firstSQLID        = firstToolID + maxZones
	maxID             = 255 // NDB's limit
)

const (
	defaultManagementPort = 1186
	defaultSQLPort        = 3306
)

// A rank is a node's ArbitrationRank. Data nodes ask for the best that they can reach,
// and ask again whenever they lose it.
type rank int

const (
	never rank = iota
	preferred
	fallback
)

// A Node is one process of a cluster.
type Node struct {
	ID   int
	Role Role
	Zone string
	// Addr lacks a port only for a data node that is to take any free one.
	Addr Addr

	domain int // the LocationDomainId, where 0 would mean none
	group  int // of a data node
	rank   rank
}

// nodes returns the nodes of a spec whose zones have been checked, by id.
func (s Spec) nodes() (nodes []Node) {
	for z, zone := range s.Zones {
		add := func(n Node) {
			n.Zone, n.domain = zone.Name, z+1
			nodes = append(nodes, n)
		}
		for i, addr := range zone.Data {
			add(Node{ID: 1 + i*len(s.Zones) + z, Role: Data, Addr: addr, group: i})
		}
		for i, addr := range zone.SQL {
			add(Node{ID: firstSQLID + i*len(s.Zones) + z, Role: SQL, Addr: addr.orPort(defaultSQLPort)})
		}
		manager := cmp.Or(zone.Management, Addr{Host: zone.SQL[0].Host})
		add(Node{ID: firstManagementID + z, Role: Management, Addr: manager.orPort(defaultManagementPort), rank: s.rankInDataZones()})
		add(Node{ID: firstToolID + z, Role: tool, Addr: Addr{Host: manager.Host}})
	}
	if a, z := s.Arbitrator, len(s.Zones); a != nil {
		nodes = append(nodes, Node{
			ID: firstManagementID + z, Role: Management, Zone: a.Zone, Addr: a.Addr.orPort(defaultManagementPort),
			domain: z + 1, rank: preferred,
		})
	}
	slices.SortFunc(nodes, func(a, b Node) int { return cmp.Compare(a.ID, b.ID) })
	return nodes
}

// rankInDataZones returns the rank of the management nodes beside the data.
//
// NDB asks the arbitrator only when exactly half of the live data nodes are lost: more
// than half carry on by themselves. Of two zones, the loss of either is such a tie. An
// arbitrator in one of them would be lost with it, and since NDB keeps an arbitrator for
// as long as it answers, even a fallback there would stay after the real one's return.
//
// Of three zones, two are a majority. A tie needs an earlier failure, after which any
// arbitrator is better than none.
func (s Spec) rankInDataZones() rank {
	switch {
	case len(s.Zones) == 2:
		return never
	case s.Arbitrator != nil:
		return fallback
	default:
		return preferred
	}
}
