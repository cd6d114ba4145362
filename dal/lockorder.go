package dal

import (
	"iter"
	"maps"
	"slices"
)

// The largest groups that are always locked in order.
const (
	fewGuards = 8
	fewRows   = 3
)

// lockSteps is the one home of lock order: by tier, then by key, and scans last.
//
// The rows of one tier and table are a group. Every runner takes the groups in the
// same order, so transactions can wait in a circle only within one group, and only
// if one of them locks it as a list. If inOrder is set there are no lists.
func lockSteps(f *footprint, inOrder bool, h *hints) (steps []Step) {
	var tiers [rowTier + 1][]Key
	for _, key := range slices.Sorted(maps.Keys(f.rows)) {
		tier := f.rows[key].tier
		tiers[tier] = append(tiers[tier], key)
	}
	for i, keys := range tiers {
		for group := range runs(keys, Key.Table) {
			if !inOrder && mayList(tier(i), f.rows[group[0]].table, group, h) {
				steps = f.appendLists(steps, group)
			} else {
				steps = f.appendInOrder(steps, group)
			}
		}
	}
	for _, r := range slices.SortedFunc(slices.Values(f.ranges), compareRanges) {
		step := Step{Lock: Shared, Range: r}
		if r.checked {
			step.Lock = Unlocked
		}
		steps = append(steps, step)
	}
	return steps
}

// mayList reports whether to risk a list, which a store locks in any order, but NDB
// several times as fast.
//
// Operations that meet at a guard have settled who goes first before they come to
// the rows under it. So if there are only a few guards, they cannot deadlock,
// whatever each runner knows of the others.
func mayList(tier tier, t *table, group []Key, h *hints) bool {
	switch tier {
	case ancestorTier: // A batch only shares them, so a circle takes two changes to ancestors at once.
		return true
	case guardTier:
		if t.guardsAll && h.rivals.Load() { // They are locked but not written, so contention never shows.
			return false
		}
		return len(group) > fewGuards && !h.wary() && !slices.ContainsFunc(group, h.contended)
	default:
		return len(group) > fewRows && !slices.ContainsFunc(group, h.contended)
	}
}

// appendInOrder needs a new step wherever the mode changes.
func (f *footprint) appendInOrder(steps []Step, group []Key) []Step {
	mode := func(key Key) Lock { return f.rows[key].lock }
	for run := range runs(group, mode) {
		for keys := range slices.Chunk(run, maxStepKeys) {
			steps = append(steps, Step{Lock: mode(keys[0]), Keys: keys, InOrder: true})
		}
	}
	return steps
}

func (f *footprint) appendLists(steps []Step, group []Key) []Step {
	var byMode [Exclusive + 1][]Key
	for _, key := range group {
		mode := f.rows[key].lock
		byMode[mode] = append(byMode[mode], key)
	}
	return appendKeySteps(appendKeySteps(steps, Shared, byMode[Shared]), Exclusive, byMode[Exclusive])
}

// runs yields the longest stretches of keys that are of one kind.
func runs[T comparable](keys []Key, kind func(Key) T) iter.Seq[[]Key] {
	return func(yield func([]Key) bool) {
		for start, end := 0, 1; start < len(keys); end++ {
			if end == len(keys) || kind(keys[end]) != kind(keys[start]) {
				if !yield(keys[start:end]) {
					return
				}
				start = end
			}
		}
	}
}
