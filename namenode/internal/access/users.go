package access

import (
	"fmt"
	"os/user"
	"strings"
	"sync"
	"time"
)

// maxCachedUsers bounds the cache, since callers choose their own names.
const maxCachedUsers = 1 << 16

// Policy says who is who.
type Policy struct {
	// Enforce is false if everyone may do everything.
	Enforce    bool
	Superuser  string
	Supergroup string
	// StaticGroups overrides the system's groups for the users that it names.
	StaticGroups map[string][]string
	// CacheFor is how long the system's answer is kept.
	CacheFor time.Duration
}

// Users finds the groups of callers.
type Users struct {
	policy Policy

	mu    sync.RWMutex
	cache map[string]cachedUser
}

type cachedUser struct {
	user   *User
	readAt time.Time
}

// NewUsers returns a Users with an empty cache.
func NewUsers(policy Policy) *Users {
	return &Users{policy: policy, cache: map[string]cachedUser{}}
}

// Lookup returns the user with a name. One that the system does not know has no
// groups.
func (u *Users) Lookup(name string) *User {
	u.mu.RLock()
	cached, ok := u.cache[name]
	u.mu.RUnlock()
	if ok && time.Since(cached.readAt) < u.policy.CacheFor {
		return cached.user
	}

	groups, static := u.policy.StaticGroups[name]
	if !static {
		groups = systemGroups(name)
	}
	found := &User{Name: name, Groups: groups}
	found.Super = !u.policy.Enforce || name == u.policy.Superuser || found.InGroup(u.policy.Supergroup)

	u.mu.Lock()
	defer u.mu.Unlock()
	if len(u.cache) >= maxCachedUsers {
		clear(u.cache)
	}
	u.cache[name] = cachedUser{found, time.Now()}
	return found
}

func systemGroups(name string) []string {
	account, err := user.Lookup(name)
	if err != nil {
		return nil
	}
	ids, _ := account.GroupIds() // Fewer groups grant no more.
	var groups []string
	for _, id := range ids {
		if group, err := user.LookupGroupId(id); err == nil {
			groups = append(groups, group.Name)
		}
	}
	return groups
}

// ParseStaticGroups reads Hadoop's form, "alice=staff,ops;bob=;".
func ParseStaticGroups(text string) (map[string][]string, error) {
	users := map[string][]string{}
	for entry := range strings.SplitSeq(text, ";") {
		if strings.TrimSpace(entry) == "" {
			continue
		}
		name, list, _ := strings.Cut(entry, "=")
		if name = strings.TrimSpace(name); name == "" || strings.Contains(list, "=") {
			return nil, fmt.Errorf("%q is not of the form user=group,group", strings.TrimSpace(entry))
		}
		users[name] = nil
		for group := range strings.SplitSeq(list, ",") {
			if group = strings.TrimSpace(group); group != "" {
				users[name] = append(users[name], group)
			}
		}
	}
	return users, nil
}
