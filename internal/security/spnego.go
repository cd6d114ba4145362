package security

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"slices"

	"herdfs/internal/config"
	"herdfs/internal/hdfspb"
	"herdfs/internal/host"
	"herdfs/internal/kerberos"
)

// KeyWebPrincipal names the principal of a server's HTTP ports.
const KeyWebPrincipal = "dfs.web.authentication.kerberos.principal"

const (
	webService = "HTTP"
	// everyPrincipal stands for all of that service in a keytab.
	everyPrincipal = "*"
)

// ErrNoWebPrincipal means that no setting names an HTTP principal, and none could be found.
var ErrNoWebPrincipal = errors.New(KeyWebPrincipal + " is not set, and the server's keytab has no HTTP principal")

// ReadWeb returns the HTTP principal and keytab of a daemon that logs in as own. The key in first,
// if it is set, outranks those that all daemons share.
func ReadWeb(r *config.Reader, own Service, first ...string) Service {
	const keyKeytab, common = "dfs.web.authentication.kerberos.keytab", "hadoop.http.authentication.kerberos."
	firstSet := func(keys ...string) string { return keys[max(0, slices.IndexFunc(keys, r.Has))] }
	principalKey := firstSet(slices.Concat(first, []string{KeyWebPrincipal, common + "principal"})...)
	if !r.Has(principalKey) {
		principalKey = KeyWebPrincipal
	}
	if principalKey == common+"principal" {
		return serviceAt(r, principalKey, firstSet(common+"keytab", keyKeytab, own.KeytabKey))
	}
	return serviceAt(r, principalKey, firstSet(keyKeytab, common+"keytab", own.KeytabKey))
}

// WebPrincipals returns the principals that s, from [ReadWeb], stands for on a host.
func (s Service) WebPrincipals(ctx context.Context, conf *kerberos.Config, hostname string, resolver Resolver) ([]kerberos.Principal, error) {
	if s.Principal != "" && s.Principal != everyPrincipal {
		own, err := s.Own(ctx, conf, hostname, resolver)
		return []kerberos.Principal{own}, err
	}
	all, err := kerberos.KeytabPrincipals(s.Keytab, webService)
	switch {
	case len(all) > 0:
		return all, nil
	case s.Principal == "":
		return nil, errors.Join(ErrNoWebPrincipal, err)
	case err == nil:
		err = fmt.Errorf("the keytab %s has no HTTP principal", s.Keytab)
	}
	return nil, fmt.Errorf("%s: %w", s.KeytabKey, err)
}

// Negotiator returns what checks the tickets for web, which is from [ReadWeb]. An empty hostname
// is that in the daemon's own principal. Kerberos must be on.
func (s *Server) Negotiator(ctx context.Context, web Service, hostname string, machine host.Host) (*kerberos.Negotiator, error) {
	principals, err := web.WebPrincipals(ctx, s.login.conf, cmp.Or(hostname, s.acceptor.Principal().Instance), net.DefaultResolver)
	if err != nil {
		return nil, err
	}
	negotiator, err := kerberos.NewNegotiator(s.login.conf, principals, web.Keytab, machine)
	if err != nil {
		return nil, fmt.Errorf("%s and %s: %w", web.PrincipalKey, web.KeytabKey, err)
	}
	return negotiator, nil
}

// A WebProof is what one HTTP request shows. It is empty without Kerberos.
type WebProof struct {
	// Token, if there is one, is all that is needed.
	Token *hdfspb.Token
	// SPNEGO is for the Authorization header, and DoAs whom its owner acts for, if anyone.
	SPNEGO []byte
	DoAs   string
	// Verify checks the server's answer to SPNEGO.
	Verify func(reply []byte) error
}

// WebProof returns the proof for one request to a host.
func (c *Client) WebProof(ctx context.Context, hostname string) (WebProof, error) {
	switch c = c.copy(); {
	case c.token != nil || c.login == nil:
		return WebProof{Token: c.token}, nil
	case c.login.missing != nil:
		return WebProof{}, c.login.missing
	}
	server := kerberos.Principal{Primary: webService, Instance: HostName(ctx, c.login.resolver, hostname)}
	server.Realm = c.login.conf.HostRealm(server.Instance)
	initiator, token, err := c.login.tickets.InitContext(ctx, server)
	if err != nil {
		return WebProof{}, err
	}
	proof := WebProof{Verify: initiator.FinishSPNEGO}
	if c.user != c.login.user {
		proof.DoAs = c.user
	}
	proof.SPNEGO, err = kerberos.WrapSPNEGO(token)
	return proof, err
}
