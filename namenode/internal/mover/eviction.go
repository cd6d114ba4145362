package mover

import (
	"context"
	"fmt"
	"slices"
	"sync"

	"herdfs/dal"
	"herdfs/internal/panics"
	"herdfs/namenode/internal/namespace"
	"herdfs/ndbschema"
)

const (
	// evictionPage is few, since the rows come with their bytes.
	evictionPage    = 128
	evictionsAtOnce = stepsAtOnce * transfersPerStep
)

// Evict moves a stored block to datanodes. It leaves one whose file is being reclaimed or cannot
// be changed just now, or that a rival is moving.
func (m *Mover) Evict(ctx context.Context, blockID int64) error {
	copies, err := m.CopyOut(ctx, blockID)
	if err != nil {
		return err
	}
	return m.Release(ctx, copies)
}

// EvictAll tries once to evict each block of one share, for as long as small files are barred.
// It needs no queue: what is left to do is what the store still holds.
func (m *Mover) EvictAll(ctx context.Context, share, shares int) error {
	if share < 0 {
		return nil
	}
	var failed failures
	var evictions panics.Group
	evictions.SetLimit(evictionsAtOnce)
	for after := (*int64)(nil); ; {
		held, err := dal.View(ctx, m.Runner, func(tx *dal.Tx) ([]ndbschema.Content, error) { return toEvict(tx, after) })
		if roster := m.Nodes.Roster(); len(held) > 0 && !slices.ContainsFunc(roster.Nodes, roster.Ready) && !slices.ContainsFunc(roster.Nodes, roster.Awaited) {
			return fmt.Errorf("no datanode can take the small files that are to be evicted, of %d that are known", len(roster.Nodes))
		}
		for _, content := range held {
			if inShare(content.BlockID, share, shares) {
				evictions.Go(func() error {
					failed.note(content.BlockID, m.Evict(ctx, content.BlockID))
					return nil
				})
			}
		}
		if _ = evictions.Wait(); err != nil {
			return err
		}
		if len(held) < evictionPage {
			return m.explain(ctx, &failed)
		}
		after = new(held[evictionPage-1].BlockID)
	}
}

func toEvict(tx *dal.Tx, after *int64) ([]ndbschema.Content, error) {
	if barred, err := namespace.SmallFilesBarred(tx); !barred {
		return nil, err
	}
	if safe, err := namespace.SafeMode(tx); safe || err != nil {
		return nil, err
	}
	return ndbschema.Contents.Browse(tx, after, evictionPage)
}

// failures count the blocks that could not be evicted, and keep the first.
type failures struct {
	mu             sync.Mutex
	count, blockID int64
	cause          error
}

func (f *failures) note(blockID int64, err error) {
	if err == nil {
		return
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.count++; f.cause == nil {
		f.blockID, f.cause = blockID, err
	}
}

// explain names a file that has failed, since an operator may have to see to it.
func (m *Mover) explain(ctx context.Context, f *failures) error {
	if f.count == 0 {
		return nil
	}
	path, _ := dal.View(ctx, m.Runner, func(tx *dal.Tx) (string, error) { // The cause matters more than the path.
		ref, err := ndbschema.BlockRefs.Get(tx, f.blockID)
		if ref == nil {
			return "", err
		}
		return namespace.PathOf(tx, ref.Key.Inode)
	})
	if path == "" {
		path = "a deleted one"
	}
	return fmt.Errorf("%d small file(s) cannot be evicted, such as %s: %w", f.count, path, f.cause)
}
