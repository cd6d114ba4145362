package reporting

import (
	"cmp"
	"context"
	"sync"

	"github.com/sirupsen/logrus"

	"herdfs/datanode/internal/replicas"
	"herdfs/internal/hdfspb"
)

const (
	// maxAccusations bounds what is kept while no namenode listens. The scanners
	// find the rest again.
	maxAccusations = 1 << 16
	// accusationsPerCall keeps a rotten disk from holding up the heartbeats.
	accusationsPerCall = 256
)

// accused names a replica. The holder is a datanode's UUID, or empty for this one.
type accused struct {
	holder string
	block  int64
}

// accusations are the damaged replicas of which no namenode has heard yet.
type accusations struct {
	mu      sync.Mutex
	pending map[accused]*replicas.Damage
}

// add reports whether the accusation is new.
func (q *accusations) add(d replicas.Damage) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	key := accused{d.Holder.GetDatanodeUuid(), d.Replica.ID}
	if q.pending[key] != nil || len(q.pending) >= maxAccusations {
		return false
	}
	q.pending[key] = &d
	return true
}

// withdraw drops any accusation of this node's replica of a block, which has
// changed. It could otherwise stick to a sound replica that took its place.
func (q *accusations) withdraw(block int64) {
	q.mu.Lock()
	defer q.mu.Unlock()
	delete(q.pending, accused{block: block})
}

// peek returns a call's worth.
func (q *accusations) peek() map[accused]*replicas.Damage {
	q.mu.Lock()
	defer q.mu.Unlock()
	batch := map[accused]*replicas.Damage{}
	for key, d := range q.pending {
		if batch[key] = d; len(batch) == accusationsPerCall {
			break
		}
	}
	return batch
}

// settle drops an accusation that peek returned, unless it has been made anew.
func (q *accusations) settle(key accused, d *replicas.Damage) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.pending[key] == d {
		delete(q.pending, key)
	}
}

// reportDamage tells the namenode of damaged replicas, if it is the one obeyed.
// What it refuses to hear is offered again after each heartbeat, except of other
// nodes: it may never have heard of those.
func (a *actor) reportDamage(ctx context.Context) error {
	q := &a.service.accusations
	if !a.service.obeys(a) || len(q.peek()) == 0 {
		return nil
	}
	// A namenode ignores an accusation of a replica that it has yet to hear of.
	var changes changeBatch
	var batch map[accused]*replicas.Damage
	a.pool.BetweenChanges(func() { changes, batch = a.changes.take(), q.peek() })
	if err := a.sendChanges(ctx, changes); err != nil || len(batch) == 0 {
		return err
	}
	var req hdfspb.ReportBadBlocksRequest
	for _, d := range batch {
		req.Blocks = append(req.Blocks, a.locate(d))
	}
	err := a.link.call(ctx, callTimeout, "reportBadBlocks", &req, &hdfspb.ReportBadBlocksResponse{})
	for key, d := range batch {
		if err == nil {
			a.log.WithError(d.Cause).WithFields(logrus.Fields{"block": key.block, "holder": cmp.Or(key.holder, "this node")}).
				Warn("reported a damaged replica")
		}
		if err == nil || d.Holder != nil && refusedForGood(err) {
			q.settle(key, d)
		}
	}
	if err == nil && len(batch) == accusationsPerCall {
		a.changes.signal()
	}
	return err
}

func (a *actor) locate(d *replicas.Damage) *hdfspb.LocatedBlock {
	r := d.Replica
	located := &hdfspb.LocatedBlock{
		B: &hdfspb.ExtendedBlock{
			PoolId: new(a.pool.Namespace().PoolID), BlockId: new(uint64(r.ID)), GenerationStamp: new(uint64(r.Stamp)), NumBytes: new(uint64(r.Length)),
		},
		Locs:       []*hdfspb.DatanodeInfo{{Id: cmp.Or(d.Holder, a.registration.GetDatanodeId())}},
		Offset:     new(uint64),
		Corrupt:    new(false),
		BlockToken: &hdfspb.Token{Identifier: []byte{}, Password: []byte{}, Kind: new(""), Service: new("")},
	}
	if slice := a.pool.Slice(d.Volume); d.Holder == nil && slice != nil {
		v := slice.Volume
		located.StorageIds, located.StorageTypes = []string{v.StorageID}, []hdfspb.StorageType{v.Type}
	}
	return located
}
