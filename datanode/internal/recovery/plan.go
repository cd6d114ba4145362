package recovery

import (
	"errors"
	"fmt"
	"slices"

	"herdfs/internal/blocklist"
)

// A plan is what a recovery makes of a block's replicas.
type plan struct {
	length int64
	// keep has the indexes of the replicas that are brought to that length. The
	// rest go stale. If there is none, the block had no data and is to be dropped.
	keep []int
}

// planRecovery settles a block whose writer has gone. Every byte that was
// acknowledged is on every replica, so any of their lengths would lose none;
// the best state decides, as in Hadoop:
//
//   - A finalized replica's length may have been committed. Finalized replicas
//     differ only if a power cut or an earlier recovery shortened one, so the
//     longest stands. One that is shorter than another with its stamp has missed an
//     append that kept the stamp, and does not count.
//   - Otherwise the shortest being written, so that all of those are kept.
//   - Otherwise the most that a majority of those waiting for recovery have. These
//     come last because a power cut may have taken their ends. Hadoop takes the
//     shortest, which lets one damaged replica cut synced bytes off all the others.
//
// Known is the length that the namenode has on record. A shorter replica has lost
// bytes, and counts only if all have. An empty one never counts.
func planRecovery(found []blocklist.Replica, known int64) plan {
	least := int64(1)
	if slices.ContainsFunc(found, func(r blocklist.Replica) bool { return r.Length >= known }) {
		least = max(least, known)
	}
	outgrown := func(r blocklist.Replica) bool {
		return r.State == blocklist.Finalized &&
			slices.ContainsFunc(found, func(other blocklist.Replica) bool { return other.Stamp == r.Stamp && other.Length > r.Length })
	}
	for _, state := range []blocklist.State{blocklist.Finalized, blocklist.BeingWritten, blocklist.WaitingRecovery} {
		var lengths []int64
		for _, r := range found {
			if r.State == state && r.Length >= least && !outgrown(r) {
				lengths = append(lengths, r.Length)
			}
		}
		if len(lengths) == 0 {
			continue
		}
		slices.Sort(lengths)
		var length int64
		switch state {
		case blocklist.Finalized:
			length = lengths[len(lengths)-1]
		case blocklist.BeingWritten:
			length = lengths[0]
		default:
			length = lengths[(len(lengths)-1)/2]
		}
		return keeping(found, length, max(state, blocklist.BeingWritten))
	}
	return plan{}
}

// planTruncate cuts a block that was complete. An earlier attempt may have cut
// some replicas, and a crash may have left one waiting for recovery.
func planTruncate(found []blocklist.Replica, length int64) (plan, error) {
	if length <= 0 {
		return plan{}, errors.New("a block is not truncated to nothing")
	}
	p := keeping(found, length, blocklist.WaitingRecovery)
	if len(p.keep) == 0 {
		return p, fmt.Errorf("no replica has the %d bytes that are to be kept", length)
	}
	return p, nil
}

// keeping returns the plan that keeps each replica with at least length bytes and
// a state no worse than worst.
func keeping(found []blocklist.Replica, length int64, worst blocklist.State) plan {
	p := plan{length: length}
	for i, r := range found {
		if r.Length >= length && r.State <= worst {
			p.keep = append(p.keep, i)
		}
	}
	return p
}
