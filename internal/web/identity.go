package web

import (
	"cmp"
	"crypto/hmac"
	"encoding/base64"
	"errors"
	"net/http"
	"strings"

	"herdfs/hadooprpc"
	"herdfs/internal/rpcauth"
	"herdfs/internal/security"
	"herdfs/internal/tokens"
)

const (
	headerAuthorization = "Authorization"
	headerChallenge     = "WWW-Authenticate"
	negotiate           = "Negotiate"

	authenticationException = "org.apache.hadoop.security.authentication.client.AuthenticationException"
)

// identify fills in who makes a call.
func (s *Server) identify(w http.ResponseWriter, r *http.Request, who Who, call *hadooprpc.Call) (err error) {
	settings := &s.opts.Settings
	switch {
	case settings.Closed != nil:
		return refusef(http.StatusForbidden, accessControlException, "%v", settings.Closed)
	case !settings.kerberos:
		err = s.believe(w, r, call)
	case who == TokenHolders:
		return s.holdToken(r, call, nil)
	case s.opts.Tokens != nil && Param(r, ParamToken) != "":
		return s.holdToken(r, call, s.opts.Tokens) // As in Hadoop, a token's holder acts for nobody else.
	default:
		err = s.negotiate(w, r, call)
	}
	// Java's client hides the reason if the request by which it authenticates is refused.
	if err != nil || r.Method == http.MethodOptions {
		return err
	}
	return s.actFor(r, call)
}

// believe takes the caller's word. `hdfs fsck` gives it as ugi=NAME.
func (s *Server) believe(w http.ResponseWriter, r *http.Request, call *hadooprpc.Call) (err error) {
	ugi, _, _ := strings.Cut(Param(r, "ugi"), ",")
	name := cmp.Or(Param(r, ParamUser), ugi, s.cookies.holder(r))
	if name == "" && !s.opts.Settings.anonymous {
		w.Header().Set(headerChallenge, "PseudoAuth")
		return refusef(http.StatusUnauthorized, authenticationException, "Authentication required: name a user with %s", ParamUser)
	}
	if call.User, err = s.shorten(cmp.Or(name, s.opts.Settings.staticUser)); err != nil {
		return err
	}
	// `hadoop daemonlog` gives its name only to OPTIONS, and a browser none for a page's stylesheet.
	if name != "" && (r.Method == http.MethodOptions || !s.opts.Settings.anonymous) {
		s.cookies.issue(w, r, call.User, name)
	}
	return nil
}

// negotiate takes a Kerberos ticket, or the cookie that one has earned.
func (s *Server) negotiate(w http.ResponseWriter, r *http.Request, call *hadooprpc.Call) (err error) {
	call.Auth = hadooprpc.AuthKerberos
	token, offered := negotiateToken(r.Header.Get(headerAuthorization))
	if !offered {
		if call.Principal = s.cookies.holder(r); call.Principal == "" {
			w.Header().Set(headerChallenge, negotiate)
			return refusef(http.StatusUnauthorized, authenticationException, "Authentication required: show a Kerberos ticket by SPNEGO")
		}
		call.User, err = s.shorten(call.Principal)
		return err
	}
	if s.negotiator == nil {
		return refusef(http.StatusForbidden, authenticationException, "This server cannot check tickets: %v", security.ErrNoWebPrincipal)
	}
	client, reply, err := s.negotiator.Accept(token)
	if err != nil {
		return refusef(http.StatusForbidden, authenticationException, "SPNEGO failed: %v", err)
	}
	call.Principal = client.String()
	if call.User, err = s.shorten(call.Principal); err != nil {
		return err
	}
	if len(reply) > 0 {
		w.Header().Set(headerChallenge, negotiateHeader(reply))
	}
	s.cookies.issue(w, r, call.User, call.Principal)
	return nil
}

func negotiateHeader(token []byte) string {
	return negotiate + " " + base64.StdEncoding.EncodeToString(token)
}

// negotiateToken reports whether a header has a token of the scheme. One that is malformed is nil.
func negotiateToken(header string) (_ []byte, present bool) {
	scheme, text, present := strings.Cut(header, " ")
	if !present || !strings.EqualFold(scheme, negotiate) {
		return nil, false
	}
	token, err := base64.StdEncoding.DecodeString(strings.TrimSpace(text))
	if err != nil {
		return nil, true
	}
	return token, true
}

// holdToken makes the call one by the owner of the request's token. Without a lookup it takes the
// token's word for who that is.
func (s *Server) holdToken(r *http.Request, call *hadooprpc.Call, lookup rpcauth.TokenLookup) error {
	token, err := Token(r)
	if err != nil {
		return invalidToken(err)
	}
	if token == nil {
		return refusef(http.StatusForbidden, accessControlException, "This route takes only a delegation token, as a namenode's redirect has")
	}
	id, err := tokens.ParseDelegationID(token.GetIdentifier())
	if err != nil {
		return invalidToken(err)
	}
	if lookup != nil {
		holder, err := lookup(r.Context(), token.GetIdentifier())
		switch {
		case err != nil && exceptionOf(err).Class == tokens.InvalidTokenClass:
			return unidentified(err)
		case err != nil: // such as a StandbyException, which sends the client to another namenode
			return err
		case len(holder.Password) == 0 || !hmac.Equal(holder.Password, token.GetPassword()):
			return invalidToken(errors.New("the token's password is wrong: it has been altered, or is of another cluster"))
		}
	}
	call.Auth, call.TokenID = hadooprpc.AuthToken, token.GetIdentifier()
	if call.User, err = s.shorten(id.Owner); err == nil && id.RealUser != "" && id.RealUser != id.Owner {
		call.RealUser, err = s.shorten(id.RealUser)
	}
	return err
}

func invalidToken(cause error) error {
	return unidentified(&hadooprpc.Error{Class: tokens.InvalidTokenClass, Message: cause.Error()})
}

// unidentified words a failure as Hadoop does, whose client finds the cause in the text.
func unidentified(cause error) error {
	return refusef(http.StatusForbidden, securityException, "Failed to obtain user group information: %v", exceptionOf(cause))
}

// actFor makes the call one for the user in doas, if the caller may.
func (s *Server) actFor(r *http.Request, call *hadooprpc.Call) error {
	name := Param(r, ParamDoAs)
	if name == "" {
		return nil
	}
	user, err := s.shorten(name)
	if err != nil || user == call.User {
		return err
	}
	call.RealUser, call.User = call.User, user
	err = s.opts.CheckProxy(r.Context(), call)
	if err != nil && call.Auth == hadooprpc.AuthSimple && Param(r, ParamUser) == "" {
		return unidentified(err) // Hadoop finds this one later, and words it so.
	}
	return err
}

// shorten returns the user whom a name stands for.
func (s *Server) shorten(name string) (string, error) {
	user, err := rpcauth.Shorten(s.opts.Login.ShortName, name)
	if err != nil {
		return "", &hadooprpc.Error{Class: accessControlException, Message: err.Error()}
	}
	return user, nil
}
