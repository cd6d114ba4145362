package hadooprpc

import (
	"fmt"

	"herdfs/hadooprpc/internal/ipcpb"
	"herdfs/internal/rpcauth"
	"herdfs/internal/sasl/digest"
)

// Auth is a method of authentication.
type Auth uint8

// The methods of authentication.
const (
	// AuthSimple believes the names that a client gives.
	AuthSimple Auth = iota
	// AuthKerberos takes a Kerberos ticket.
	AuthKerberos
	// AuthToken takes a token that the server, or one that shares its keys, has issued.
	AuthToken
)

// String returns Hadoop's name for the method.
func (a Auth) String() string {
	switch a {
	case AuthSimple:
		return "SIMPLE"
	case AuthKerberos:
		return "KERBEROS"
	case AuthToken:
		return "TOKEN"
	default:
		return fmt.Sprintf("Auth(%d)", uint8(a))
	}
}

// mechanism returns the SASL mechanism that carries the method.
func (a Auth) mechanism() string {
	switch a {
	case AuthKerberos:
		return "GSSAPI"
	case AuthToken:
		return digest.Mechanism
	default:
		return ""
	}
}

// namedBy reports whether an offer or a choice is of this method.
func (a Auth) namedBy(named *ipcpb.RpcSasl_SaslAuth) bool {
	return named.GetMethod() == a.String() && named.GetMechanism() == a.mechanism()
}

// A proof is what a SASL exchange has shown of a client. The zero value shows nothing.
type proof struct {
	auth      Auth
	principal string
	tokenID   []byte
	// name is as the ticket or token has it, and the others are short names.
	name, user, realUser string
	// mayGoPlain is true of a Kerberos client that did not ask for mutual authentication. Hadoop's
	// own do ask, where nobody between can change that, so their connections cannot be taken over
	// in the clear even if the server takes plain requests.
	mayGoPlain bool
}

// users returns whom a connection acts for, given whom its context names.
func (p *proof) users(claim *ipcpb.UserInformation, security *rpcauth.Server) (user, realUser string, _ *failure) {
	claimed := claim.GetEffectiveUser()
	switch {
	case p.auth == AuthSimple && claimed == "":
		return "", "", denial("the connection context names no user")
	case p.auth == AuthSimple && max(len(claimed), len(claim.GetRealUser())) > maxName:
		return "", "", nameTooLong(max(len(claimed), len(claim.GetRealUser())))
	case p.auth == AuthSimple:
		return claimed, claim.GetRealUser(), nil
	case claimed == "" || claimed == p.name:
		return p.user, p.realUser, nil
	}
	user, f := shorten(security, claimed)
	switch {
	case f != nil:
		return "", "", f
	case user == p.user:
		return p.user, p.realUser, nil
	case p.auth == AuthToken:
		return "", "", denial("Authenticated user (%.200q) doesn't match what the client claims to be (%.200q)", p.name, claimed)
	default:
		return user, p.user, nil
	}
}

// maxName bounds the names that a server keeps.
const maxName = rpcauth.MaxName

func nameTooLong(size int) *failure { return denial("%v", rpcauth.NameTooLong(size)) }

// shorten returns the name of a user, which is never empty.
func shorten(security *rpcauth.Server, name string) (string, *failure) {
	short, err := rpcauth.Shorten(security.ShortName, name)
	if err != nil {
		return "", denial("%v", err)
	}
	return short, nil
}

func denial(format string, args ...any) *failure {
	return failf(fatalUnauthorised, accessControlException, format, args...)
}
