package web

import (
	"context"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"sync"

	"herdfs/hadooprpc"
	"herdfs/internal/hdfspb"
	"herdfs/internal/security"
	"herdfs/internal/tokens"
)

// The parameters by which a request says who makes it.
const (
	ParamUser  = "user.name"
	ParamDoAs  = "doas"
	ParamToken = "delegation"
)

// nobody is Hadoop's name for a caller who is no user.
const nobody = "dr.who"

// Param returns a parameter of a request's query. As in Hadoop, its name may be in any case.
// Of several, the first counts.
func Param(r *http.Request, name string) string {
	for pair := range strings.SplitSeq(r.URL.RawQuery, "&") {
		key, value, _ := strings.Cut(pair, "=")
		if strings.EqualFold(unescape(key), name) {
			return unescape(value)
		}
	}
	return ""
}

// unescape leaves alone what is not properly escaped, so that it is refused and not overlooked.
func unescape(text string) string {
	if plain, err := url.QueryUnescape(text); err == nil {
		return plain
	}
	return text
}

// Token returns the delegation token that a request has, or nil.
func Token(r *http.Request) (*hdfspb.Token, error) {
	text := Param(r, ParamToken)
	if text == "" {
		return nil, nil
	}
	return tokens.ParseURLString(text)
}

// admit returns the caller of a route, or why it may not call.
func (s *Server) admit(w http.ResponseWriter, r *http.Request, who Who) (*hadooprpc.Call, error) {
	remote, _ := netip.ParseAddrPort(r.RemoteAddr)
	call := &hadooprpc.Call{RemoteAddr: net.TCPAddrFromAddrPort(remote), ID: -1, RetryCount: -1}
	call.LocalAddr, _ = r.Context().Value(http.LocalAddrContextKey).(net.Addr)
	if who == Anyone {
		return call, nil
	}
	if who != TokenHolders { // A page cannot use a token that it does not have.
		if err := checkOrigin(r); err != nil {
			return nil, err
		}
	}
	if who == Monitors && s.opts.Settings.TLS.isMonitor(r.TLS) {
		call.User = nobody // A certificate's name is no user's, and the static user may be a superuser.
		return call, nil
	}
	if err := s.identify(w, r, who, call); err != nil {
		return nil, err
	}
	if !s.IsAmong(r.Context(), call, who) {
		return nil, refusef(http.StatusForbidden, accessControlException,
			"User %s is unauthorized to access this page: it is for the superuser, the supergroup and %s", call.User, security.KeyAdministrators)
	}
	return call, nil
}

// IsAmong reports whether a user who has been authenticated may call the routes that are for who.
func (s *Server) IsAmong(ctx context.Context, call *hadooprpc.Call, who Who) bool {
	return !s.needsAdmin(who) || s.isAdmin(ctx, call)
}

func (s *Server) needsAdmin(who Who) bool {
	switch settings := &s.opts.Settings; who {
	case Anyone, Users, TokenHolders:
		return false
	case Monitors:
		return settings.monitorsAreAdmins
	case Operators:
		return settings.kerberos || settings.authorization
	}
	return true
}

func (s *Server) isAdmin(ctx context.Context, call *hadooprpc.Call) bool {
	groups := sync.OnceValue(func() []string { return s.opts.GroupsOf(ctx, call.User) })
	return call.User == s.opts.Login.User() || s.opts.Settings.admins.Include(call, groups) ||
		slices.Contains(groups(), s.opts.Settings.supergroup)
}
