// Package rpcauth is what package hadooprpc needs to authenticate a connection, and package
// security provides. It keeps Kerberos and the formats of tokens out of the former.
package rpcauth

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"

	"herdfs/internal/sasl"
)

// A Server says whom a server believes.
type Server struct {
	// QOPs are the protections on offer.
	QOPs []sasl.QOP
	// Kerberos, if set, is offered in place of simple authentication.
	Kerberos *Acceptor
	// Tokens, if set, has tokens offered too.
	Tokens TokenLookup
	// ShortName turns a name, which may be a Kerberos principal, into a user's.
	ShortName func(name string) (string, error)
	// PlainRequests lets a Kerberos client that did not ask for mutual authentication send its
	// requests unprotected, whatever was agreed. Replies are protected all the same.
	PlainRequests bool
}

// MaxName bounds the names that auth_to_local's expressions are run on.
const MaxName = 1024

// NameTooLong refuses a name of more than [MaxName] bytes.
func NameTooLong(size int) error {
	return fmt.Errorf("a user's name has %d bytes, and the limit is %d", size, MaxName)
}

// Shorten returns the user, never empty, that shortName makes of a name that a caller has given.
func Shorten(shortName func(string) (string, error), name string) (string, error) {
	if len(name) > MaxName {
		return "", NameTooLong(len(name))
	}
	short, err := shortName(name)
	if err == nil && short == "" {
		err = errors.New("its short name is empty")
	}
	if err != nil {
		return "", fmt.Errorf("%.200q is no user of this cluster: %w", name, err)
	}
	return short, nil
}

// An Acceptor is a server as Kerberos knows it.
type Acceptor struct {
	// Service and Host are the two components of its principal.
	Service, Host string
	Accept        func(qops []sasl.QOP) Accepted
}

// Accepted is the server's side of a Kerberos exchange. Its own methods may be called once
// Step is done.
type Accepted interface {
	sasl.Exchange
	// Principal returns the client's full name.
	Principal() string
	// Mutual reports whether the client asked the server to prove itself.
	Mutual() bool
}

// A TokenLookup finds what the identifier of a token stands for. Anyone can make it run.
// An error that holds no *hadooprpc.Error counts as passing, and has the client try again.
type TokenLookup func(ctx context.Context, identifier []byte) (Holder, error)

// A Holder is whoever knows the password of a token.
type Holder struct {
	Password []byte
	// User is whom the token stands for, and RealUser the proxy, if any, that obtained it.
	// Either may be a Kerberos principal.
	User, RealUser string
}

// A RevokedError is a handler's word that what the connection authenticated with is no
// longer good. The reply has the client close it, so that a newer token gets its turn.
type RevokedError struct{ Cause error }

func (e RevokedError) Error() string { return e.Cause.Error() }
func (e RevokedError) Unwrap() error { return e.Cause }

// A Client says how a client proves itself, and whom it trusts. A token goes before Kerberos.
type Client struct {
	// QOPs are the protections that it accepts, the most preferred first.
	QOPs []sasl.QOP
	// Token, if set, returns the token for the server. As a function, it cannot be printed.
	Token func() (identifier, password []byte)
	// Kerberos, if set, begins an exchange with mutual authentication. It fails if the server
	// is not one that the client means to call.
	Kerberos func(ctx context.Context, server Offer, qops []sasl.QOP) (Initiated, error)
	// Fallback lets a server that asks for no proof, and gives none, be called.
	Fallback bool
}

// Initiated is the client's side of a Kerberos exchange.
type Initiated interface {
	sasl.Exchange
	// Refused is called if the exchange fails, so that the next may have a new ticket.
	Refused()
}

// An Offer is who a server says that it is.
type Offer struct {
	// Service and Host are the two components of its principal.
	Service, Host string
	// Dialled is the host:port that the client asked for, and Reached where that led.
	Dialled string
	Reached net.Addr
}

// An Error says that a client and a server did not come to trust each other. Unlike a fault
// of the network, it is likely to recur.
type Error struct {
	// Reason is in plain words.
	Reason string
	Cause  error
}

func (e *Error) Error() string { return "authentication failed: " + e.Reason }
func (e *Error) Unwrap() error { return e.Cause }

// Is makes every Error an [fs.ErrPermission].
func (e *Error) Is(target error) bool { return target == fs.ErrPermission }

// Failed reports whether err holds an [*Error].
func Failed(err error) bool {
	_, failed := errors.AsType[*Error](err)
	return failed
}
