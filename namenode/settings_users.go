package namenode

import (
	"fmt"
	"strings"
	"time"

	"herdfs/internal/config"
	"herdfs/namenode/internal/access"
)

func readUsers(r *config.Reader) access.Policy {
	const keyStatic = "hadoop.user.group.static.mapping.overrides"
	static, err := access.ParseStaticGroups(r.String(keyStatic, "dr.who=;"))
	if err != nil {
		r.Fail(keyStatic, err)
	}
	return access.Policy{
		Enforce:      r.Bool("dfs.permissions.enabled", true),
		Superuser:    config.UserName(),
		Supergroup:   r.String("dfs.permissions.superusergroup", "supergroup"),
		StaticGroups: static,
		Mapping:      readMapping(r),
		CacheFor:     r.Duration("hadoop.security.groups.cache.secs", 5*time.Minute, time.Second),
		CacheNoneFor: r.Duration("hadoop.security.groups.negative-cache.secs", 30*time.Second, time.Second),
		Proxies:      readProxies(r),
	}
}

func readMapping(r *config.Reader) access.Mapping {
	const (
		key     = "hadoop.security.group.mapping"
		in      = "org.apache.hadoop.security."
		byShell = in + "ShellBasedUnixGroupsMapping"
	)
	switch class := r.String(key, byShell); class {
	case byShell, in + "JniBasedUnixGroupsMapping", in + "JniBasedUnixGroupsMappingWithFallback":
		return access.SystemGroups(r.Duration("hadoop.security.groups.shell.command.timeout", 0, time.Millisecond))
	case in + "NullGroupsMapping":
	default:
		r.Fail(key, fmt.Errorf("HerdFS cannot run the Java class %q; have this machine resolve groups, as SSSD does, and use %s", class, byShell))
	}
	return access.NoGroups
}

func readProxies(r *config.Reader) map[string]access.Proxy {
	const prefix = "hadoop.proxyuser."
	r.RequireClass("hadoop.security.impersonation.provider.class", "org.apache.hadoop.security.authorize.DefaultImpersonationProvider")
	proxies := map[string]access.Proxy{}
	for _, key := range r.Keys(prefix) {
		rest := strings.TrimPrefix(key, prefix)
		dot := strings.LastIndexByte(rest, '.') // A user's name may have dots too.
		if dot < 0 {
			continue
		}
		var err error
		proxy := proxies[rest[:dot]]
		switch rest[dot:] {
		case ".users":
			proxy.Users = r.Strings(key)
		case ".groups":
			proxy.Groups = r.Strings(key)
		case ".hosts":
			proxy.Hosts, err = access.ParseHosts(r.Strings(key))
		}
		if err != nil {
			r.Fail(key, err)
		}
		proxies[rest[:dot]] = proxy
	}
	return proxies
}
