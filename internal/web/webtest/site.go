package webtest

import (
	"errors"
	"net/http"
	"strings"
	"testing"

	"herdfs/internal/config"
	"herdfs/internal/host"
	"herdfs/internal/security"
	"herdfs/internal/security/securetest"
	"herdfs/internal/web"
)

// Administrator is in a [Site]'s dfs.cluster.administrators.
const Administrator = "ada"

// A Site is a realm whose servers have SPNEGO and TLS too.
type Site struct {
	*securetest.Realm
	Authority *Authority
	// Settings are for every server and client.
	Settings map[string]string

	t testing.TB
}

// NewSite returns a site that lasts as long as the test.
func NewSite(t testing.TB) *Site {
	s := &Site{Realm: securetest.New(t), Authority: NewAuthority(t), t: t}
	s.Settings = s.Realm.Settings(s.Authority.Settings(), map[string]string{
		security.KeyWebPrincipal: "HTTP/_HOST", "dfs.web.authentication.kerberos.keytab": s.Keytab("HTTP/localhost"),
		security.KeyAdministrators: Administrator,
	})
	return s
}

// Login returns the credentials of a user who has run kinit.
func (s *Site) Login(user string) *security.Client { return s.Realm.Client(user) }

// Client returns one with the given credentials.
func (s *Site) Client(login *security.Client) *web.Client {
	client, err := web.NewClient(Reader(s.t, s.Settings), login, host.Host{})
	must(s.t, err)
	return client
}

// Reader returns one of the settings alone.
func Reader(t testing.TB, settings map[string]string) *config.Reader {
	conf, err := config.Load("", settings)
	must(t, err)
	return conf.Reader()
}

// CheckGuards calls each route of a server at addr as a stranger, a user and an administrator.
// It fails unless the server turns away exactly those whom the route is not for.
func (s *Site) CheckGuards(t *testing.T, addr string, routes []web.Route) {
	t.Helper()
	stranger, user, administrator := s.Client(nil), s.Client(s.Login("una")), s.Client(s.Login(Administrator))
	for _, route := range routes {
		method, path, ok := strings.Cut(route.Pattern, " ")
		if !ok {
			method, path = http.MethodGet, route.Pattern
		}
		url := "https://" + addr + strings.TrimSuffix(path, "{$}")
		for _, caller := range []struct {
			name   string
			client *web.Client
			may    bool
		}{
			{"a stranger", stranger, route.Who == web.Anyone},
			{"a user", user, route.Who == web.Anyone || route.Who == web.Users || route.Who == web.Monitors},
			{"an administrator", administrator, route.Who != web.TokenHolders},
		} {
			if route.Who == web.Anyone && caller.client != stranger {
				continue // The client would refuse a server that does not negotiate.
			}
			response, err := caller.client.Do(t.Context(), method, url)
			if err == nil {
				_ = response.Body.Close()
			}
			failure, answered := errors.AsType[*web.StatusError](err)
			turnedAway := answered && (failure.Status == http.StatusUnauthorized || failure.Status == http.StatusForbidden && guardsSay(failure))
			if turnedAway == caller.may || err != nil && !answered {
				t.Errorf("%s is for %s, and %s gets %v", route.Pattern, route.Who, caller.name, err)
			}
		}
	}
}

// guardsSay tells the server's refusals from a handler's, such as for a file's permissions.
func guardsSay(failure *web.StatusError) bool {
	text := failure.Exception.Message
	return strings.Contains(text, security.KeyAdministrators) || strings.Contains(text, "takes only a delegation token") ||
		strings.HasSuffix(failure.Exception.Class, ".AuthenticationException")
}
