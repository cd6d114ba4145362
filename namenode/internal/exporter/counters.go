package exporter

import (
	"context"
	"errors"
	"math"
	"time"

	"herdfs/dal"
	"herdfs/internal/fsimage"
	"herdfs/namenode/internal/ids"
	"herdfs/ndbschema"
)

// stampMargin covers the stamps that no row has any more. They came from the namenodes' clocks,
// which may have been ahead of this machine's.
const stampMargin = 24 * time.Hour

// counters returns numbers from which Apache can count on without meeting any of ours. It leaves
// the limit on legacy stamps at 0, so no block has one, and all go on from the one counter.
func (e *export) counters(ctx context.Context) (fsimage.Header, error) {
	call, err := dal.View(ctx, e.Runner, ndbschema.RollCallIn)
	if err != nil {
		return fsimage.Header{}, err
	}
	var h fsimage.Header
	var failures [4]error
	h.LastInodeID, failures[0] = e.lastOf(ctx, ids.Inodes)
	h.LastBlockID, failures[1] = e.lastOf(ctx, ids.Blocks)
	h.LastStamp, failures[2] = e.stampAbove(ctx, call.Stamp)
	h.TxID, failures[3] = e.txIDAbove(ctx, call.Epoch)
	return h, errors.Join(failures[:]...)
}

// lastOf returns the last id that has been taken or reserved, or 0.
func (e *export) lastOf(ctx context.Context, series ids.Series) (int64, error) {
	next, err := dal.View(ctx, e.Runner, series.Next)
	return max(0, next-1), err
}

// stampAbove also covers the replicas that are not in the image. Apache would take one with a
// higher stamp for a sign of a lost edit log, and stay in safe mode.
func (e *export) stampAbove(ctx context.Context, loaded int64) (int64, error) {
	last := max(loaded, e.lastStamp, e.Now().UnixMilli())
	note := func(stamp int64) { last = max(last, stamp) }
	err := errors.Join(
		each(ctx, e.Runner, ndbschema.Deletions, func(d *ndbschema.Deletion) error { note(d.Stamp); return nil }),
		each(ctx, e.Runner, ndbschema.QuarantinedReplicas, func(r *ndbschema.QuarantinedReplica) error { note(r.Stamp); return nil }),
	)
	if err != nil {
		return 0, err
	}
	detached, err := dal.View(ctx, e.Runner, hasDetachedTrees)
	if detached {
		err = each(ctx, e.Runner, ndbschema.Blocks, func(b *ndbschema.Block) error { note(max(b.Stamp, b.IssuedStamp)); return nil })
	}
	return last + stampMargin.Milliseconds(), err
}

// hasDetachedTrees reports whether there may be blocks that the walk has not met.
func hasDetachedTrees(tx *dal.Tx) (bool, error) {
	kept, err := ndbschema.KeptTrees.Browse(tx, nil, 1)
	if len(kept) > 0 || err != nil {
		return err == nil, err
	}
	deleted, err := ndbschema.Reclaims.Browse(tx, nil, 1)
	return len(deleted) > 0, err
}

// txIDAbove is above every epoch, since a running datanode obeys no namenode that claims less
// than it was last told. The clock covers any that the database has lost.
func (e *export) txIDAbove(ctx context.Context, loaded int64) (int64, error) {
	last := max(loaded, e.Now().UnixMilli())
	err := each(ctx, e.Runner, ndbschema.Ownerships, func(o *ndbschema.Ownership) error {
		last = max(last, o.Epoch)
		return nil
	})
	return last + 1, err
}

// secrets returns the delegation tokens that stand, and their keys. Apache makes a new key when
// it starts, and drops each of these when it expires, so none may do so before its tokens.
func (e *export) secrets(ctx context.Context) (s fsimage.Secrets, _ error) {
	issued, err := e.lastOf(ctx, ids.DelegationTokens)
	if err != nil {
		return s, err
	}
	s.LastSequence = int32((issued-1)%math.MaxInt32 + 1)
	neededUntil := map[int64]int64{}
	err = each(ctx, e.Runner, ndbschema.DelegationTokens, func(t *ndbschema.DelegationToken) error {
		if t.CancelledAt == 0 {
			neededUntil[t.KeyID] = max(neededUntil[t.KeyID], t.MaxDate)
			s.Tokens = append(s.Tokens, fsimage.Token{
				Sequence: int32(t.Sequence), KeyID: int32(t.KeyID), Owner: t.Owner, Renewer: t.Renewer, RealUser: t.RealUser,
				IssuedAt: t.IssuedAt, MaxDate: t.MaxDate, ExpiresAt: t.ExpiresAt,
			})
		}
		return nil
	})
	if err != nil {
		return s, err
	}
	err = each(ctx, e.Runner, ndbschema.DelegationKeys, func(k *ndbschema.SigningKey) error {
		if s.LastKeyID = int32(k.ID); k.PublishedAt != 0 {
			s.Keys = append(s.Keys, fsimage.Key{ID: int32(k.ID), ExpiresAt: max(k.ExpiresAt, neededUntil[k.ID]), Secret: []byte(k.Secret)})
		}
		return nil
	})
	return s, err
}
