package fsck

import (
	"fmt"
	"slices"
	"strings"

	"herdfs/internal/hdfspb"
)

// A Kind is what an [Entry] is.
type Kind string

// The kinds.
const (
	File      Kind = "file"
	Directory Kind = "directory"
	Symlink   Kind = "symlink"
	// Damaged is a file or directory whose rows are at odds, so that it cannot be read.
	Damaged Kind = "damaged"
)

// An Entry is a name in the tree, and what was found of it.
type Entry struct {
	Path   string `json:"path"`
	Kind   Kind   `json:"kind"`
	Damage string `json:"damage,omitempty"`

	Length      int64   `json:"length"`
	Replication int64   `json:"replication,omitempty"`
	Open        bool    `json:"open,omitempty"`
	Policy      string  `json:"storagePolicy,omitempty"`
	Blocks      []Block `json:"blocks,omitempty"`

	// These say what came of -move and -delete. Kept is why one of them was not done.
	SalvagedTo string `json:"salvagedTo,omitempty"`
	Deleted    bool   `json:"deleted,omitempty"`
	Kept       string `json:"kept,omitempty"`

	// skipped is set for an open file, if those are not to be judged.
	skipped bool
}

// A Health is the worst that can be said of a block's replicas, wherever those are.
type Health string

// The states of health.
const (
	Sound             Health = "healthy"
	UnderReplicated   Health = "under-replicated"
	Missing           Health = "missing"
	AllCorrupt        Health = "corrupt"
	UnderConstruction Health = "under construction"
)

// A Block is part of a file.
type Block struct {
	ID     int64  `json:"id"`
	Stamp  int64  `json:"stamp"`
	Length int64  `json:"length"`
	Health Health `json:"health"`
	// InDatabase is set for a block of a small file, which needs no replica.
	InDatabase   bool      `json:"inDatabase"`
	RacksLacking int64     `json:"racksLacking"`
	Replicas     []Replica `json:"replicas"`

	pool   string
	counts replicaCounts
}

// A Replica is a copy of a block on a datanode.
type Replica struct {
	Address     string `json:"address"`
	Host        string `json:"host"`
	Rack        string `json:"rack"`
	Storage     string `json:"storage"`
	StorageType string `json:"storageType"`
	// Duty is set if the datanode is leaving service, or has left.
	Duty       Status `json:"duty,omitempty"`
	Corruption string `json:"corruption,omitempty"`
	// StaleNode means that the datanode is late, and StaleContent that it owes a whole report.
	StaleNode    bool `json:"staleNode,omitempty"`
	StaleContent bool `json:"staleContent,omitempty"`
}

var duties = map[hdfspb.DatanodeInfo_AdminState]Status{
	hdfspb.DatanodeInfo_DECOMMISSIONED: Decommissioned, hdfspb.DatanodeInfo_DECOMMISSION_INPROGRESS: Decommissioning,
	hdfspb.DatanodeInfo_IN_MAINTENANCE: InMaintenance, hdfspb.DatanodeInfo_ENTERING_MAINTENANCE: EnteringMaintenance,
}

// replicaCounts counts each replica once.
type replicaCounts struct{ live, corrupt, decommissioned, decommissioning, entering, inMaintenance int64 }

func (c replicaCounts) usable() int64 {
	return c.live + c.decommissioned + c.decommissioning + c.entering + c.inMaintenance
}

func (c *replicaCounts) add(r Replica) {
	switch {
	case r.Corruption != "":
		c.corrupt++
	case r.Duty == Decommissioned:
		c.decommissioned++
	case r.Duty == Decommissioning:
		c.decommissioning++
	case r.Duty == EnteringMaintenance:
		c.entering++
	case r.Duty == InMaintenance:
		c.inMaintenance++
	default:
		c.live++
	}
}

func entryOf(m *hdfspb.CheckedEntry, pool string, opts Options) *Entry {
	e := &Entry{
		Path: m.GetPath(), Kind: Kind(strings.ToLower(m.GetKind().String())), Damage: m.GetDamage(),
		Length: m.GetLength(), Replication: m.GetReplication(), Open: m.GetOpen(), Policy: m.GetPolicy(),
		skipped: m.GetOpen() && !opts.OpenForWrite,
	}
	for _, b := range m.GetBlocks() {
		e.Blocks = append(e.Blocks, blockOf(b, pool, e.Replication))
	}
	return e
}

func blockOf(m *hdfspb.CheckedBlock, pool string, replication int64) Block {
	b := Block{
		ID: m.GetId(), Stamp: m.GetStamp(), Length: m.GetLength(), InDatabase: m.GetStored(), RacksLacking: m.GetRacksLacking(),
		Replicas: make([]Replica, len(m.GetReplicas())), pool: pool,
	}
	for i, r := range m.GetReplicas() {
		b.Replicas[i] = Replica{
			r.GetAddress(), r.GetHost(), r.GetRack(), r.GetStorage(), r.GetStorageType().String(),
			duties[r.GetAdminState()], r.GetCorruption(), r.GetStaleNode(), r.GetStaleContent(),
		}
		b.counts.add(b.Replicas[i])
	}
	switch lost := m.IsLost(); {
	case m.GetUnderConstruction():
		b.Health = UnderConstruction
	case lost && (b.InDatabase || b.counts.corrupt > 0):
		b.Health = AllCorrupt
	case lost:
		b.Health = Missing
	case b.InDatabase: // Readers are told of as many places.
		b.Health, b.counts.live = Sound, replication
	case b.counts.usable() < replication:
		b.Health = UnderReplicated
	default:
		b.Health = Sound
	}
	return b
}

func (b Block) String() string { return fmt.Sprintf("%s:blk_%d_%d", b.pool, b.ID, b.Stamp) }

// extent counts the blocks in some state of health, and their bytes.
func (e *Entry) extent(health Health) (blocks, bytes int64) {
	for _, b := range e.Blocks {
		if b.Health == health {
			blocks, bytes = blocks+1, bytes+b.Length
		}
	}
	return blocks, bytes
}

func (e *Entry) isLost() bool {
	return !e.skipped && slices.ContainsFunc(e.Blocks, func(b Block) bool { return b.Health == Missing || b.Health == AllCorrupt })
}

// isAiling reports whether anything at all is wrong with an entry that is judged.
func (e *Entry) isAiling() bool {
	ailing := func(b Block) bool { return b.RacksLacking > 0 || (b.Health != Sound && b.Health != UnderConstruction) }
	return e.Kind == Damaged || (!e.skipped && slices.ContainsFunc(e.Blocks, ailing))
}
