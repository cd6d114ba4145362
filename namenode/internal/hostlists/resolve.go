package hostlists

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"
	"strings"

	"herdfs/internal/panics"
)

// maxLookups is how many names are looked up at once. A list may have thousands.
const maxLookups = 16

// A Resolver finds the addresses of a host. [net.DefaultResolver] is one.
type Resolver interface {
	LookupNetIP(ctx context.Context, network, host string) ([]netip.Addr, error)
}

// resolve turns entries into rules, merging those for one address and port.
func resolve(ctx context.Context, resolver Resolver, entries []entry) ([]Rule, error) {
	ips := make([][]string, len(entries))
	lookups, ctx := panics.WithContext(ctx)
	lookups.SetLimit(maxLookups)
	for i, e := range entries {
		lookups.Go(func() (err error) {
			if ips[i], err = lookUp(ctx, resolver, e.Host); err != nil {
				return fmt.Errorf("%s: cannot tell the address of %s: %w", e.origin, e.Host, err)
			}
			return nil
		})
	}
	if err := lookups.Wait(); err != nil {
		return nil, err
	}

	rules := make(map[endpoint]Rule)
	for i, e := range entries {
		for _, ip := range ips[i] {
			at := endpoint{ip, e.Port}
			rules[at] = cmp.Or(rules[at], Rule{Host: e.Host, IP: ip, Port: e.Port}).merge(e.Rule)
		}
	}
	return slices.SortedFunc(maps.Values(rules), func(a, b Rule) int {
		return cmp.Or(cmp.Compare(a.IP, b.IP), cmp.Compare(a.Port, b.Port))
	}), nil
}

// lookUp returns the values of [Rule.IP] for a host. There is at least one.
func lookUp(ctx context.Context, resolver Resolver, host string) ([]string, error) {
	if addr, literal := parseAddr(host); literal {
		return []string{canonical(addr)}, nil
	}
	name := strings.ToLower(host)
	addrs, err := resolver.LookupNetIP(ctx, "ip", name)
	if dns, ok := errors.AsType[*net.DNSError](err); err != nil && (!ok || !dns.IsNotFound) {
		return nil, err
	}
	if len(addrs) == 0 {
		return []string{name}, nil
	}
	ips := make([]string, len(addrs))
	for i, addr := range addrs {
		ips[i] = canonical(addr)
	}
	return ips, nil
}
