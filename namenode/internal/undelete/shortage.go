package undelete

import (
	"cmp"
	"slices"

	"herdfs/namenode/internal/datanodes"
)

// Margins are the room that kept trees must leave to writers.
type Margins struct {
	// Headroom is the share of volumes, and of the small files' budgets, that should be free.
	Headroom float64
	// Replication and BlockSize are the defaults. So many datanodes should have room for such a block.
	Replication, BlockSize int64
}

// A want is bytes that should be freed on some volumes, and may be on any of them. A surplus is negative.
type want struct {
	volumes []int64
	bytes   int64
}

func (w *want) add(other want) {
	w.volumes, w.bytes = append(w.volumes, other.volumes...), w.bytes+other.bytes
}

// A shortage is the wants of a cluster. A volume may be in more than one.
type shortage []want

// A load is bytes, by the volume that they are on.
type load map[int64]int64

// shortageOf judges each type of storage apart. The volumes of each zone should have their
// headroom between them, and enough datanodes for a block should each have their own. So one
// full datanode among many costs nothing, since writers go elsewhere.
func (m Margins) shortageOf(roster datanodes.Roster) (s shortage) {
	type pool struct {
		storageType int64
		zone        string
	}
	pools, nodesByType := map[pool]want{}, map[int64][]want{}
	for _, node := range roster.Nodes {
		if !roster.Ready(node) {
			continue
		}
		for storageType, w := range m.wantsOf(node) {
			key := pool{storageType, node.Zone}
			sum := pools[key]
			sum.add(w)
			pools[key], nodesByType[storageType] = sum, append(nodesByType[storageType], w)
		}
	}
	for _, w := range pools {
		s = append(s, w)
	}
	for _, nodes := range nodesByType {
		slices.SortFunc(nodes, func(a, b want) int { return cmp.Compare(a.bytes, b.bytes) })
		s = append(s, nodes[:min(len(nodes), int(m.Replication))]...)
	}
	return slices.DeleteFunc(s, func(w want) bool { return w.bytes <= 0 })
}

// wantsOf returns how far a datanode is from its headroom, by type of storage.
func (m Margins) wantsOf(node *datanodes.Node) map[int64]want {
	wants := map[int64]want{}
	for _, volume := range node.Storages {
		if volume.Capacity == 0 {
			continue // It could not be measured, or is all reserved. No tree's going would help.
		}
		headroom := max(int64(m.Headroom*float64(volume.Capacity)), m.BlockSize)
		w := wants[volume.Type]
		w.add(want{[]int64{volume.ID}, headroom - volume.Remaining})
		wants[volume.Type] = w
	}
	return wants
}

func (s shortage) lasts() bool {
	return slices.ContainsFunc(s, func(w want) bool { return w.bytes > 0 })
}

// volumes returns those that are still short, some of them twice.
func (s shortage) volumes() (all []int64) {
	for _, w := range s {
		if w.bytes > 0 {
			all = append(all, w.volumes...)
		}
	}
	return all
}

// relieve takes a load off the wants, and reports whether any of them needed it.
func (s shortage) relieve(l load) (helps bool) {
	for i := range s {
		w := &s[i]
		for _, volume := range w.volumes {
			if w.bytes > 0 && l[volume] > 0 {
				w.bytes, helps = w.bytes-l[volume], true
			}
		}
	}
	return helps
}
