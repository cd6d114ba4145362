package kerberos

import (
	"bytes"
	"encoding/asn1"
	"errors"
	"fmt"
	"slices"

	"github.com/jcmturner/gokrb5/v8/messages"

	"herdfs/internal/host"
	"herdfs/internal/kerberos/internal/der"
)

// SPNEGO (RFC 4178) wraps a mechanism's tokens. Its first begins with 1.3.6.1.5.5.2.
const spnegoID = "\x06\x06\x2b\x06\x01\x05\x05\x02"

var (
	kerberosOID = asn1.ObjectIdentifier{1, 2, 840, 113554, 1, 2, 2}
	// windowsOID is what Windows calls the same mechanism.
	windowsOID = asn1.ObjectIdentifier{1, 2, 840, 48018, 1, 2, 2}
)

type negTokenInit struct {
	Mechanisms []asn1.ObjectIdentifier `asn1:"explicit,tag:0"`
	Flags      asn1.BitString          `asn1:"explicit,optional,tag:1"`
	Token      []byte                  `asn1:"explicit,optional,tag:2"`
}

// A negTokenResp whose State is zero says that the exchange is complete.
type negTokenResp struct {
	State     asn1.Enumerated       `asn1:"explicit,tag:0"`
	Mechanism asn1.ObjectIdentifier `asn1:"explicit,optional,tag:1"`
	Token     []byte                `asn1:"explicit,optional,tag:2"`
}

// The two are the arms of a choice.
const asInit, asResp = "explicit,tag:0", "explicit,tag:1"

// A Negotiator checks the tokens of HTTP's Negotiate scheme, for one or more services. Like an
// [Acceptor], it is safe for concurrent use, and its refusals may be shown to the client.
type Negotiator struct{ acceptors []*Acceptor }

// NewNegotiator returns a negotiator with the keytab at path. There must be a service.
func NewNegotiator(c *Config, services []Principal, path string, h host.Host) (*Negotiator, error) {
	n := new(Negotiator)
	for _, service := range services {
		a, err := NewAcceptor(c, service, path, h)
		if err != nil {
			return nil, err
		}
		n.acceptors = append(n.acceptors, a)
	}
	return n, nil
}

// KeytabPrincipals returns the principals of a service, such as HTTP, that a keytab has keys for.
func KeytabPrincipals(path, service string) (principals []Principal, _ error) {
	entries, err := readKeytab(path)
	for _, e := range entries {
		if e.principal.Primary == service && !slices.Contains(principals, e.principal) {
			principals = append(principals, e.principal)
		}
	}
	return principals, err
}

// Accept returns who has made a token, and the token to answer with, if any. It takes SPNEGO with
// Kerberos as the first choice, and bare Kerberos, which is what Hadoop's own client sends.
func (n *Negotiator) Accept(token []byte) (client Principal, reply []byte, err error) {
	var offer negTokenInit
	wrapped, isSPNEGO := unframe(spnegoID, token)
	if isSPNEGO {
		if _, err := asn1.UnmarshalWithParams(wrapped, &offer, asInit); err != nil || len(offer.Mechanisms) == 0 {
			return client, nil, errors.New("the client's SPNEGO token is malformed")
		}
		token = offer.Token
	}
	if bytes.HasPrefix(token, []byte("NTLMSSP")) || isSPNEGO && !offer.Mechanisms[0].Equal(kerberosOID) && !offer.Mechanisms[0].Equal(windowsOID) {
		return client, nil, errors.New("the client offers another mechanism than Kerberos, as one does that has no ticket for this host")
	}
	context, reply, err := n.acceptorOf(token).AcceptContext(token)
	if err != nil {
		return client, nil, err
	}
	if isSPNEGO {
		reply, err = asn1.MarshalWithParams(negTokenResp{Mechanism: offer.Mechanisms[0], Token: reply}, asResp)
	}
	return context.Peer(), reply, err
}

// acceptorOf returns the one that a token is for, or else any, to refuse it.
func (n *Negotiator) acceptorOf(token []byte) *Acceptor {
	var request messages.APReq
	if message, ok := unframe(requestToken, token); !ok || !der.Decode(&request, message) {
		return n.acceptors[0]
	}
	found := slices.IndexFunc(n.acceptors, func(a *Acceptor) bool { return a.service.is(request.Ticket.SName, request.Ticket.Realm) })
	return n.acceptors[max(0, found)]
}

// WrapSPNEGO returns the token of [Login.InitContext] as SPNEGO has it.
func WrapSPNEGO(token []byte) ([]byte, error) {
	offer, err := asn1.MarshalWithParams(negTokenInit{Mechanisms: []asn1.ObjectIdentifier{kerberosOID}, Token: token}, asInit)
	return frame(spnegoID, offer), err
}

// FinishSPNEGO is [Initiator.Finish] for the answer to [WrapSPNEGO].
func (i *Initiator) FinishSPNEGO(reply []byte) error {
	var answer negTokenResp
	if _, err := asn1.UnmarshalWithParams(reply, &answer, asResp); err != nil || answer.State != 0 {
		return fmt.Errorf("the server did not prove that it is %v: its answer does not complete SPNEGO", i.ticket.service)
	}
	_, err := i.Finish(answer.Token)
	return err
}
