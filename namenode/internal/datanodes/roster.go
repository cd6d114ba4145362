package datanodes

import (
	"cmp"
	"slices"
	"time"

	"herdfs/namenode/internal/hostlists"
	"herdfs/ndbschema"
)

// A Node is a datanode at one moment. It never changes once it is in a [Roster].
type Node struct {
	ndbschema.Datanode
	Storages []Storage
	// Registered means that the node has registered with this namenode. Until
	// then it is known only from the store, and takes no writes.
	Registered bool
	// Beating means that it has also sent a heartbeat, so its usage is known.
	Beating bool
	// Buried means that it is known not to go on, and is not merely silent.
	Buried bool
	// Heard is the time of the last heartbeat, or else when this namenode first
	// knew of the node.
	Heard time.Time
	// Back is when it last ended a silence that had made it stale.
	Back time.Time
	// Reports counts its whole reports that are being stored. It sends no heartbeat meanwhile.
	Reports int
	// Transfers is the number of reads and writes that it is serving.
	Transfers     int64
	FailedVolumes int64
	Particulars
}

// A Storage is a working volume of a [Node].
type Storage struct {
	ndbschema.Storage
	Usage
}

// Usage is the space on a volume, in bytes.
type Usage struct {
	Capacity, Used, Remaining int64
	// PoolUsed is this namespace's part of Used.
	PoolUsed int64
	// Other is what other programs use.
	Other int64
}

// Add adds other to u.
func (u *Usage) Add(other Usage) {
	u.Capacity += other.Capacity
	u.Used += other.Used
	u.Remaining += other.Remaining
	u.PoolUsed += other.PoolUsed
	u.Other += other.Other
}

// Usage totals the node's storages.
func (n *Node) Usage() (total Usage) {
	for _, s := range n.Storages {
		total.Add(s.Usage)
	}
	return total
}

// Storage returns the storage with an id, or nil if the node no longer has it.
func (n *Node) Storage(id int64) *Storage {
	for i := range n.Storages {
		if n.Storages[i].ID == id {
			return &n.Storages[i]
		}
	}
	return nil
}

// Timeouts say how long a node may be silent.
type Timeouts struct {
	// A stale node is used only if there is no other, and a dead one not at all.
	Stale, Dead time.Duration
	// Return is how long a running node takes to find a namenode that has started.
	Return time.Duration
	// Beat is the time between a node's heartbeats.
	Beat time.Duration
}

// A Roster is every known datanode at one moment.
type Roster struct {
	// Nodes are in order of id.
	Nodes    []*Node
	Now      time.Time
	Timeouts Timeouts
	Lists    hostlists.Lists
}

// Find returns the node with an id, or nil.
func (r Roster) Find(id int64) *Node {
	if i, ok := position(r.Nodes, id); ok {
		return r.Nodes[i]
	}
	return nil
}

// knows reports whether the store could tell nothing new of where replicas are.
func (r Roster) knows(replicas []ndbschema.Replica) bool {
	return !slices.ContainsFunc(replicas, func(replica ndbschema.Replica) bool {
		n := r.Find(replica.Datanode)
		return n == nil || (!n.Beating && n.Storage(replica.Storage) == nil)
	})
}

// Dead reports whether n is taken to be gone.
func (r Roster) Dead(n *Node) bool { return r.silence(n) > r.Timeouts.Dead }

func (r Roster) silence(n *Node) time.Duration {
	if n.Reports > 0 {
		return 0
	}
	return r.Now.Sub(n.Heard)
}

// Live reports whether n has registered, and is not dead.
func (r Roster) Live(n *Node) bool { return n.Registered && !r.Dead(n) }

// Stale reports whether n has missed many heartbeats.
func (r Roster) Stale(n *Node) bool { return r.silence(n) > r.Timeouts.Stale }

// Interrupted reports whether n is known to be stale, or to have been since some moment.
func (r Roster) Interrupted(n *Node, since time.Time) bool {
	return n.Registered && (r.Stale(n) || n.Back.After(since))
}

// Recent reports whether what held at some moment may still be acted on for good: it was a
// few heartbeats ago at most.
func (r Roster) Recent(moment time.Time) bool {
	return r.Now.Sub(moment) <= max(r.Timeouts.Return, r.Timeouts.Stale/3)
}

// Fresh reports whether n is live, and not stale.
func (r Roster) Fresh(n *Node) bool { return r.Live(n) && !r.Stale(n) }

// Reachable reports whether a replica's node and volume are not known to be gone.
func (r Roster) Reachable(replica ndbschema.Replica) bool {
	n := r.Find(replica.Datanode)
	return n == nil || (!r.Dead(n) && (!n.Beating || n.Storage(replica.Storage) != nil))
}

// Dependable reports whether a replica's volume is there, on a fresh node that is in service.
func (r Roster) Dependable(replica ndbschema.Replica) bool {
	n := r.Find(replica.Datanode)
	return n != nil && r.Fresh(n) && r.Serves(n) && r.Reachable(replica)
}

// Duty returns what the host lists ask of n.
func (r Roster) Duty(n *Node) ndbschema.Duty { return r.Lists.Duty(n.IP, n.TransferPort, r.Now) }

// Serves reports whether the host lists let n take new replicas.
func (r Roster) Serves(n *Node) bool {
	return r.Duty(n) == ndbschema.Serve && r.Lists.Admits(n.IP, n.TransferPort)
}

// Ready reports whether n is in service, is fresh, and has said how full it is.
func (r Roster) Ready(n *Node) bool { return n.Beating && r.Fresh(n) && r.Serves(n) }

// Awaited reports whether n has not been heard from, and is about to be.
func (r Roster) Awaited(n *Node) bool { return !n.Beating && r.Now.Sub(n.Heard) <= r.Timeouts.Return }

// Unheard reports whether there are nodes, and none is live or about to be.
func (r Roster) Unheard() bool {
	return len(r.Nodes) > 0 && !slices.ContainsFunc(r.Nodes, func(n *Node) bool { return r.Live(n) || r.Awaited(n) })
}

func position(nodes []*Node, id int64) (int, bool) {
	return slices.BinarySearchFunc(nodes, id, func(n *Node, id int64) int { return cmp.Compare(n.ID, id) })
}
