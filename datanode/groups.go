package datanode

import (
	"context"
	"slices"
	"sync"
	"time"

	"herdfs/internal/config"
	"herdfs/internal/groups"
)

// A membership says who is in which group. It is read only when it is needed, since a datanode can
// run without the settings for groups.
type membership struct {
	groupsOf   func(ctx context.Context, user string) []string
	supergroup string
}

// readMembership leaves everyone without groups if the settings are wrong.
func readMembership(opts Options) membership {
	conf, err := config.Load(opts.ConfDir, opts.Settings)
	if err == nil {
		r := conf.Reader()
		mapping, supergroup := groups.Read(r), r.String("dfs.permissions.superusergroup", "supergroup")
		if err = r.Err(); err == nil {
			return membership{groups.NewCache(mapping, time.Now, opts.Log, groups.Plain).Lookup, supergroup}
		}
	}
	opts.Log.WithError(err).Warn("cannot find a user's groups")
	return membership{groupsOf: func(context.Context, string) []string { return nil }}
}

func (m membership) inSupergroup(ctx context.Context, user string) bool {
	return slices.Contains(m.groupsOf(ctx, user), m.supergroup)
}

// lazyGroups reads the membership once, at its first use.
func lazyGroups(opts Options) func(context.Context, string) []string {
	read := sync.OnceValue(func() membership { return readMembership(opts) })
	return func(ctx context.Context, user string) []string { return read().groupsOf(ctx, user) }
}
