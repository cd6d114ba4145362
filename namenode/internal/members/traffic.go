package members

import (
	"time"

	"herdfs/ndbschema"
)

// busyIntervals is how many heartbeats a peer counts as busy after it was last seen to
// be. Its heartbeats and this member's are not in step.
const busyIntervals = 3

// Traffic is what clients ask of the cluster. Background work makes way for it.
type Traffic struct {
	// Calls counts those to this namenode, and Created the inodes that any has made.
	Calls, Created int64
	// PeersBusy means that another namenode has lately had calls.
	PeersBusy bool
}

// CountCall counts a client's call.
func (m *Member) CountCall() { m.calls.Add(1) }

// CountInode counts a new inode.
func (m *Member) CountInode() { m.created.Add(1) }

// Traffic returns the traffic since the member started. The peers' part of it is
// a heartbeat or two old.
func (m *Member) Traffic() Traffic {
	peers := m.View().peers
	return Traffic{Calls: m.calls.Load(), Created: m.created.Load() + peers.created, PeersBusy: time.Now().Before(peers.busyUntil)}
}

type peerTraffic struct {
	created   int64
	busyUntil time.Time
}

// trafficSince returns the peers' traffic as of the view that follows old.
func (m *Member) trafficSince(old *View, present []ndbschema.Namenode) peerTraffic {
	peers := old.peers
	for _, member := range present {
		if i, known := old.place(member.ID); known && member.ID != m.row.ID {
			peers.created += max(0, member.Created-old.Members[i].Created)
			if member.Calls != old.Members[i].Calls {
				peers.busyUntil = time.Now().Add(busyIntervals * m.config.Interval)
			}
		}
	}
	return peers
}
