// Package upgrade takes a store from one version of the schema to the next, while it is served.
//
//  1. The first namenode of the new release adds the tables and columns. The release before
//     serves on beside it, or instead of it, and the [Guard] keeps them empty.
//  2. The operator finalizes, which shuts that release out.
//  3. The leader rewrites rows.
//
// Any number of namenodes may try a step at once, or die in it. Adding what is missing can be
// repeated, and all else commits together with the row of [ndbschema.Versions] that records it.
package upgrade

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/sirupsen/logrus"

	"herdfs/dal"
	"herdfs/namenode/internal/fault"
	"herdfs/namenode/internal/members"
	"herdfs/ndbschema"
)

// An Upgrader is one namenode's part in upgrades.
type Upgrader struct {
	Schema ndbschema.Schema
	// Store has the layouts of Schema, and Runner is on it.
	Store  dal.Store
	Runner *dal.Runner
	Now    func() time.Time
	Log    logrus.FieldLogger
}

// Prepare makes a formatted store one that the schema can serve. A release can serve beside
// the one before it and no other, so it finishes every upgrade before its own, and refuses if
// that would shut out a live namenode. soleProcess says that there can be none.
func (u Upgrader) Prepare(ctx context.Context, soleProcess bool) error {
	own := u.Schema.Version()
	stored, err := u.Stored(ctx)
	if err != nil {
		return err
	}
	if stored.Version < own {
		if err := u.Store.CreateTables(ctx); err != nil {
			return err
		}
	}
	if stored.Oldest < own-1 {
		if err := members.EvictDeadOlderThan(ctx, u.Runner, own-1, soleProcess); err != nil {
			return err
		}
	}
	if stored.Version < own {
		if err := u.raise(ctx); err != nil {
			return fmt.Errorf("upgrade the store from schema version %d to %d: %w", stored.Version, own, err)
		}
	}
	if stored.Rewritten < own-1 {
		return u.rewriteThrough(ctx, own-1)
	}
	return nil
}

func (u Upgrader) raise(ctx context.Context) error {
	own := u.Schema.Version()
	was, err := dal.Update(ctx, u.Runner, func(tx *dal.Tx) (int64, error) {
		stored, err := u.read(tx)
		if err != nil || stored.Version >= own {
			return own, err
		}
		if err := shutOutBefore(tx, stored, own-1); err != nil {
			return 0, err
		}
		was := stored.Version
		stored.Version, stored.RaisedAt = own, u.Now().UnixMilli()
		ndbschema.Versions.Put(tx, stored)
		return was, nil
	})
	if err == nil && was < own {
		u.Log.WithFields(logrus.Fields{"from": was, "to": own, "oldest": own - 1}).
			Warn("the store's schema is upgraded; once every namenode has this release, run herdfs admin upgrade finalize")
	}
	return err
}

// Finalize shuts out the releases before the store's version, for good. It refuses while any
// member is of one. It returns the store's version, and whether there was anything to do.
func (u Upgrader) Finalize(ctx context.Context) (_ *ndbschema.StoredVersion, changed bool, _ error) {
	stored, err := dal.Update(ctx, u.Runner, func(tx *dal.Tx) (*ndbschema.StoredVersion, error) {
		stored, err := u.read(tx)
		if changed = err == nil && !stored.Finalized(); changed {
			err = shutOutBefore(tx, stored, stored.Version)
			ndbschema.Versions.Put(tx, stored)
		}
		return stored, err
	})
	if err != nil {
		return nil, false, err
	}
	if changed {
		u.Log.WithField("version", stored.Version).Info("the upgrade of the schema is finalized")
	}
	return stored, changed, u.Runner.Sync()
}

// shutOutBefore raises stored.Oldest, for the caller to write.
func shutOutBefore(tx *dal.Tx, stored *ndbschema.StoredVersion, version int64) error {
	if stored.Oldest >= version {
		return nil
	}
	older, err := members.OlderThan(tx, version)
	stored.Oldest = version
	if len(older) == 0 {
		return err
	}
	names := make([]string, len(older))
	for i, n := range older {
		names[i] = fmt.Sprintf("%s (release %s, schema version %d)", n.Address, n.Release, n.Schema)
	}
	return fault.Failed.Errorf("that would shut out namenodes that are running: %s. First stop them, or restart them with a release of schema version %d",
		strings.Join(names, ", "), version)
}

// Stored returns the store's version.
func (u Upgrader) Stored(ctx context.Context) (*ndbschema.StoredVersion, error) {
	return dal.View(ctx, u.Runner, u.read)
}

func (u Upgrader) read(tx *dal.Tx) (*ndbschema.StoredVersion, error) {
	stored, err := ndbschema.Versions.Get(tx, ndbschema.Only)
	if stored == nil {
		return nil, cmp.Or(err, fmt.Errorf("%w: the store has no schema version", dal.ErrCorrupt))
	}
	return stored, stored.Admits(u.Schema.Version())
}
