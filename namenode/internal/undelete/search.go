package undelete

import (
	"context"
	"errors"
	"slices"
	"time"

	"herdfs/dal"
	"herdfs/namenode/internal/blocks"
	"herdfs/namenode/internal/namespace"
	"herdfs/ndbschema"
)

const (
	// searchLife is when a search starts over, in case blocks have moved or a delete has
	// committed behind it.
	searchLife = 10 * time.Minute
	// blocksAtOnce is about how many blocks are read together.
	blocksAtOnce = 1024
)

// A search goes through the kept trees, oldest first, for those that take room in some places.
// It remembers how far it has come, so a shortage that lasts does not read them all each round.
type search struct {
	began  time.Time
	places map[int64]bool
	// passed is the last tree that has nothing left in those places.
	passed *ndbschema.KeptKey
}

// resume goes on for some places, or starts over if that may find more.
func (s *search) resume(places []int64, now time.Time) {
	if now.Sub(s.began) >= searchLife || slices.ContainsFunc(places, func(place int64) bool { return !s.places[place] }) {
		s.began, s.passed = now, nil
	}
	s.narrow(places)
}

// narrow is for when the search no longer looks at some of its places.
func (s *search) narrow(places []int64) {
	s.places = make(map[int64]bool, len(places))
	for _, place := range places {
		s.places[place] = true
	}
}

// eachBlock shows visit the blocks of those files of a kept tree that are wanted, some at a time.
func (k *Keeper) eachBlock(ctx context.Context, key ndbschema.KeptKey, wanted func(*ndbschema.Inode) bool, visit func([]blocks.Block) error) error {
	return k.Namespace.WalkKept(ctx, key, func(inodes []ndbschema.Inode) error {
		var ids []int64
		var count int64
		for i := range inodes {
			if file := &inodes[i]; file.BlockCount > 0 && wanted(file) {
				ids, count = append(ids, file.ID), count+file.BlockCount
			}
			if count >= blocksAtOnce || (count > 0 && i == len(inodes)-1) {
				loaded, err := dal.View(ctx, k.runner, func(tx *dal.Tx) ([]blocks.Block, error) { return blocksOf(tx, ids) })
				switch {
				case errors.Is(err, dal.ErrCorrupt): // A damaged tree must not keep the others from giving way.
					k.Log.WithError(err).WithField("id", key.Inode).Warn("cannot tell where some blocks of a deleted tree are")
					err = nil
				case err == nil:
					err = visit(loaded)
				}
				if err != nil {
					return err
				}
				ids, count = nil, 0
			}
		}
		return nil
	})
}

// blocksOf reads the files again, since a recovery may have changed them.
func blocksOf(tx *dal.Tx, ids []int64) ([]blocks.Block, error) {
	files, err := namespace.InodesByID(tx, ids)
	if err != nil {
		return nil, err
	}
	loaded, err := blocks.Load(tx, slices.DeleteFunc(files, func(file *ndbschema.Inode) bool { return file == nil })...)
	return slices.Concat(loaded...), err
}
