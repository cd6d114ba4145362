package access

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/sirupsen/logrus"

	"herdfs/internal/groups"
	"herdfs/internal/security"
)

// Policy says who is who.
type Policy struct {
	// Enforce is false if everyone counts as a superuser; but see [User.Enforced].
	Enforce bool
	// Authenticated means that callers have proved their names, which auth_to_local has shortened.
	Authenticated bool
	Superuser     string
	Supergroup    string
	Groups        groups.Settings
}

// Users finds out who callers are.
type Users struct {
	policy Policy
	now    func() time.Time
	log    logrus.FieldLogger
	cache  atomic.Pointer[groups.Cache[*User]]
}

// NewUsers returns a Users with an empty cache.
func NewUsers(policy Policy, now func() time.Time, log logrus.FieldLogger) *Users {
	u := &Users{policy: policy, now: now, log: log}
	u.Regroup(policy.Groups)
	return u
}

// Regroup forgets everyone's groups, and finds them by these settings from now on.
func (u *Users) Regroup(s groups.Settings) {
	u.cache.Store(groups.NewCache(s, u.now, u.log, u.policy.user))
}

// Lookup returns the user whom a caller's name stands for.
func (u *Users) Lookup(ctx context.Context, name string) *User {
	if !u.policy.Authenticated { // or else a realm that the rules have left on sets the user apart
		name = security.SimpleName(name)
	}
	return u.cache.Load().Lookup(ctx, name)
}

// GroupsOf returns the groups of the user that [Users.Lookup] finds.
func (u *Users) GroupsOf(ctx context.Context, name string) []string {
	return u.Lookup(ctx, name).Groups
}

var serials atomic.Uint64

func (p Policy) user(name string, groups []string) *User {
	user := &User{Name: name, Groups: groups, serial: serials.Add(1)}
	user.Super = name == p.Superuser || user.InGroup(p.Supergroup)
	if !p.Enforce && !user.Super {
		return &User{Name: name, Groups: groups, Super: true, enforced: user}
	}
	return user
}
