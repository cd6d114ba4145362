package standings

import (
	"time"

	"herdfs/namenode/internal/datanodes"
	"herdfs/ndbschema"
)

// A zone is absent while most of its serving datanodes are stale. That is far likelier a cut
// in its power or network than the end of its disks, and to copy all that it holds would
// swamp the zones that are carrying its load. So its dead datanodes are only absent, for a grace.

// An absence is the leader's memory of a zone's.
type absence struct {
	lastSeen time.Time
	over     bool
}

// noteAbsences finds the absent zones among the nodes that are in service.
func (m *Monitor) noteAbsences(roster datanodes.Roster, serving []*datanodes.Node) {
	staleMajority := map[string]int{}
	for _, node := range serving {
		switch {
		case node.Zone == "":
		case roster.Stale(node):
			staleMajority[node.Zone]++
		default:
			staleMajority[node.Zone]--
		}
	}
	if m.absences == nil {
		m.absences = map[string]absence{}
	}
	for zone, majority := range staleMajority {
		was, known := m.absences[zone]
		switch log := m.Log.WithField("zone", zone); {
		case majority > 0 && len(staleMajority) > 1:
			if m.absences[zone] = (absence{lastSeen: roster.Now}); !known || was.over {
				log.WithField("grace", m.ZoneGrace).Warn("most datanodes of a zone are silent; until the grace ends, only the blocks that are down to one replica will be copied")
			}
		case known && !was.over:
			m.absences[zone] = absence{was.lastSeen, true}
			log.Info("a zone is no longer absent")
		}
	}
}

// excused reports whether a node's lost storage is waited for along with its zone. Machines do
// not all start at once, so after the zone's return the node has the usual time to follow.
func (m *Monitor) excused(roster datanodes.Roster, node *datanodes.Node, was ndbschema.Standing) bool {
	if (was.Lost && !was.Absent) || node.Buried || (node.Beating && roster.Fresh(node)) {
		return false
	}
	a, known := m.absences[node.Zone]
	if !known && was.Absent { // An earlier leader saw it.
		a, known = absence{roster.Now, true}, true
		m.absences[node.Zone] = a
	}
	return known && roster.Now.Sub(node.Heard) <= m.ZoneGrace && roster.Now.Sub(a.lastSeen) <= roster.Timeouts.Dead
}
