package access

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"slices"

	"herdfs/namenode/internal/fault"
)

// A Proxy says whom a user may act for, and from where.
type Proxy struct {
	// Users and Groups are those that it may act for. Either may be "*" alone.
	Users, Groups []string
	Hosts         Hosts
}

// CheckProxy refuses unless the caller called proxy may act for user from an address.
func (u *Users) CheckProxy(proxy string, user *User, from netip.Addr) error {
	name := shortName(proxy)
	rule := u.policy.Proxies[name]
	// In Hadoop's lists, ~NAME stands for everyone whom NAME acts for.
	allowed := isWildcard(rule.Users) || isWildcard(rule.Groups) || slices.Contains(rule.Users, "~"+name) ||
		slices.Contains(rule.Users, user.Name) || slices.ContainsFunc(rule.Groups, user.InGroup)
	switch {
	case !allowed:
		return fault.Unauthorized.Errorf("User: %s is not allowed to impersonate %s", proxy, user.Name)
	case !rule.Hosts.include(from):
		return fault.Unauthorized.Errorf("Unauthorized connection for super-user: %s from IP /%s", proxy, from)
	}
	return nil
}

func isWildcard(list []string) bool { return len(list) == 1 && list[0] == "*" }

// Hosts is a set of machines. The zero value has none.
type Hosts struct {
	all    bool
	ranges []netip.Prefix
	// names count only once they have been resolved.
	names []string
}

// hostName wants a letter in the last label, or else a mistyped address would pass.
var hostName = regexp.MustCompile(`^([\w-]+\.)*[\w-]*[A-Za-z][\w-]*\.?$`)

// ParseHosts reads a list of addresses, CIDR ranges and host names, or "*" alone.
func ParseHosts(list []string) (Hosts, error) {
	if isWildcard(list) {
		return Hosts{all: true}, nil
	}
	var h Hosts
	for _, entry := range list {
		if addr, err := netip.ParseAddr(entry); err == nil {
			h.add(addr)
		} else if prefix, err := netip.ParsePrefix(entry); err == nil {
			h.ranges = append(h.ranges, prefix)
		} else if hostName.MatchString(entry) {
			h.names = append(h.names, entry)
		} else {
			return Hosts{}, fmt.Errorf(`%q: want addresses, CIDR ranges or host names, separated by commas, or "*" alone`, entry)
		}
	}
	return h, nil
}

func (h *Hosts) add(addr netip.Addr) {
	addr = addr.Unmap()
	h.ranges = append(h.ranges, netip.PrefixFrom(addr, addr.BitLen()))
}

func (h Hosts) include(addr netip.Addr) bool {
	addr = addr.Unmap().WithZone("")
	return h.all || slices.ContainsFunc(h.ranges, func(r netip.Prefix) bool { return r.Contains(addr) })
}

// A Resolver finds a host's addresses. [net.Resolver] is one.
type Resolver interface {
	LookupNetIP(ctx context.Context, network, host string) ([]netip.Addr, error)
}

// ResolveHosts looks up the host names in the policy, before it is put to use. A name
// that cannot be resolved is left out, and named in the error.
func (p *Policy) ResolveHosts(ctx context.Context, resolver Resolver) error {
	var failures []error
	for user, proxy := range p.Proxies {
		for _, name := range proxy.Hosts.names {
			addrs, err := resolver.LookupNetIP(ctx, "ip", name)
			failures = append(failures, err)
			for _, addr := range addrs {
				proxy.Hosts.add(addr)
			}
		}
		p.Proxies[user] = proxy
	}
	return errors.Join(failures...)
}
