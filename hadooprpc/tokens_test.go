package hadooprpc

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"herdfs/hadooprpc/internal/ipcpb"
	"herdfs/internal/rpcauth"
	"herdfs/internal/sasl"
	"herdfs/internal/sasl/digest"
)

var everyQOP = []sasl.QOP{sasl.Privacy, sasl.Integrity, sasl.Authentication}

const (
	invalidToken  = "test.InvalidToken"
	tokenPassword = "open sesame"
)

// tokenSecurity takes tokens whose identifier is a user, or a user and a proxy. It offers
// Kerberos too, which turns simple authentication off.
func tokenSecurity(qops ...sasl.QOP) *rpcauth.Server {
	return &rpcauth.Server{
		QOPs: qops, Kerberos: &rpcauth.Acceptor{Service: "nn", Host: "rig"},
		ShortName: func(name string) (string, error) {
			if name = strings.TrimSuffix(name, "@HERE"); strings.Contains(name, "@") {
				return "", errors.New("no rule applies")
			}
			return name, nil
		},
		Tokens: func(ctx context.Context, identifier []byte) (rpcauth.Holder, error) {
			switch string(identifier) {
			case "cancelled":
				return rpcauth.Holder{}, fmt.Errorf("wrapped: %w", &Error{Class: invalidToken, Message: "it is cancelled"})
			case "standby":
				return rpcauth.Holder{}, &Error{Class: StandbyException, Message: "ask another"}
			case "outage":
				return rpcauth.Holder{}, errors.New("the store is down")
			case "stuck":
				<-ctx.Done()
				return rpcauth.Holder{}, ctx.Err()
			case "blank":
				return rpcauth.Holder{User: "ann"}, nil
			case "panic":
				panic("on purpose")
			}
			user, proxy, _ := strings.Cut(string(identifier), " via ")
			return rpcauth.Holder{User: user, RealUser: proxy, Password: []byte(tokenPassword)}, nil
		},
	}
}

func holding(identifier, password string, qops ...sasl.QOP) *rpcauth.Client {
	return &rpcauth.Client{QOPs: qops, Token: func() ([]byte, []byte) { return []byte(identifier), []byte(password) }}
}

func (r *rig) dialWith(credentials *rpcauth.Client) (*Client, error) {
	c, err := Dial(r.t.Context(), "rig", ClientOptions{User: "root", RealUser: "boss", Protocol: testProtocol, Dial: r.dial, Credentials: credentials})
	if err == nil {
		r.t.Cleanup(func() { c.Close() })
	}
	return c, err
}

func checkProof(t *testing.T, c *Client, want string) {
	t.Helper()
	var got text
	if err := c.Call(t.Context(), "proof", &text{}, &got); err != nil || got.GetValue() != want {
		t.Errorf("the server sees %s, %v; want %s", got.GetValue(), err, want)
	}
}

func TestTokensAtEachProtection(t *testing.T) {
	for _, qop := range everyQOP {
		withRig(t, ServerOptions{Security: tokenSecurity(everyQOP...)}, func(t *testing.T, r *rig) {
			c, err := r.dialWith(holding("ann@HERE via hive@HERE", tokenPassword, qop))
			if err != nil {
				t.Fatal(err)
			}
			checkProof(t, c, `TOKEN user="ann" real="hive" principal="" token="ann@HERE via hive@HERE"`)
			var calls sync.WaitGroup
			for _, size := range []int{0, 1, 100, readBufferSize - 80, readBufferSize, 5 * readBufferSize} {
				calls.Go(func() { checkEcho(t, c, strings.Repeat("x", size)) })
			}
			calls.Wait()
			time.Sleep(2 * loginTimeout) // the limit on the exchange has been lifted
			checkEcho(t, c, "later")
			r.checkBudgetsWhole()
			if len(r.logs.AllEntries()) > 0 {
				t.Errorf("the server logged %q", r.logs.LastEntry().Message)
			}
		})
	}
}

func (r *rig) checkBudgetsWhole() {
	r.t.Helper()
	synctest.Wait()
	if calls, logins := r.budget.free.Load(), r.strangers.free.Load(); calls != budgetFrames*int64(r.maxFrame) || logins != strangersBudget {
		r.t.Errorf("the budgets are left at %d and %d", calls, logins)
	}
}

func TestTokensThatAreRefused(t *testing.T) {
	for _, test := range []struct {
		identifier, password string
		class, message       string
		passing              bool
	}{
		{"ann", "a guess", saslException, "has been altered", false},
		{"blank", "", saslException, "no password", false},
		{"cancelled", tokenPassword, invalidToken, "it is cancelled", false},
		{"ann@ABROAD", tokenPassword, accessControlException, "no rule applies", false},
		{"ann via hive@ABROAD", tokenPassword, accessControlException, "no rule applies", false},
		{"@HERE", tokenPassword, accessControlException, "short name is empty", false},
		{"panic", tokenPassword, serverException, "internal error", false},
		{"standby", tokenPassword, StandbyException, "ask another", true},
		{"outage", tokenPassword, RetriableException, "the store is down", true},
	} {
		withRig(t, ServerOptions{Security: tokenSecurity(sasl.Privacy)}, func(t *testing.T, r *rig) {
			_, err := r.dialWith(holding(test.identifier, test.password, sasl.Privacy))
			remote, _ := errors.AsType[*Error](err)
			_, lasting := errors.AsType[*rpcauth.Error](err)
			if remote == nil || remote.Class != test.class || !strings.Contains(err.Error(), test.message) || lasting == test.passing {
				t.Fatalf("%s: got %v (%v), want %+v", test.identifier, err, remote, test)
			}
			entry := r.logs.LastEntry()
			if line, _ := entry.String(); !strings.Contains(line, test.message) || entry.Data["remote"] == nil || strings.Contains(line, tokenPassword) {
				t.Errorf("%s: the log says %s", test.identifier, line)
			}
		})
	}
}

func TestClientsWithoutCredentials(t *testing.T) {
	withRig(t, ServerOptions{Security: tokenSecurity(sasl.Authentication)}, func(t *testing.T, r *rig) {
		p := r.peer().send(greeting(), callFrame(1, "echo", "x"))
		p.expectFailure(ipcpb.RpcResponseHeader_FATAL, *denial("SIMPLE authentication is not enabled.  Available:[TOKEN, KERBEROS]"))
		p.expectClosed()

		for input, want := range map[string]failure{
			saslFrame(ipcpb.RpcSasl_INITIATE, "SIMPLE"): *denial("not enabled"),
			saslFrame(ipcpb.RpcSasl_RESPONSE):           *denial("RESPONSE"),
			saslFrame(ipcpb.RpcSasl_SUCCESS):            *denial("SUCCESS"),
			saslFrame(ipcpb.RpcSasl_NEGOTIATE):          *denial("NEGOTIATE"),
			contextFrame("ann"):                         {fatalBadHeader, serverException, "before the SASL exchange"},
			callFrame(1, "echo", "x"):                   {fatalBadHeader, serverException, "before the SASL exchange"},
			length(maxLoginFrame + 1):                   {fatalBadHeader, serverException, "outside the range"},
		} {
			p := r.peer().send(saslPreamble, saslFrame(ipcpb.RpcSasl_NEGOTIATE), input)
			p.reply(new(ipcpb.RpcSasl))
			p.expectFailure(ipcpb.RpcResponseHeader_FATAL, want)
			p.expectClosed()
		}
		if _, err := r.dialWith(&rpcauth.Client{Fallback: true}); err == nil || !strings.Contains(err.Error(), `no credentials for any of the server's methods, ["TOKEN" "KERBEROS"]`) {
			t.Errorf("got %v", err)
		}
	})
}

func TestLoginsShareABudgetThatNoSettingChanges(t *testing.T) {
	withRig(t, ServerOptions{Security: tokenSecurity(sasl.Authentication)}, func(t *testing.T, r *rig) {
		r.strangers.take(strangersBudget)
		h := r.peer().send(saslPreamble, length(maxLoginFrame)).reply(&text{})
		if h.GetExceptionClassName() != RetriableException || h.GetErrorMsg() != errOverBudget.Error() {
			t.Errorf("got %v", h)
		}
	})
}

func TestLoginMayNotDragOn(t *testing.T) {
	withRig(t, ServerOptions{Security: tokenSecurity(sasl.Authentication)}, func(t *testing.T, r *rig) {
		began := time.Now()
		p := r.peer().send(saslPreamble)
		for range 3 {
			time.Sleep(loginTimeout / 4)
			p.send(frameOf(header(callIDPing)))
		}
		p.send(length(maxLoginFrame), strings.Repeat("x", maxLoginFrame/2)).expectClosed()
		if took := time.Since(began); took != loginTimeout {
			t.Errorf("the connection lasted %v", took)
		}
		r.checkLogged("did not authenticate in time")
		r.checkBudgetsWhole()

		if _, err := r.dialWith(holding("stuck", tokenPassword, sasl.Authentication)); err == nil {
			t.Error("a lookup that never ends let the client in")
		}
	})
}

func TestClientTakesNothingWeakerThanItIsTold(t *testing.T) {
	optional := tokenSecurity(everyQOP...)
	optional.Kerberos = nil
	const simple = `SIMPLE user="root" real="boss" principal="" token=""`
	for name, test := range map[string]struct {
		server        *rpcauth.Server
		client        *rpcauth.Client
		refusal, seen string
	}{
		"security off":          {nil, holding("ann", tokenPassword, everyQOP...), "fallback-to-simple-auth-allowed", ""},
		"security off, allowed": {nil, &rpcauth.Client{Fallback: true}, "", simple},
		"SIMPLE offered":        {optional, &rpcauth.Client{}, "fallback-to-simple-auth-allowed", ""},
		"SIMPLE offered, taken": {optional, &rpcauth.Client{Fallback: true}, "", simple},
		"a token before SIMPLE": {optional, holding("ann", tokenPassword, sasl.Integrity), "", `TOKEN user="ann" real="" principal="" token="ann"`},
		"protection too weak":   {tokenSecurity(sasl.Integrity), holding("ann", tokenPassword, sasl.Privacy), "offers [integrity], and the client takes [privacy]", ""},
		"protection too strong": {tokenSecurity(sasl.Privacy), holding("ann", tokenPassword, sasl.Authentication), "no common protection", ""},
	} {
		t.Run(name, func(t *testing.T) {
			withRig(t, ServerOptions{Security: test.server}, func(t *testing.T, r *rig) {
				c, err := r.dialWith(test.client)
				if _, lasting := errors.AsType[*rpcauth.Error](err); test.refusal != "" && (!lasting || !strings.Contains(err.Error(), test.refusal)) {
					t.Errorf("got %v, want %q", err, test.refusal)
				} else if test.refusal == "" && err != nil {
					t.Error(err)
				} else if err == nil {
					checkProof(t, c, test.seen)
				}
			})
		})
	}
}

// step sends a message of the exchange, and returns the answer.
func (p *peer) step(message *ipcpb.RpcSasl) *ipcpb.RpcSasl {
	p.t.Helper()
	var reply ipcpb.RpcSasl
	if h := p.send(frameOf(header(callIDSASL), message)).reply(&reply); h.GetStatus() != ipcpb.RpcResponseHeader_SUCCESS {
		p.t.Fatal(h)
	}
	return &reply
}

// A wrappingPeer has authenticated, with integrity or privacy.
type wrappingPeer struct {
	*peer
	layer sasl.Layer
}

// logIn runs an exchange for the offer at an index.
func (p *peer) logIn(index int, exchange sasl.Exchange) wrappingPeer {
	p.t.Helper()
	offer := p.send(saslPreamble).step(&ipcpb.RpcSasl{State: ipcpb.RpcSasl_NEGOTIATE.Enum()}).GetAuths()[index]
	out, done, err := exchange.Step(offer.GetChallenge())
	for message := initiation(offer, out); err == nil; message = saslMessage(ipcpb.RpcSasl_RESPONSE, out) {
		reply := p.step(message)
		if !done {
			out, done, err = exchange.Step(reply.GetToken())
		}
		if reply.GetState() == ipcpb.RpcSasl_SUCCESS {
			break
		}
	}
	if err != nil {
		p.t.Fatal(err)
	}
	return wrappingPeer{p, exchange.Layer()}
}

func (r *rig) tokenPeer(qop sasl.QOP) wrappingPeer {
	encode := func(s string) string { return base64.StdEncoding.EncodeToString([]byte(s)) }
	return r.peer().logIn(0, digest.NewClient(digest.ClientOptions{
		Host: "default", User: encode("ann@HERE"), Password: encode(tokenPassword), QOPs: []sasl.QOP{qop}, Ciphers: []digest.Cipher{digest.RC4},
	}))
}

// wrapped returns the frame of one token.
func (p wrappingPeer) wrapped(parts ...string) string {
	token, err := p.layer.Wrap(nil, []byte(strings.Join(parts, "")))
	if err != nil {
		p.t.Fatal(err)
	}
	return frameOf(header(callIDSASL), saslMessage(ipcpb.RpcSasl_WRAP, token))
}

// unwrapped reads one token, and returns a peer that has its message for input.
func (p wrappingPeer) unwrapped() *peer {
	p.t.Helper()
	var outer ipcpb.RpcSasl
	if h := p.reply(&outer); int32(h.GetCallId()) != callIDSASL || outer.GetState() != ipcpb.RpcSasl_WRAP {
		p.t.Fatalf("the reply %v is not wrapped", h)
	}
	message, err := p.layer.Unwrap(outer.GetToken())
	if err != nil {
		p.t.Fatal(err)
	}
	if size, err := frameSize(message, defaultMaxFrame); err != nil || lengthSize+size != len(message) {
		p.t.Fatalf("a token of %d bytes holds other than one reply", len(message))
	}
	return &peer{t: p.t, conn: replay{in: strings.NewReader(string(message))}}
}

func TestWrappedInputMaySplitAnywhere(t *testing.T) {
	large := strings.Repeat("L", 3*readBufferSize)
	values := []string{"a", large, "b", large, "c"}
	stream := contextFrame("ann") + frameOf(header(callIDPing))
	for id, value := range values {
		stream += callFrame(int32(id), "echo", value)
	}
	for _, size := range []int{37, 1000, readBufferSize + 1, len(stream)} {
		withRig(t, ServerOptions{Security: tokenSecurity(sasl.Privacy)}, func(t *testing.T, r *rig) {
			p := r.tokenPeer(sasl.Privacy)
			tokens := []string{p.wrapped(stream[:1]), p.wrapped()}
			for chunk := range slices.Chunk([]byte(stream[1:]), size) {
				tokens = append(tokens, p.wrapped(string(chunk)))
			}
			p.send(tokens...)
			for range values {
				var got text
				if h := p.unwrapped().reply(&got); got.GetValue() != values[h.GetCallId()] {
					t.Errorf("in tokens of %d bytes: %v with %.20q", size, h, got.GetValue())
				}
			}
			r.checkBudgetsWhole()
		})
	}
}

func TestProtectionCannotBeShed(t *testing.T) {
	const limit = 4 * readBufferSize
	unprotected := failure{fatalUnauthorised, saslException, "lacks the protection"}
	call := callFrame(1, "block", "x")
	for name, test := range map[string]struct {
		input func(wrappingPeer) string
		want  failure
	}{
		"plain context": {func(wrappingPeer) string { return contextFrame("ann") + call }, unprotected},
		"plain call":    {func(p wrappingPeer) string { return p.wrapped(contextFrame("ann")) + call }, unprotected},
		"altered": {func(p wrappingPeer) string {
			return strings.Replace(p.wrapped(contextFrame("ann"), call), "proxy", "proxz", 1)
		}, unprotected},
		"replayed": {func(p wrappingPeer) string { return strings.Repeat(p.wrapped(contextFrame("ann")), 2) }, unprotected},
		"wrapped twice": {func(p wrappingPeer) string {
			return p.wrapped(frameOf(header(callIDSASL), saslMessage(ipcpb.RpcSasl_WRAP, []byte(call))))
		}, failure{fatalBadHeader, serverException, "outside a SASL exchange"}},
		"too long": {func(p wrappingPeer) string { return p.wrapped(length(limit+1), strings.Repeat("x", limit/2)) },
			failure{fatalBadHeader, serverException, "outside the range"}},
		"another user": {func(p wrappingPeer) string { return p.wrapped(contextFrame("root"), call) }, *denial("doesn't match what the client claims")},
	} {
		t.Run(name, func(t *testing.T) {
			security := tokenSecurity(sasl.Integrity)
			security.PlainRequests = true // which is not for tokens
			withRig(t, ServerOptions{Security: security, MaxFrame: limit}, func(t *testing.T, r *rig) {
				p := r.tokenPeer(sasl.Integrity)
				p.send(test.input(p))
				p.unwrapped().expectFailure(ipcpb.RpcResponseHeader_FATAL, test.want)
				p.expectClosed()
				if r.checkBudgetsWhole(); r.blocked.Load() > 0 {
					t.Error("the call ran")
				}
			})
		})
	}
}

func TestWrappedFrameMayNotTrickle(t *testing.T) {
	withRig(t, ServerOptions{Security: tokenSecurity(sasl.Integrity)}, func(_ *testing.T, r *rig) {
		p := r.tokenPeer(sasl.Integrity)
		p.send(p.wrapped(contextFrame("ann"), length(stallBytes), strings.Repeat("x", 2*readBufferSize)))
		for range 3 {
			time.Sleep(stallTimeout * 2 / 5)
			p.send(p.wrapped("x"))
		}
		r.checkBudgetsWhole()
		r.checkLogged("stalled")
	})
}

// A server that is not the token's issuer can do no better than these.
func TestClientWantsProofOfTheServer(t *testing.T) {
	reply := func(id int32, body proto.Message) string {
		frame, _ := appendSuccess(nil, &callHeader{id: id}, body)
		return string(frame)
	}
	success := func(token []byte) string {
		return reply(callIDSASL, &ipcpb.RpcSasl{State: ipcpb.RpcSasl_SUCCESS.Enum(), Token: token})
	}
	offer := (&Server{}).describe(AuthToken)
	offer.Challenge = []byte(`nonce="n",qop="auth",algorithm=md5-sess`)
	offers := reply(callIDSASL, &ipcpb.RpcSasl{State: ipcpb.RpcSasl_NEGOTIATE.Enum(), Auths: []*ipcpb.RpcSasl_SaslAuth{offer}})
	for script, want := range map[string]string{
		success(nil):                  "has not proved who it is",
		success([]byte("rspauth=00")): digest.ErrWrongPassword.Error(),
		offers:                        "unexpected SASL message",
	} {
		credentials := holding("ann", tokenPassword, everyQOP...)
		credentials.Fallback = true
		_, err := Dial(t.Context(), "impostor", ClientOptions{
			User: "ann", Protocol: testProtocol, Credentials: credentials, Dial: replay{in: strings.NewReader(offers + script)}.dial,
		})
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}

	c, s := digest.NewClient(digest.ClientOptions{Host: "h", User: "u", QOPs: everyQOP}), digest.NewServer(digest.ServerOptions{
		Host: "h", QOPs: everyQOP, Password: func(string) (string, error) { return "", nil },
	})
	var message []byte
	for _, side := range []sasl.Exchange{s, c, s, c} {
		message, _, _ = side.Step(message)
	}
	in := newFrameReader(replay{in: strings.NewReader(reply(0, wrapperspb.String("forged")))}, defaultMaxFrame, nil)
	if _, _, err := newUnwrapper(in, c.Layer(), replies, false).next(); !errors.Is(err, errUnprotected) {
		t.Errorf("a plain reply under privacy: %v", err)
	}
}
