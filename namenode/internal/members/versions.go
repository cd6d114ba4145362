package members

import (
	"context"
	"errors"
	"slices"

	"herdfs/dal"
	"herdfs/ndbschema"
)

// admitted returns the store's version, unless that shuts the member out. In an update it holds
// the row, so a member joins either before an upgrade is finalized, and prevents that, or not at all.
func (m *Member) admitted(tx *dal.Tx) (ndbschema.StoredVersion, error) {
	stored, err := ndbschema.Versions.Get(tx, ndbschema.Only)
	if stored == nil {
		return ndbschema.StoredVersion{}, err
	}
	return *stored, stored.Admits(m.config.Schema)
}

// OlderThan returns the members whose schema is before a version.
func OlderThan(tx *dal.Tx, version int64) ([]ndbschema.Namenode, error) {
	all, err := All(tx)
	return slices.DeleteFunc(all, func(n ndbschema.Namenode) bool { return n.Schema >= version }), err
}

// EvictDeadOlderThan is for a namenode that cannot join beside such members, whose rows may be
// left from a crash. It evicts none if one of them beats. soleProcess says that none can.
func EvictDeadOlderThan(ctx context.Context, runner *dal.Runner, version int64, soleProcess bool) error {
	older := func(tx *dal.Tx) ([]ndbschema.Namenode, error) { return OlderThan(tx, version) }
	dead, err := dal.View(ctx, runner, older)
	if err == nil && !soleProcess {
		err = Standstill(dead).outlast(ctx, runner, older)
	}
	if errors.Is(err, errRunning) {
		return nil
	}
	for i := 0; err == nil && i < len(dead); i++ {
		_, err = removeIfSilent(ctx, runner, dead[i])
	}
	return err
}
