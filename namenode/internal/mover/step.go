package mover

import (
	"context"
	"errors"
	"slices"
	"time"

	"herdfs/dal"
	"herdfs/internal/panics"
	"herdfs/namenode/internal/blocks"
	"herdfs/namenode/internal/contents"
	"herdfs/namenode/internal/namespace"
	"herdfs/ndbschema"
)

// A move that fails waits as long again as its file is old, within these bounds.
const (
	shortestDelay = 5 * time.Second
	longestDelay  = time.Hour
)

// A task is the moves of one block that are due, and what has been done towards them.
type task struct {
	blockID int64
	moves   []ndbschema.Move

	// content has been read from a replica of the block as it was seen, and tier has room for it.
	seen    blocks.Ref
	content *contents.Content
	tier    ndbschema.Tier
	// readBack is how reading the store's bytes of the block as it was seen has failed, if it has.
	readBack error
	// declined means that the store has no room, so the block is to stay where it is.
	declined bool
}

func byBlock(moves []ndbschema.Move) (tasks []*task) {
	known := map[int64]*task{}
	for _, move := range moves {
		t := known[move.BlockID]
		if t == nil {
			t = &task{blockID: move.BlockID}
			known[move.BlockID], tasks = t, append(tasks, t)
		}
		t.moves = append(t.moves, move)
	}
	return tasks
}

// A subject is a block with its file. Both are nil if either has been deleted.
type subject struct {
	block *blocks.Block
	file  *ndbschema.Inode
	// barred means that no file may enter the store.
	barred bool
}

func loadSubjects(tx *dal.Tx, ids []int64) ([]subject, error) {
	barred, err := namespace.SmallFilesBarred(tx)
	if err != nil {
		return nil, err
	}
	loaded, err := blocks.LoadByID(tx, ids)
	if err != nil {
		return nil, err
	}
	var fileIDs []int64
	for _, b := range loaded {
		if b != nil {
			fileIDs = append(fileIDs, b.Inode)
		}
	}
	files, err := namespace.InodesByID(tx, fileIDs)
	if err != nil {
		return nil, err
	}
	subjects := make([]subject, len(ids))
	for i, b := range loaded {
		if b != nil {
			if files[0] != nil && b.ID == ids[i] { // In a view, it may be a block that has taken its place.
				subjects[i] = subject{b, files[0], barred}
			}
			files = files[1:]
		}
	}
	return subjects, nil
}

func (s subject) stored() bool { return s.block != nil && s.block.Stored() }

func (s subject) ref() blocks.Ref {
	return blocks.Ref{ID: s.block.ID, Stamp: s.block.Stamp, Length: s.block.Length}
}

func (s subject) keepsReplicas(now time.Time) bool { return s.block.KeepUntil > now.UnixMilli() }

// mustLeave reports whether the block is in the store, and its file no longer fits there.
func (s subject) mustLeave() bool { return s.stored() && !blocks.MayStore(s.file) }

// mayEnter reports whether the block is to be taken into the store. One that has been
// shortened is not, since that would free the stale replicas which may have the rest.
func (t *task) mayEnter(s subject) bool {
	return slices.ContainsFunc(t.moves, func(move ndbschema.Move) bool { return move.Inward }) && !t.declined && !s.barred &&
		s.block != nil && !s.block.Stored() && !s.block.Shortened && !s.block.Recovering &&
		!s.file.Open && !s.file.Has(ndbschema.Imported) && blocks.MayStore(s.file)
}

// step does the part of some tasks that needs datanodes, and then ends them in one operation.
func (m *Mover) step(ctx context.Context, tasks []*task) error {
	ids := make([]int64, len(tasks))
	for i, t := range tasks {
		ids[i] = t.blockID
	}
	subjects, err := dal.View(ctx, m.Runner, func(tx *dal.Tx) ([]subject, error) { return loadSubjects(tx, ids) })
	if err != nil {
		return err
	}
	now := m.Now()
	var preparing panics.Group
	preparing.SetLimit(transfersPerStep)
	for i, t := range tasks {
		preparing.Go(func() error {
			if err := m.prepare(ctx, t, subjects[i], now); err != nil && ctx.Err() == nil {
				m.Log.WithError(err).WithField("block", t.blockID).Warn("cannot move a small file's block, and will try again")
			}
			return nil
		})
	}
	_ = preparing.Wait()
	err = m.conclude(ctx, ids, tasks, now)
	if errors.Is(err, dal.ErrBulkFull) {
		for _, t := range tasks {
			t.declined = t.declined || t.tier == ndbschema.OnDisk
		}
		err = m.conclude(ctx, ids, tasks, now)
	}
	return err
}

func (m *Mover) prepare(ctx context.Context, t *task, s subject, now time.Time) (err error) {
	switch {
	case s.mustLeave():
		return m.Evict(ctx, t.blockID)
	case s.stored() && !s.keepsReplicas(now) && s.block.HasSoundReplica():
		t.seen = s.ref()
		_, t.readBack = dal.View(ctx, m.Runner, func(tx *dal.Tx) (*contents.Content, error) {
			return contents.Of(tx, &s.block.Block)
		})
		if !errors.Is(t.readBack, dal.ErrCorrupt) {
			return t.readBack
		}
		m.Log.WithError(t.readBack).WithField("block", t.blockID).Error("a small file is damaged in the store, and goes back to its replicas")
	case t.mayEnter(s):
		t.seen, t.tier = s.ref(), m.Budget.Admit(s.block.Length)
		if t.declined = t.tier == ndbschema.OnDatanodes; !t.declined {
			t.content, err = m.fetch(ctx, s.block, s.block.Length)
		}
	}
	return err
}

func (m *Mover) conclude(ctx context.Context, ids []int64, tasks []*task, now time.Time) error {
	condemned, err := dal.Update(ctx, m.Runner, func(tx *dal.Tx) (condemned bool, _ error) {
		safe, err := namespace.SafeMode(tx)
		if safe || err != nil {
			return false, err
		}
		subjects, err := loadSubjects(tx, ids)
		if err != nil {
			return false, err
		}
		for i, t := range tasks {
			for _, move := range t.moves {
				ndbschema.Moves.Delete(tx, move)
			}
			some, err := m.settle(tx, t, subjects[i], now)
			if err != nil {
				return false, err
			}
			condemned = condemned || some
		}
		return condemned, nil
	})
	if condemned {
		m.Condemned.Ring()
	}
	return err
}

// settle does what is due to a block as it now is, or else queues it again. An id, a stamp and
// a length name the same bytes for ever, so a block that is as it was seen has what was read.
func (m *Mover) settle(tx *dal.Tx, t *task, s subject, now time.Time) (condemned bool, _ error) {
	switch {
	case s.mustLeave():
		blocks.RequestReview(tx, t.blockID, s.nextTry(now))
	case s.stored() && s.keepsReplicas(now):
		blocks.RequestReview(tx, t.blockID, time.UnixMilli(s.block.KeepUntil))
	case s.stored() && errors.Is(t.readBack, dal.ErrCorrupt) && t.seen == s.ref():
		return false, s.block.Unstore(tx, now)
	case s.stored() && t.readBack != nil:
		blocks.RequestReview(tx, t.blockID, s.nextTry(now))
	case s.stored():
		// Replicas that waited to be deleted would stand in the way of an append.
		if calling, err := namespace.InRollCall(tx); calling || err != nil {
			blocks.RequestReview(tx, t.blockID, now.Add(shortestDelay))
			return false, err
		}
		call, err := ndbschema.RollCallIn(tx)
		if err != nil {
			return false, err
		}
		return s.block.Free(tx, call, m.Quarantine, now), nil
	case t.mayEnter(s):
		if t.content != nil && t.seen == s.ref() {
			return false, s.block.Store(tx, t.tier, t.content, now.Add(m.Grace))
		}
		blocks.RequestMove(tx, t.blockID, s.nextTry(now))
	}
	return false, nil
}

func (s subject) nextTry(now time.Time) time.Time {
	return now.Add(min(max(now.Sub(time.UnixMilli(s.file.ModTime)), shortestDelay), longestDelay))
}
