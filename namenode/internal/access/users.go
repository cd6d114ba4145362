package access

import (
	"context"
	"regexp"
	"strings"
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

// Policy says who is who.
type Policy struct {
	// Enforce is false if everyone counts as a superuser; but see [User.Enforced].
	Enforce    bool
	Superuser  string
	Supergroup string
	// StaticGroups overrides Mapping for the users that it names.
	StaticGroups map[string][]string
	Mapping      Mapping
	// CacheFor is how long the mapping's answer is kept, and CacheNoneFor how long
	// if it is that a user has no groups.
	CacheFor, CacheNoneFor time.Duration
	// Proxies are the users who may act for others, by name.
	Proxies map[string]Proxy
}

// Users finds the groups of callers.
type Users struct {
	policy  Policy
	now     func() time.Time
	log     logrus.FieldLogger
	lookups chan struct{} // a token for each that is running

	mu    sync.RWMutex
	cache map[string]cachedUser
	// loading has a channel for each name that is being looked up, which is closed
	// once the answer is in the cache.
	loading map[string]chan struct{}
}

type cachedUser struct {
	user   *User
	expiry time.Time
}

// NewUsers returns a Users with an empty cache.
func NewUsers(policy Policy, now func() time.Time, log logrus.FieldLogger) *Users {
	return &Users{
		policy: policy, now: now, log: log, lookups: make(chan struct{}, maxLookups),
		cache: map[string]cachedUser{}, loading: map[string]chan struct{}{},
	}
}

// Lookup returns the user whom a caller's name stands for. One that the mapping does
// not know has no groups.
//
// One call at a time renews an answer that has expired. The others take the old one
// meanwhile, so that a slow directory server holds up few.
func (u *Users) Lookup(ctx context.Context, name string) *User {
	u.mu.RLock()
	cached := u.cache[name]
	u.mu.RUnlock()
	if u.now().Before(cached.expiry) {
		return cached.user
	}

	u.mu.Lock()
	cached = u.cache[name]
	loaded, busy := u.loading[name]
	if !busy {
		loaded = make(chan struct{})
		u.loading[name] = loaded
	}
	u.mu.Unlock()
	switch {
	case !busy:
		defer close(loaded)
		return u.load(ctx, name)
	case u.now().Before(cached.expiry.Add(u.policy.CacheFor)):
		return cached.user
	}
	<-loaded
	return u.Lookup(ctx, name)
}

func (u *Users) load(ctx context.Context, name string) *User {
	found := &User{Name: shortName(name)}
	found.Groups = u.groupsOf(ctx, found.Name)
	found.Super = found.Name == u.policy.Superuser || found.InGroup(u.policy.Supergroup)
	if !u.policy.Enforce && !found.Super {
		found = &User{Name: found.Name, Groups: found.Groups, Super: true, enforced: found}
	}
	keep := u.policy.CacheFor
	if len(found.Groups) == 0 {
		keep = u.policy.CacheNoneFor
	}

	u.mu.Lock()
	defer u.mu.Unlock()
	if len(u.cache) >= maxCachedUsers {
		clear(u.cache)
	}
	if ctx.Err() == nil { // or else the lookup may have been cut short
		u.cache[name] = cachedUser{found, u.now().Add(keep)}
	}
	delete(u.loading, name)
	return found
}

func (u *Users) groupsOf(ctx context.Context, name string) []string {
	if groups, static := u.policy.StaticGroups[name]; static {
		return groups
	}
	u.lookups <- struct{}{}
	defer func() { <-u.lookups }()
	groups, err := u.policy.Mapping(ctx, name)
	if err != nil {
		u.log.WithError(err).WithField("user", name).Warn("cannot look up a user's groups, so the user has none for now")
	}
	return groups
}

var principal = regexp.MustCompile(`^([^/@]+)(/[^/@]+)?(@[^/@]+)?$`)

// shortName takes the host and realm from a name such as alice/host@REALM, as Hadoop
// does even without Kerberos.
func shortName(name string) string {
	if strings.ContainsAny(name, "/@") {
		if parts := principal.FindStringSubmatch(name); parts != nil {
			return parts[1]
		}
	}
	return name
}
