package namespace

import (
	"context"

	"herdfs/dal"
	"herdfs/internal/panics"
)

// warmedAtOnce is enough for the lookups to share their statements.
const warmedAtOnce = 64

// Warm looks up directories, so that their paths are in the hints. It skips what is no path,
// and goes as far along each as there are directories.
func (ns *Namespace) Warm(ctx context.Context, dirs []string) error {
	group, ctx := panics.WithContext(ctx)
	group.SetLimit(warmedAtOnce)
	for _, dir := range dirs {
		if p, err := parsePath(dir); err == nil {
			group.Go(func() error {
				return ns.Runner.Warm(ctx, func(tx *dal.Tx) error {
					_, _ = resolveNewLink(tx, unchecked, p) // A failure of the store is the Tx's own.
					return nil
				})
			})
		}
	}
	return group.Wait()
}
