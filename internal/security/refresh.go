package security

import (
	"context"
	"errors"
	"fmt"

	"herdfs/internal/config"
)

// ErrNoServiceACLs refuses to refresh the ACLs of a server that started without them.
var ErrNoServiceACLs = errors.New("Service Level Authorization not enabled!") //nolint:revive,staticcheck // Apache's words

// RefreshServices puts the protocols' ACLs that r has in force, for open connections too. As in
// Hadoop, only a restart turns them on or off. After an error the old ones hold.
//
// The authorizer must have been given [AuthorizerOptions.GroupsOf].
func (a *Authorizer) RefreshServices(ctx context.Context, r *config.Reader) error {
	if a.services.Load() == nil {
		return ErrNoServiceACLs
	}
	services := readServices(r)
	if err := r.Err(); err != nil {
		return err
	}
	return a.enforceServices(ctx, services, map[string]bool{})
}

// RefreshProxies is [Authorizer.RefreshServices] for who may act for whom.
func (a *Authorizer) RefreshProxies(ctx context.Context, r *config.Reader) error {
	proxies := readProxies(r)
	if err := r.Err(); err != nil {
		return err
	}
	a.enforceProxies(ctx, proxies, map[string]bool{})
	return nil
}

// Narrows reports whether a protocol has an ACL that names its callers.
func (a *Authorizer) Narrows(protocol string) bool {
	services := a.services.Load()
	return services != nil && !(*services)[protocol].allowed.all
}

func (a *Authorizer) enforceServices(ctx context.Context, services map[string]service, unresolved map[string]bool) error {
	resolved := map[string]*service{}
	for protocol, s := range services {
		a.allow(ctx, &s.from, unresolved)
		if err := s.blockedAddresses.resolve(ctx, a.resolver); err != nil {
			return fmt.Errorf("cannot block a host: %w", err)
		}
		resolved[protocol] = &s
	}
	a.services.Store(&resolved)
	return nil
}

func (a *Authorizer) enforceProxies(ctx context.Context, proxies map[string]proxy, unresolved map[string]bool) {
	resolved := map[string]*proxy{}
	for name, proxy := range proxies {
		a.allow(ctx, &proxy.from, unresolved)
		resolved[name] = &proxy
	}
	a.proxies.Store(&resolved)
}

// allow resolves hosts that may call, and warns of each failure that is new to unresolved.
func (a *Authorizer) allow(ctx context.Context, h *hosts, unresolved map[string]bool) {
	if err := h.resolve(ctx, a.resolver); err != nil && !unresolved[err.Error()] {
		unresolved[err.Error()] = true
		a.log.WithError(err).Warn("nobody may call from a host whose name cannot be resolved")
	}
}
