package members

import (
	"context"
	"slices"
	"time"

	"herdfs/dal"
	"herdfs/ndbschema"
)

// olderPoll is the time between looks at members that may be dead.
const olderPoll = 50 * time.Millisecond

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

// EvictDeadOlderThan is for a namenode that cannot join beside such members, whose rows may
// be left from a crash. It watches each for its timeout, unless no other process can be using
// the store, and gives up as soon as one of them beats.
func EvictDeadOlderThan(ctx context.Context, runner *dal.Runner, version int64, soleProcess bool) error {
	var w watcher
	for first := true; ; first = false {
		older, err := dal.View(ctx, runner, func(tx *dal.Tx) ([]ndbschema.Namenode, error) { return OlderThan(tx, version) })
		if len(older) == 0 || err != nil {
			return err
		}
		w.observe(older, time.Now(), 2*olderPoll)
		for _, member := range w.watched {
			switch {
			case soleProcess || member.stillFor >= timeoutOf(&member.Namenode):
				if _, err := removeIfSilent(ctx, runner, member.Namenode); err != nil {
					return err
				}
			case member.stillFor == 0 && !first:
				return nil
			}
		}
		select {
		case <-time.After(olderPoll):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}
