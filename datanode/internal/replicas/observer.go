package replicas

import (
	"herdfs/internal/blocklist"
	"herdfs/internal/hdfspb"
)

// Observer is told what happens in a pool, in order. It is called with the pool
// locked, so it must neither block nor call back.
type Observer interface {
	Changed(Change)
	Damaged(Damage)
	VolumeFailed(cause error)
}

// Change says that a replica was created, reopened, finalized or deleted. Nothing
// else alters a bucket's hash.
type Change struct {
	Volume  int // as [Pool.Slices] numbers them
	Replica blocklist.Replica
	Deleted bool
	// Quiet means that Hadoop sends no incremental report of such a change. It
	// alters a bucket's hash like any other.
	Quiet bool
}

// Damage says that a finalized replica is not what was written.
type Damage struct {
	Holder  *hdfspb.DatanodeID // nil for this node
	Volume  int                // on this node
	Replica blocklist.Replica
	Cause   error
}

// Denounce has it observed that another datanode's replica is damaged.
func (p *Pool) Denounce(holder *hdfspb.DatanodeID, r blocklist.Replica, cause error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.observer.Damaged(Damage{Holder: holder, Replica: r, Cause: cause})
}
