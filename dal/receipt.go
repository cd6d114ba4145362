package dal

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
)

// MaxReceipt is the most bytes in a [Receipt].
const MaxReceipt = 2048

// A Receipt names the rows that must show before an operation may be acknowledged.
//
// The operation's own [Update] returns late enough. But whoever learns the outcome
// from one row of its commit may be ahead of the others, and so must first
// [Runner.Await] a receipt that the operation stored in that row.
type Receipt string

// Receipt names the rows that the operation has locked and changed so far, and then,
// as far as they fit, those that it found changed by others of its batch. It is empty
// on a store that shows whole commits.
func (tx *Tx) Receipt() Receipt {
	batch := tx.batchShownByRow()
	if batch == nil {
		return ""
	}
	var own, others []Key
	for key := range tx.footprint.rows {
		if _, written := tx.writes.find(key); written {
			own = append(own, key)
		} else if batch.overwrote(key) {
			others = append(others, key)
		}
	}
	var receipt []byte
	for _, key := range slices.Concat(sortedSet(own), sortedSet(others)) {
		if longer := append(binary.AppendUvarint(receipt, uint64(len(key))), key...); len(longer) <= MaxReceipt {
			receipt = longer
		}
	}
	return Receipt(receipt)
}

func (r Receipt) keys() (keys []Key, err error) {
	for rest := []byte(r); len(rest) > 0; {
		length, n := binary.Uvarint(rest)
		if n <= 0 || length < TablePrefixLen || length > uint64(len(rest)-n) {
			return nil, fmt.Errorf("%w: the receipt %q", ErrCorrupt, r)
		}
		keys, rest = append(keys, Key(rest[n:][:length])), rest[n:][length:]
	}
	return keys, nil
}

// Await returns once the rows of a receipt show what its commit wrote.
func (r *Runner) Await(ctx context.Context, receipt Receipt) error {
	keys, err := receipt.keys()
	if err != nil {
		return err
	}
	return r.await(ctx, keys)
}

func (r *Runner) await(ctx context.Context, keys []Key) error {
	if len(keys) == 0 || r.latest == nil {
		return nil
	}
	for wait := (backoff{}); ; {
		if err := r.latest.do(&fetch{keys: keys}); !errors.Is(err, ErrConflict) || !wait.pause(ctx) {
			return err
		}
	}
}
