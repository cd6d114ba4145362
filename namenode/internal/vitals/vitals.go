// Package vitals is the one home of the figures that say how a cluster stands. They are
// cheap whatever its size, and can be had while the store is down.
package vitals

import (
	"herdfs/internal/hdfspb"
	"herdfs/namenode/internal/datanodes"
	"herdfs/namenode/internal/members"
	"herdfs/namenode/internal/repair"
	"herdfs/namenode/internal/standings"
)

// Vitals are a cluster as one namenode sees it. They are not of one moment.
type Vitals struct {
	Roster datanodes.Roster
	// Datanodes are those of `dfsadmin -report`, in order of address.
	Datanodes []Datanode
	Space     datanodes.Usage
	// Health is nil until the blocks in trouble have been counted.
	Health *repair.Tally
	View   *members.View
	// Full is why the store takes no new files, or nil.
	Full error

	// Stored is nil until the store has first been read. If StoreErr is set, it is from an
	// earlier reading.
	Stored   *Stored
	StoreErr error
}

// A Datanode is a datanode with its state.
type Datanode struct {
	*datanodes.Node
	standings.Progress
	// Addr is where it serves data.
	Addr        string
	AdminState  hdfspb.DatanodeInfo_AdminState
	Dead, Stale bool
}

// Space totals the volumes of the live datanodes. As in Apache, only those in service count.
func Space(roster datanodes.Roster) (total datanodes.Usage) {
	for _, node := range roster.Nodes {
		if roster.Live(node) && roster.Serves(node) {
			total.Add(node.Usage())
		}
	}
	return total
}
