package groups

import (
	"context"
	"sync"
	"time"

	"github.com/sirupsen/logrus"
)

const (
	// maxCachedUsers bounds the cache, since callers choose their own names.
	maxCachedUsers = 1 << 16
	// maxLookups bounds the users whose groups are being looked up at once.
	maxLookups = 8
)

// A Cache keeps for each user a T, which is made of their name and groups.
type Cache[T any] struct {
	settings Settings
	now      func() time.Time
	log      logrus.FieldLogger
	describe func(name string, groups []string) T
	lookups  chan struct{} // a token for each that is running

	mu      sync.RWMutex
	entries map[string]entry[T]
	// loading has a channel for each name that is being looked up, which is closed
	// once the answer is in the cache.
	loading map[string]chan struct{}
}

type entry[T any] struct {
	user   T
	expiry time.Time
}

// NewCache returns an empty cache.
func NewCache[T any](s Settings, now func() time.Time, log logrus.FieldLogger, describe func(name string, groups []string) T) *Cache[T] {
	return &Cache[T]{
		settings: s, now: now, log: log, describe: describe, lookups: make(chan struct{}, maxLookups),
		entries: map[string]entry[T]{}, loading: map[string]chan struct{}{},
	}
}

// Plain describes a user by their groups alone.
func Plain(_ string, groups []string) []string { return groups }

// Lookup returns what is known of a user. One that the mapping does not know has no groups.
//
// One call at a time renews an answer that has expired. The others take the old one
// meanwhile, so that a slow directory server holds up few.
func (c *Cache[T]) Lookup(ctx context.Context, name string) T {
	c.mu.RLock()
	cached := c.entries[name]
	c.mu.RUnlock()
	if c.now().Before(cached.expiry) {
		return cached.user
	}

	c.mu.Lock()
	cached = c.entries[name]
	loaded, busy := c.loading[name]
	if !busy {
		loaded = make(chan struct{})
		c.loading[name] = loaded
	}
	c.mu.Unlock()
	switch {
	case !busy:
		defer func() {
			c.mu.Lock()
			defer c.mu.Unlock()
			delete(c.loading, name)
			close(loaded)
		}()
		return c.load(ctx, name)
	case c.now().Before(cached.expiry.Add(c.settings.CacheFor)):
		return cached.user
	}
	<-loaded
	return c.Lookup(ctx, name)
}

func (c *Cache[T]) load(ctx context.Context, name string) T {
	groups, err := c.groupsOf(ctx, name)
	if err != nil {
		c.log.WithError(err).WithField("user", name).Warn("cannot look up a user's groups, so some or all are missing for now")
	}
	found, keep := c.describe(name, groups), c.settings.CacheFor
	if len(groups) == 0 || err != nil {
		keep = c.settings.CacheNoneFor
	}

	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.entries) >= maxCachedUsers {
		clear(c.entries)
	}
	if ctx.Err() == nil { // or else the lookup may have been cut short
		c.entries[name] = entry[T]{found, c.now().Add(keep)}
	}
	return found
}

func (c *Cache[T]) groupsOf(ctx context.Context, name string) ([]string, error) {
	if groups, static := c.settings.Static[name]; static {
		return groups, nil
	}
	c.lookups <- struct{}{}
	defer func() { <-c.lookups }()
	return c.settings.Mapping(ctx, name)
}
