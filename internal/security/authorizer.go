package security

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"net"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/sirupsen/logrus"

	"herdfs/hadooprpc"
	"herdfs/internal/groups"
	"herdfs/internal/hdfspb"
)

// AuthorizationException is the class of an [Authorizer]'s refusals.
const AuthorizationException = "org.apache.hadoop.security.authorize.AuthorizationException"

// AuthorizerOptions are what an [Authorizer] needs of its server. Now and Log must be set.
type AuthorizerOptions struct {
	Now func() time.Time
	Log logrus.FieldLogger
	// GroupsOf is for a server that has a cache of groups already.
	GroupsOf func(ctx context.Context, user string) []string
	// Resolver is the machine's by default.
	Resolver Resolver
}

// An Authorizer decides who may call each protocol. A nil one lets everyone.
type Authorizer struct {
	kerberos  bool
	services  atomic.Pointer[map[string]*service] // nil if there are no ACLs
	proxies   atomic.Pointer[map[string]*proxy]
	resolver  Resolver
	log       logrus.FieldLogger
	datanodes *datanodeJudge
	groupsOf  func(context.Context, string) []string
	// unresolved is a set, since protocols may share a list of hosts.
	unresolved map[string]bool
}

// NewAuthorizer puts a policy in force, once it has resolved the host names in it. A host
// that cannot be found is not allowed, and it is an error if it was to be blocked.
func NewAuthorizer(ctx context.Context, policy Policy, opts AuthorizerOptions) (*Authorizer, error) {
	resolver := cmp.Or[Resolver](opts.Resolver, net.DefaultResolver)
	a := &Authorizer{
		kerberos: policy.kerberos, resolver: resolver, log: opts.Log, groupsOf: opts.GroupsOf,
		datanodes: newDatanodeJudge(policy.datanodes, resolver, opts.Now), unresolved: map[string]bool{},
	}
	if a.groupsOf == nil && policy.groups != nil {
		a.groupsOf = groups.NewCache(*policy.groups, opts.Now, opts.Log, groups.Plain).Lookup
	}
	a.enforceProxies(ctx, policy.proxies, a.unresolved)
	if policy.services != nil {
		if err := a.enforceServices(ctx, policy.services, a.unresolved); err != nil {
			return nil, err
		}
	}
	return a, nil
}

// Unresolved says, for each setting, which of the hosts that it allows could not be found at the start.
func (a *Authorizer) Unresolved() []string { return slices.Sorted(maps.Keys(a.unresolved)) }

// Check refuses a call, with an [AuthorizationException], if
//   - it acts for another user, and its caller may not;
//   - it is to a protocol between servers that only a datanode may call, and is not a datanode's; or
//   - the protocol's ACL does not allow it.
//
// protocol is the one that has the call's method, whichever the connection has named.
func (a *Authorizer) Check(ctx context.Context, protocol string, call *hadooprpc.Call) error {
	if a == nil {
		return nil
	}
	// A token that names a real user was checked when it was issued.
	if call.RealUser != "" && call.Auth != hadooprpc.AuthToken {
		if err := a.checkProxy(ctx, call); err != nil {
			return err
		}
	}
	if protocol == hdfspb.DatanodeProtocol || protocol == hdfspb.InterDatanodeProtocol {
		if err := a.CheckDatanode(ctx, protocol, call); err != nil {
			return err
		}
	}
	if a.services.Load() == nil {
		return nil
	}
	return a.checkService(ctx, protocol, call)
}

func (a *Authorizer) checkProxy(ctx context.Context, call *hadooprpc.Call) error {
	proxy, from := (*a.proxies.Load())[a.short(call.RealUser)], IPOf(call.RemoteAddr)
	switch {
	case proxy == nil || !a.listed(ctx, &proxy.actsFor, call):
		return unauthorized("User: %s is not allowed to impersonate %s", authenticated(call), a.short(call.User))
	case !proxy.from.include(from):
		return unauthorized("Unauthorized connection for super-user: %s from IP /%s", authenticated(call), from)
	}
	return nil
}

// CheckDatanode refuses, under Kerberos, a call that does not come straight from a
// datanode's principal.
func (a *Authorizer) CheckDatanode(ctx context.Context, protocol string, call *hadooprpc.Call) error {
	if a == nil || !a.kerberos {
		return nil
	}
	err := errIndirect
	if call.Auth == hadooprpc.AuthKerberos && call.RealUser == "" {
		err = a.datanodes.check(ctx, call.Principal, IPOf(call.RemoteAddr))
	}
	if err != nil {
		return unauthorized("User %s is not authorized for protocol %s: %v", Describe(call), protocol, err)
	}
	return nil
}

func (a *Authorizer) checkService(ctx context.Context, protocol string, call *hadooprpc.Call) error {
	s, from := (*a.services.Load())[protocol], IPOf(call.RemoteAddr)
	switch {
	case s == nil:
		return unauthorized("Protocol %s is not known.", protocol)
	case !a.listed(ctx, &s.allowed, call) || a.listed(ctx, &s.blocked, call):
		return unauthorized("User %s is not authorized for protocol %s: denied by configured ACL, %s", Describe(call), protocol, s.key)
	case !s.from.include(from) || s.blockedAddresses.include(from):
		return unauthorized("Host %s is not authorized for protocol %s", from, protocol)
	}
	return nil
}

func (a *Authorizer) listed(ctx context.Context, list *acl, call *hadooprpc.Call) bool {
	user := a.short(call.User)
	return list.includes(user, a.short(call.RealUser), func() []string { return a.groupsOf(ctx, user) })
}

// short leaves alone a name that auth_to_local has made.
func (a *Authorizer) short(name string) string {
	if a.kerberos {
		return name
	}
	return SimpleName(name)
}

func unauthorized(format string, args ...any) error {
	return &hadooprpc.Error{Class: AuthorizationException, Message: fmt.Sprintf(format, args...)}
}

// authenticated returns the fullest name of whoever has made the call's connection.
func authenticated(call *hadooprpc.Call) string {
	return cmp.Or(call.Principal, call.RealUser, call.User)
}

// Describe names a caller as Hadoop does: "ann (auth:PROXY) via hive/edge@REALM (auth:KERBEROS)".
func Describe(call *hadooprpc.Call) string {
	method, proxied := call.Auth.String(), "PROXY"
	if call.Auth == hadooprpc.AuthToken {
		proxied = method
	}
	direct := authenticated(call) + " (auth:" + method + ")"
	if call.RealUser == "" {
		return direct
	}
	return call.User + " (auth:" + proxied + ") via " + direct
}

var principalForm = regexp.MustCompile(`^([^/@]+)(/[^/@]+)?(@[^/@]+)?$`)

// SimpleName takes the host and realm from a name such as alice/host@REALM, as Hadoop does
// without Kerberos.
func SimpleName(name string) string {
	if strings.ContainsAny(name, "/@") {
		if parts := principalForm.FindStringSubmatch(name); parts != nil {
			return parts[1]
		}
	}
	return name
}
