package upgrade

import (
	"cmp"
	"errors"
	"fmt"
	"sync/atomic"

	"herdfs/dal"
	"herdfs/namenode/internal/members"
	"herdfs/ndbschema"
)

// ErrNotFinalized refuses a write that the release before could not keep.
var ErrNotFinalized = errors.New("the upgrade has not been finalized")

// A Guard keeps two releases from destroying each other's rows. A release reads and writes only
// the columns that it knows, and a row that it overwrites or moves loses the others. So the newer
// one stores nothing of its own until the older is shut out, and the older then stores nothing.
type Guard struct {
	version int64
	// before has the layouts of the version before, by ID. It is nil if there was none.
	before map[byte]*dal.Layout
	member atomic.Pointer[members.Member]
}

// NewGuard returns the guard of a process that has a schema.
func NewGuard(schema ndbschema.Schema) *Guard {
	g := &Guard{version: schema.Version()}
	if g.version > 1 {
		g.before = map[byte]*dal.Layout{}
		for _, layout := range schema.LayoutsAt(g.version - 1) {
			g.before[layout.ID] = layout
		}
	}
	return g
}

// Trust lets the guard go by what a member's heartbeats have found, and so spare the store.
func (g *Guard) Trust(member *members.Member) { g.member.Store(member) }

// Vet is a [dal.Options.Vet].
func (g *Guard) Vet(tx *dal.Tx) error {
	// Nobody is shut out while a member, and nobody is evicted while in touch.
	if member := g.member.Load(); member == nil || member.View().CutOff() {
		stored, err := ndbschema.Versions.Get(tx, ndbschema.Only)
		if stored == nil {
			return err
		}
		if err := stored.Admits(g.version); err != nil {
			return err
		}
	}
	if g.before == nil {
		return nil
	}
	if table := tx.Outgrows(g.before); table != "" {
		if inForce, err := g.InForce(tx); !inForce {
			return cmp.Or(err, fmt.Errorf("%w, and this write to %s needs schema version %d: run herdfs admin upgrade finalize", ErrNotFinalized, table, g.version))
		}
	}
	return nil
}

// InForce reports whether an operation may store what the schema's last migration has added.
// An update that is told no commits before the upgrade is finalized, so the rewrites find its rows.
func (g *Guard) InForce(tx *dal.Tx) (bool, error) {
	if member := g.member.Load(); member != nil && member.View().Stored.Oldest >= g.version {
		return true, nil
	}
	stored, err := ndbschema.Versions.Get(tx, ndbschema.Only)
	return stored != nil && stored.Oldest >= g.version, err
}
