package security

import (
	"context"
	"strings"

	"herdfs/hadooprpc"
	"herdfs/internal/config"
)

// A proxy says whom a user may act for, and from where.
type proxy struct {
	actsFor acl
	from    hosts
}

// readProxies returns the users who may act for others, by name.
func readProxies(r *config.Reader) map[string]proxy {
	const prefix = "hadoop.proxyuser."
	r.RequireClass("hadoop.security.impersonation.provider.class", "org.apache.hadoop.security.authorize.DefaultImpersonationProvider")
	proxies := map[string]proxy{}
	for _, key := range r.Keys(prefix) {
		stem := key[:strings.LastIndexByte(key, '.')] // A user's name may have dots too.
		if name, ok := strings.CutPrefix(stem, prefix); ok {
			proxies[name] = proxy{newACL(r.Strings(stem+".users"), r.Strings(stem+".groups")), readHosts(r, stem+".hosts", hosts{})}
		}
	}
	return proxies
}

// CheckProxy refuses, with an [AuthorizationException], a call whose real user may not act for its user.
func (a *Authorizer) CheckProxy(ctx context.Context, call *hadooprpc.Call) error {
	return a.checkProxy(ctx, call)
}
