// Package mover takes small blocks from datanodes into the store, and back.
//
// Its work is in a queue, which is written by the transaction that gives rise to it. An entry
// says only when to look at a block. What to do follows from the block's rows, under its
// file's lock, so any namenode may take up any entry, again if need be.
//
// Inward, the bytes are read from a replica and stored, and the replicas are condemned after a
// grace period. Outward, they are written to datanodes and synced, and then the content goes.
package mover

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/sirupsen/logrus"

	"herdfs/dal"
	"herdfs/internal/blockio"
	"herdfs/internal/panics"
	"herdfs/internal/tokens"
	"herdfs/namenode/internal/blocks"
	"herdfs/namenode/internal/chore"
	"herdfs/namenode/internal/contents"
	"herdfs/namenode/internal/datanodes"
	"herdfs/namenode/internal/ids"
	"herdfs/namenode/internal/namespace"
	"herdfs/namenode/internal/storagepolicy"
	"herdfs/ndbschema"
)

const (
	// movesPerStep is how many moves one operation makes. Users' operations may share its
	// batch, so it is few.
	movesPerStep = 16
	stepsAtOnce  = 8
	// transfersPerStep is how many of them wait for datanodes at once.
	transfersPerStep = 4
	page             = 2 * movesPerStep * stepsAtOnce
)

// ClientName is what datanodes know a mover as.
const ClientName = "HerdFS_NameNode"

// Config is what a [Mover] works with.
type Config struct {
	// Grace is how long a block keeps its replicas after it has been taken into the store.
	Grace time.Duration
	// Quarantine is how long it keeps those that have an append which the database has lost.
	Quarantine time.Duration
	// Zone is the namenode's.
	Zone   string
	Runner *dal.Runner
	Nodes  *datanodes.Registry
	Budget *contents.Budget
	// Transfers reaches the datanodes, which know the namespace as PoolID.
	Transfers *blockio.Client
	PoolID    string
	// Keyring mints the tokens that they ask for.
	Keyring *tokens.Keyring
	Now     func() time.Time
	Log     logrus.FieldLogger
	// Placement returns a file's policy, or nil if its replicas must be left as they are.
	Placement func(tx *dal.Tx, file int64) (*storagepolicy.Policy, error)
	// Release takes a block out of the store, unless its copies are void.
	Release func(context.Context, blocks.Copies) error
	// Corrupt records that a datanode's replica has failed its checksum.
	Corrupt func(ctx context.Context, datanode int64, block blocks.Ref) error
	// Condemned is rung when replicas have been.
	Condemned chore.Ringer
}

// A Mover is one namenode's part in moving blocks. It is safe for concurrent use.
type Mover struct{ Config }

// New returns a mover whose rounds have yet to be run.
func New(config Config) *Mover { return &Mover{config} }

// Round makes one share of the moves that are due. In safe mode it makes none.
func (m *Mover) Round(ctx context.Context, share, shares int) error {
	if share < 0 {
		return nil
	}
	now := m.Now().UnixMilli()
	var failure error // A move that fails holds up no other.
	for after := (*ndbschema.Move)(nil); ; {
		moves, err := dal.View(ctx, m.Runner, func(tx *dal.Tx) ([]ndbschema.Move, error) {
			if safe, err := namespace.SafeMode(tx); safe || err != nil {
				return nil, err
			}
			return ndbschema.Moves.Browse(tx, after, page)
		})
		if err != nil || len(moves) == 0 {
			return errors.Join(failure, err)
		}
		after = new(moves[len(moves)-1])
		more := len(moves) == page && after.DueAt <= now
		moves = slices.DeleteFunc(moves, func(move ndbschema.Move) bool { return move.DueAt > now || !inShare(move.BlockID, share, shares) })
		if err := m.makeAll(ctx, moves); failure == nil {
			failure = err
		}
		if !more {
			return failure
		}
	}
}

// inShare keeps the blocks of one range of ids together, since they count in one tally.
func inShare(blockID int64, share, shares int) bool {
	return ids.Blocks.RangeOf(blockID)%int64(shares) == int64(share)
}

func (m *Mover) makeAll(ctx context.Context, moves []ndbschema.Move) error {
	var group panics.Group
	group.SetLimit(stepsAtOnce)
	for some := range slices.Chunk(byBlock(moves), movesPerStep) {
		group.Go(func() error { return m.step(ctx, some) })
	}
	return group.Wait()
}

// Backlog counts the moves that are due and those that are not, up to a limit in all.
func (m *Mover) Backlog(ctx context.Context, limit int64) (due, later int64, _ error) {
	now := m.Now().UnixMilli()
	for move, err := range ndbschema.Moves.All(ctx, m.Runner) {
		switch {
		case err != nil || due+later == limit:
			return due, later, err
		case move.DueAt <= now:
			due++
		default:
			later++
		}
	}
	return due, later, nil
}
