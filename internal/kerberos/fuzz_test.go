package kerberos

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/jcmturner/gokrb5/v8/iana/asnAppTag"
	"github.com/jcmturner/gokrb5/v8/iana/keyusage"
	"github.com/jcmturner/gokrb5/v8/messages"
	"github.com/jcmturner/gokrb5/v8/types"

	"herdfs/internal/fuzzing"
	"herdfs/internal/kerberos/internal/aeskey"
	"herdfs/internal/kerberos/internal/der"
	"herdfs/internal/sasl"
	"herdfs/internal/sized"
)

func FuzzKerberos(f *testing.F) { fuzzing.Run(f, parsers(f)) }

func TestLengthsThatLie(t *testing.T) {
	fuzzing.Lie(t, parsers(t))

	reply, err := overTCP(fuzzing.Conn(binary.BigEndian.AppendUint32(nil, maxMessage)), nil)
	if !errors.Is(err, io.ErrUnexpectedEOF) || cap(reply) > sized.Free {
		t.Errorf("a KDC's word alone took %d bytes: %v", cap(reply), err)
	}
}

// A forger has the namenode's key, and so can put a sound seal on anything.
type forger struct {
	*world
	draft
	conf string // a file of its own
}

func parsers(t testing.TB) []fuzzing.Parser {
	// The date and the session key are in the seeds, so every process must have the same.
	f := &forger{world: newWorld(t), conf: filepath.Join(t.TempDir(), "krb5.conf")}
	f.Stop()
	f.start = time.Date(2030, 1, 2, 3, 4, 5, 0, time.UTC)
	session := must(aeskey.New(types.EncryptionKey{KeyType: int32(aeskey.AES256SHA1), KeyValue: make([]byte, 32)}))
	forged := f.token(func(d *draft) {
		d.sessionKey, d.inner.Key, d.auth.SubKey = session, session.Wire(), session.Wire()
		f.draft = *d
		d.serviceKey = aeskey.Random(aeskey.AES256SHA1)
	})
	client, _ := f.contexts()
	issued := messages.EncKDCRepPart{Key: session.Wire(), Nonce: 1, Flags: der.Flags(), AuthTime: f.start, EndTime: f.start.Add(time.Hour), SRealm: f.Name, SName: namenode.wire()}
	refusal := messages.KRBError{PVNO: 5, MsgType: 30, STime: f.start, ErrorCode: 37, Realm: f.Name, SName: namenode.wire(), EText: "why"}

	return []fuzzing.Parser{
		{Name: "keytab", Try: tryKeytab, Seeds: [][]byte{must(os.ReadFile(f.keytab))}},
		{Name: "ticket cache", Try: tryCache, Seeds: [][]byte{must(os.ReadFile(f.Cache("alice")))}},
		{Name: "stranger", Try: f.tryStranger, Seeds: [][]byte{must(WrapSPNEGO(forged)), forged}},
		{Name: "ticket", Seeds: [][]byte{der.Tagged(asnAppTag.EncTicketPart, f.inner)}, Try: func(t *testing.T, input []byte) {
			f.trySealed(t, input, der.Encode(&f.auth))
		}, Overhead: 1 << 20},
		{Name: "authenticator", Seeds: [][]byte{der.Encode(&f.auth)}, Try: func(t *testing.T, input []byte) {
			f.trySealed(t, der.Tagged(asnAppTag.EncTicketPart, f.inner), input)
		}, Overhead: 1 << 20},
		{Name: "wrap token", Try: f.tryWrapToken, Overhead: 1 << 20, Seeds: [][]byte{client.Wrap(nil, []byte("a message"), false), encodeTerms(sasl.Privacy)}},
		{Name: "KDC's answer", Try: f.tryAnswer, Seeds: [][]byte{der.Tagged(asnAppTag.EncASRepPart, issued), der.Encode(&refusal)}},
		{Name: "krb5.conf", Try: f.tryConfig, Seeds: fuzzing.Seeds(
			"[libdefaults]\ndefault_realm = \"R\"\nclockskew = 1d 2h\npermitted_enctypes = aes -aes128-cts\n[realms]\nR = {\nkdc* = k:88\n}\n[domain_realm]\n.b = S\n",
		)},
		{Name: "rules", Try: tryRules, Expands: true, Seeds: fuzzing.Seeds(
			`RULE:[2:$1/$2@$0]([a-z]+/\p{Lower}*@.*)s/(?<u>\w+).*/${u}$1/g/L DEFAULT`, `RULE:[1:$1]([[a-c][x-z]]\Q.\E|.*)s/a*/\-/g`,
		)},
	}
}

// sound reports whether a principal is one that its own text names.
func sound(p Principal) bool {
	again, err := ParsePrincipal(p.String())
	return err == nil && again == p && p.Realm != ""
}

func tryKeytab(t *testing.T, file []byte) {
	entries, _ := parseKeytab(file)
	for _, e := range entries {
		if !sound(e.principal) || !bytes.Contains(file, e.key.KeyValue) {
			t.Errorf("accepted a key for %#v", e.principal)
		}
	}
}

func tryCache(t *testing.T, file []byte) {
	if cache, err := parseCache(file); err == nil && (!sound(cache.client) || len(cache.tickets) == 0) {
		t.Errorf("accepted %d tickets of %#v", len(cache.tickets), cache.client)
	}
}

// tryStranger lacks the namenode's key, so nothing of theirs may pass, bare or in SPNEGO.
func (f *forger) tryStranger(t *testing.T, token []byte) {
	if client, _, err := (&Negotiator{[]*Acceptor{f.acceptor}}).Accept(token); err == nil {
		t.Errorf("it was accepted as %v", client)
	}
}

// trySealed checks that only a ticket and an authenticator that agree let anyone in.
func (f *forger) trySealed(t *testing.T, ticket, authenticator []byte) {
	outer := f.outer
	outer.EncPart.Cipher = f.serviceKey.Encrypt(keyusage.KDC_REP_TICKET, ticket).Cipher
	context, _, err := f.acceptor.AcceptContext(frame(requestToken, der.Encode(&messages.APReq{
		PVNO: 5, MsgType: 14, APOptions: der.Flags(), Ticket: outer,
		EncryptedAuthenticator: f.sessionKey.Encrypt(keyusage.AP_REQ_AUTHENTICATOR, authenticator),
	})))
	if err == nil && context.Peer() != alice { // whom the part that is not fuzzed names
		t.Errorf("it was accepted as %v", context.Peer())
	}
}

func (f *forger) contexts() (client, server *Context) {
	side := func(flags byte) *direction { return newDirection(f.sessionKey, flags, 1) }
	return &Context{out: side(0), in: side(flagFromAcceptor)}, &Context{peer: alice, in: side(0), out: side(flagFromAcceptor)}
}

// tryWrapToken takes its input as a token, and then as the terms in a sound one.
func (f *forger) tryWrapToken(t *testing.T, input []byte) {
	client, server := f.contexts()
	if message, _, err := server.Unwrap(bytes.Clone(input)); err == nil && string(message) != "a message" {
		t.Errorf("it passes for the token of %q", message)
	}
	server.in.sequence = client.out.sequence
	e := &ServerExchange{context: server, offered: sasl.Integrity | sasl.Privacy}
	if _, err := e.agree(client.Wrap(nil, input, len(input)%2 == 0)); err == nil && !slices.Contains(allQOPs[1:], e.layer.QOP()) {
		t.Errorf("%v was agreed, and not offered", e.layer.QOP())
	} else if errors.Is(err, errAltered) {
		t.Error(err)
	}
}

// tryAnswer takes its input as a refusal, and as what a KDC has encrypted.
func (f *forger) tryAnswer(t *testing.T, input []byte) {
	if refusal := parseRefusal(input, f.now()); refusal != nil && strings.ContainsAny(refusal.Error(), "\r\n") {
		t.Errorf("the refusal %q could forge a line of a log", refusal)
	}
	got, err := newKDCs(f.config, f.host(0)).issued(input, f.outer, 1, namenode)
	if err == nil && (got.service != namenode || !got.valid(f.now())) {
		t.Errorf("accepted a ticket for %v, until %v", got.service, got.end)
	}
}

func (f *forger) tryConfig(t *testing.T, text []byte) {
	if bytes.Contains(text, []byte("include")) {
		return // it could name any file
	}
	defer func() { wantOK(t, os.Remove(f.conf)) }()
	c, err := LoadConfig(writeFile(t, f.conf, string(text)))
	if err != nil {
		wantError(t, err, f.conf)
	} else if c.skew <= 0 || c.lifetime <= 0 || len(c.types) == 0 || !bytes.Contains(text, []byte(c.HostRealm("a.b"))) {
		t.Errorf("accepted %+v", c)
	}
}

// tryRules checks that whatever the rules, a short name is a user's.
func tryRules(t *testing.T, text []byte) {
	rules, err := ParseRules(string(text), "hadoop", alice.Realm)
	if err != nil || len(text) > 1<<10 {
		return
	}
	for _, p := range []Principal{alice, namenode, {"İé", "", "OTHER"}} {
		if name, err := rules.ShortName(p); err == nil && (name == "" || strings.ContainsAny(name, "/@")) {
			t.Errorf("%v becomes %q", p, name)
		}
	}
}
