package upgrade

import (
	"context"
	"fmt"

	"herdfs/dal"
	"herdfs/ndbschema"
)

// pageRows is how many rows are rewritten in a transaction, which users' operations may share.
const pageRows = 128

// Rewrite does the rewrites that a member's view of the store shows to be due.
func (u Upgrader) Rewrite(ctx context.Context, seen ndbschema.StoredVersion) error {
	if seen.Rewritten >= seen.Oldest {
		return nil
	}
	return u.rewriteThrough(ctx, seen.Oldest)
}

// rewriteThrough returns once the rewrites up to a finalized version are done, by whomever.
func (u Upgrader) rewriteThrough(ctx context.Context, version int64) error {
	// Pages must show all that was written in the old form, by commits that are still under way too.
	if err := u.Runner.Sync(); err != nil {
		return err
	}
	for first := true; ; first = false {
		at, err := u.Stored(ctx)
		if err != nil || at.Rewritten >= version {
			return err
		}
		next, rewrites := *at, u.Schema.MigrationTo(at.Rewritten+1).Rewrites
		log := u.Log.WithField("version", at.Rewritten+1)
		if at.Rewrites >= int64(len(rewrites)) {
			next.Rewritten, next.Rewrites = at.Rewritten+1, 0
			if err := u.advance(ctx, at, &next, nil); err != nil {
				return err
			}
			log.Info("the migration of the schema is complete")
			continue
		}
		rewrite := rewrites[at.Rewrites]
		if first || at.RewrittenTo == "" {
			log.WithField("table", rewrite.Table()).Info("rewriting rows")
		}
		if err := u.rewritePage(ctx, at, rewrite); err != nil {
			return fmt.Errorf("rewrite %s for schema version %d: %w", rewrite.Table(), at.Rewritten+1, err)
		}
	}
}

func (u Upgrader) rewritePage(ctx context.Context, at *ndbschema.StoredVersion, rewrite dal.Rewrite) error {
	keys, err := dal.View(ctx, u.Runner, func(tx *dal.Tx) ([]dal.Key, error) { return rewrite.Keys(tx, dal.Key(at.RewrittenTo), pageRows) })
	if err != nil {
		return err
	}
	next := *at
	if len(keys) == pageRows {
		next.RewrittenTo = string(keys[len(keys)-1])
	} else {
		next.Rewrites, next.RewrittenTo = at.Rewrites+1, ""
	}
	return u.advance(ctx, at, &next, func(tx *dal.Tx) error {
		if err := u.Runner.Room(); err != nil {
			return err
		}
		return rewrite.Apply(tx, keys)
	})
}

// advance commits work, if there is any, with the record of it. It does nothing if somebody
// else has moved on from at.
func (u Upgrader) advance(ctx context.Context, at, next *ndbschema.StoredVersion, work func(*dal.Tx) error) error {
	return u.Runner.Update(ctx, func(tx *dal.Tx) error {
		if stored, err := u.read(tx); err != nil || *stored != *at {
			return err
		}
		ndbschema.Versions.Put(tx, next)
		if work == nil {
			return nil
		}
		return work(tx)
	})
}
