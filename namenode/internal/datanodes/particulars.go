package datanodes

// Particulars are what a node's heartbeats say that only operators want to know.
type Particulars struct {
	// Version is the release of Hadoop that it claims to be.
	Version string
	// Release is that of HerdFS, and is empty for Apache's datanode.
	Release string
	// LostCapacity is that of its failed volumes.
	LostCapacity int64
}

// Describe records a node's particulars, which seldom change.
func (r *Registry) Describe(node *Node, p Particulars) {
	if node.Particulars == p {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	i, _ := position(r.nodes, node.ID)
	current := *r.nodes[i]
	current.Particulars = p
	r.put(&current)
}
