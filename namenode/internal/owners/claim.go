package owners

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"

	"herdfs/dal"
	"herdfs/namenode/internal/members"
	"herdfs/ndbschema"
)

// contest claims a datanode whose row is as seen, if this namenode should.
//
// The preferred member takes it from any other. The rest take only one that has no
// owner, and first leave the preferred member a heartbeat in which to do so, since
// each change of owner costs a full report.
func (b *Book) contest(ctx context.Context, seen ndbschema.Ownership) (tenure Tenure, won bool, err error) {
	view := b.member.View()
	self := view.Seat.Namenode
	isPreferred := preferred(view.Members, seen.Datanode) == self
	vacant := seen.Namenode != self && !view.Has(seen.Namenode)
	switch {
	case isPreferred, seen.Namenode == self, seen.Epoch == 0:
	case !vacant, b.passOver(seen):
		return Tenure{}, false, nil
	}

	// An epoch is no lower than the clock, in case the database has lost its latest
	// commits. It is also above whatever namenodes claimed before the store was loaded.
	call, err := dal.View(ctx, b.runner, ndbschema.RollCallIn)
	if err != nil {
		return Tenure{}, false, err
	}
	claim := ndbschema.Ownership{Datanode: seen.Datanode, Namenode: self, Epoch: max(seen.Epoch+1, call.Epoch+1, b.now().UnixMilli())}
	won, err = dal.Update(view.Fenced(ctx), b.runner, func(tx *dal.Tx) (bool, error) {
		if row, err := load(tx, seen.Datanode); row != seen || err != nil {
			return false, err
		}
		if vacant { // unless the owner has joined since the view was taken
			if gone, err := members.Gone(tx, seen.Namenode); !gone {
				return false, err
			}
		}
		if seen.Epoch == 0 {
			ndbschema.Ownerships.Insert(tx, &claim)
		} else {
			ndbschema.Ownerships.Put(tx, &claim)
		}
		return true, nil
	})
	if errors.Is(err, members.ErrEvicted) {
		err = nil
	}
	return Tenure(claim), won, err
}

// passOver reports whether this is the first time that the row is passed over.
func (b *Book) passOver(row ndbschema.Ownership) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	first := b.passedOver[row.Datanode] != row.Epoch
	b.passedOver[row.Datanode] = row.Epoch
	return first
}

// preferred spreads datanodes over the members by rendezvous hashing, so a member
// that comes or goes moves only its own share. It hashes addresses, which outlast
// a restart.
func preferred(present []ndbschema.Namenode, datanode int64) (id int64) {
	var best uint64
	for _, member := range present {
		sum := sha256.Sum256(binary.BigEndian.AppendUint64([]byte(member.Address), uint64(datanode)))
		if weight := binary.BigEndian.Uint64(sum[:]); weight >= best {
			best, id = weight, member.ID
		}
	}
	return id
}
