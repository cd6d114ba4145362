package hadooprpc

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/sirupsen/logrus"

	"herdfs/hadooprpc/internal/ipcpb"
	"herdfs/internal/sasl"
)

const (
	// loginTimeout bounds a SASL exchange, during which the client may have to ask a KDC.
	loginTimeout = time.Minute
	// maxLoginFrame has room for the largest ticket that Active Directory issues, 64 KiB.
	maxLoginFrame = 96 << 10
	// strangersBudget is all the memory that large frames of SASL exchanges may take. It is
	// apart from that of calls, so that nobody can fail those without authenticating.
	strangersBudget = 32 << 20
)

// A login is the server's side of a connection's SASL exchange.
type login struct {
	ctx    context.Context
	server *Server

	negotiated bool
	token      *tokenCheck // once its challenge has been made
	chosen     verifier    // once the client has chosen other than SIMPLE
	done       bool
}

// A verifier is the server's side of one method.
type verifier interface {
	sasl.Exchange
	// refusal words an error from Step.
	refusal(err error) *failure
	// proof says who the client is, once Step is done.
	proof() (proof, *failure)
}

// logIn runs the SASL exchange that the preamble announced.
func (c *serverConn) logIn() error {
	ctx, cancel := context.WithTimeout(c.server.accepting, loginTimeout)
	defer cancel()
	stopTimer := context.AfterFunc(ctx, c.in.interrupt)
	defer stopTimer()

	l := &login{ctx: ctx, server: c.server}
	c.in.limit, c.in.budget = maxLoginFrame, &c.server.strangers
	for !l.done && !c.refused {
		frame, held, err := c.in.next()
		if err != nil && errors.Is(ctx.Err(), context.DeadlineExceeded) {
			c.log().Warn("RPC client did not authenticate in time; connection closed")
			return err
		} else if err != nil {
			c.explain(err)
			return err
		}
		c.contain("authentication", func() { c.advance(l, frame) })
		c.in.budget.give(held)
	}
	c.in.limit, c.in.budget = c.server.maxFrame, &c.server.budget
	if c.refused || l.chosen == nil {
		return c.out.failed()
	}

	layer := l.chosen.Layer()
	c.log().WithFields(logrus.Fields{"name": c.proof.name, "auth": c.proof.auth, "protection": layer.QOP()}).Debug("RPC client authenticated")
	if layer.QOP() != sasl.Authentication {
		c.out.wrapper = newWrapper(layer, replies)
		c.frames = newUnwrapper(c.in, layer, requests, c.proof.mayGoPlain && c.server.security.PlainRequests)
	}
	return c.out.failed()
}

// advance answers one frame of the exchange.
func (c *serverConn) advance(l *login, frame []byte) {
	h, body, f := readCallHeader(frame)
	var reply *ipcpb.RpcSasl
	if f == nil {
		reply, f = l.read(&h, body)
	}
	if f == nil && l.done && l.chosen != nil {
		c.proof, f = l.chosen.proof()
	}
	if f == nil && reply != nil {
		encoded, err := appendSuccess(nil, &h, reply)
		if err == nil {
			c.out.send(encoded)
			return
		}
		f = failf(fatalUnknown, serverException, "cannot encode the SASL reply: %v", err)
	}
	if f != nil {
		c.fail(&h, f)
	}
}

// read returns the reply to a frame, if it needs one.
func (l *login) read(h *callHeader, body []byte) (*ipcpb.RpcSasl, *failure) {
	switch {
	case h.id == callIDPing:
		return nil, nil
	case h.id == callIDContext:
		return nil, failf(fatalBadHeader, serverException, "the connection context came before the SASL exchange")
	case h.id != callIDSASL:
		return nil, failf(fatalBadHeader, serverException, "a call came before the SASL exchange")
	}
	var message ipcpb.RpcSasl
	if err := parseBody(body, &message); err != nil {
		return nil, failf(fatalBadRequest, serverException, "malformed SASL message: %v", err)
	}
	switch state := message.GetState(); {
	case state == ipcpb.RpcSasl_NEGOTIATE && !l.negotiated && l.chosen == nil:
		return l.negotiate()
	case state == ipcpb.RpcSasl_INITIATE && len(message.GetAuths()) == 1 && l.chosen == nil:
		return l.initiate(message.GetAuths()[0], message.GetToken())
	case state == ipcpb.RpcSasl_RESPONSE && l.chosen != nil:
		return l.step(message.GetToken())
	default:
		return nil, denial("unexpected SASL message %v", state)
	}
}

// negotiate lists the server's methods. Java asks whenever its user holds a token, even with
// security off.
func (l *login) negotiate() (*ipcpb.RpcSasl, *failure) {
	l.negotiated = true
	auths := l.server.auths()
	if auths[0] == AuthSimple {
		l.done = true // to succeed at once, with nothing offered, means SIMPLE
		return &ipcpb.RpcSasl{State: ipcpb.RpcSasl_SUCCESS.Enum()}, nil
	}
	reply := &ipcpb.RpcSasl{State: ipcpb.RpcSasl_NEGOTIATE.Enum()}
	for _, auth := range auths {
		offer := l.server.describe(auth)
		if auth == AuthToken {
			// That saves a round trip, and is where colinmarc/hdfs reads the protections on offer.
			l.token = newTokenCheck(l.ctx, l.server.security)
			var err error
			if offer.Challenge, _, err = l.token.Step(nil); err != nil {
				return nil, l.token.refusal(err)
			}
		}
		reply.Auths = append(reply.Auths, offer)
	}
	return reply, nil
}

func (l *login) initiate(choice *ipcpb.RpcSasl_SaslAuth, token []byte) (*ipcpb.RpcSasl, *failure) {
	auths := l.server.auths()
	i := slices.IndexFunc(auths, func(auth Auth) bool { return auth.namedBy(choice) })
	switch {
	case i < 0:
		return nil, l.server.notEnabled(fmt.Sprintf("%.200q", choice.GetMethod()))
	case auths[i] == AuthSimple:
		l.done = true // and the client expects no reply
		return nil, nil
	case auths[i] == AuthKerberos:
		l.chosen = newTicketCheck(l.server.security)
	case l.token != nil:
		l.chosen = l.token
	default:
		l.chosen = newTokenCheck(l.ctx, l.server.security)
	}
	return l.step(token)
}

func (l *login) step(in []byte) (*ipcpb.RpcSasl, *failure) {
	out, done, err := l.chosen.Step(in)
	switch {
	case err != nil:
		return nil, l.chosen.refusal(err)
	case !done:
		return saslMessage(ipcpb.RpcSasl_CHALLENGE, out), nil
	case len(out) == 0:
		out = nil // Java would take even an empty token for another step
	}
	l.done = true
	return &ipcpb.RpcSasl{State: ipcpb.RpcSasl_SUCCESS.Enum(), Token: out}, nil
}

// saslMessage always has a token, since Java tells an empty one from none.
func saslMessage(state ipcpb.RpcSasl_SaslState, token []byte) *ipcpb.RpcSasl {
	return &ipcpb.RpcSasl{State: &state, Token: append([]byte{}, token...)}
}
