package kerberos

import (
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jcmturner/gokrb5/v8/iana/asnAppTag"
	"github.com/jcmturner/gokrb5/v8/iana/flags"
	"github.com/jcmturner/gokrb5/v8/iana/keyusage"
	"github.com/jcmturner/gokrb5/v8/messages"
	"github.com/jcmturner/gokrb5/v8/types"

	"herdfs/internal/kerberos/internal/aeskey"
	"herdfs/internal/kerberos/internal/der"
)

// A draft is a client's first token before it is encrypted.
type draft struct {
	outer                  messages.Ticket
	inner                  messages.EncTicketPart
	auth                   types.Authenticator
	serviceKey, sessionKey aeskey.Key
}

// token returns a sound token of alice's, but for what change does to it.
func (w *world) token(change func(*draft)) []byte {
	now, session := w.now().UTC(), aeskey.Random(aeskey.AES256SHA1)
	d := draft{
		outer: messages.Ticket{TktVNO: 5, Realm: w.Name, SName: namenode.wire(), EncPart: types.EncryptedData{EType: 18, KVNO: 1}},
		inner: messages.EncTicketPart{Flags: der.Flags(), Key: session.Wire(), CRealm: w.Name, CName: alice.wire(), AuthTime: now, EndTime: now.Add(time.Hour)},
		auth:  newAuthenticator(alice, now, flagsChecksum(wantMutual)),

		serviceKey: (*must(w.acceptor.keytab.current()))[0].Key, sessionKey: session,
	}
	change(&d)
	d.outer.EncPart.Cipher = d.serviceKey.Encrypt(keyusage.KDC_REP_TICKET, der.Tagged(asnAppTag.EncTicketPart, d.inner)).Cipher
	return frame(requestToken, (&ticket{wire: d.outer, key: d.sessionKey}).present(d.auth, keyusage.AP_REQ_AUTHENTICATOR))
}

func TestAcceptorsChecks(t *testing.T) {
	w := newWorld(t)
	at := func(d time.Duration) time.Time { return w.now().UTC().Add(d) }
	named := func(parts ...string) func(*draft) {
		return func(d *draft) { d.inner.CName.NameString, d.auth.CName.NameString = parts, parts }
	}
	rc4 := types.EncryptionKey{KeyType: 23, KeyValue: make([]byte, 16)}
	for _, c := range []struct {
		want   string // or "" if it is accepted
		change func(*draft)
	}{
		{"", func(*draft) {}},
		{"", func(d *draft) { d.outer.EncPart.KVNO = 7 }}, // a misnumbered keytab
		{"", func(d *draft) { d.auth.CTime, d.inner.EndTime = at(-5*time.Minute), at(-5*time.Minute) }},
		{"", func(d *draft) {
			d.inner.Transited.Contents, d.inner.Flags = []byte("MID.TEST"), der.Flags(flags.TransitedPolicyChecked)
		}},
		{"", func(d *draft) { d.inner.Flags.Bytes, d.inner.Flags.BitLength = nil, 0 }},
		{"", func(d *draft) { // a PAC that could not be decoded
			d.inner.AuthorizationData = types.AuthorizationData{{ADType: 1, ADData: der.Plain(types.AuthorizationData{{ADType: 128, ADData: []byte("?")}})}}
		}},
		{`the ticket is of alice@FOREIGN.TEST, but its authenticator claims to be of "alice@HERD.TEST"`, func(d *draft) { d.inner.CRealm = w.Foreign.Name }},
		{`claims to be of "hdfs@HERD.TEST"`, func(d *draft) { d.auth.CName.NameString = []string{"hdfs"} }},
		{`the ticket is for "dn/localhost@HERD.TEST", but this server is nn/localhost@HERD.TEST`, func(d *draft) { d.outer.SName.NameString[0] = "dn" }},
		{"but this server is", func(d *draft) { d.outer.SName.NameString = nil }},
		{"the keytab's key is not the KDC's", func(d *draft) { d.serviceKey = aeskey.Random(aeskey.AES256SHA1) }},
		{"needs a key of type aes128-cts-hmac-sha1-96", func(d *draft) { d.outer.EncPart.EType = 17 }},
		{"arcfour-hmac is not supported", func(d *draft) { d.outer.EncPart.EType = 23 }},
		{"session key: arcfour-hmac is not supported", func(d *draft) { d.inner.Key = rc4 }},
		{"subkey of alice@HERD.TEST: arcfour-hmac", func(d *draft) { d.auth.SubKey = rc4 }},
		{"made without that ticket's key", func(d *draft) { d.sessionKey = aeskey.Random(aeskey.AES256SHA1) }},
		{"not made for GSS-API", func(d *draft) { d.auth.Cksum = types.Checksum{} }},
		{"not made for GSS-API", func(d *draft) { d.auth.Cksum.Checksum = d.auth.Cksum.Checksum[:22] }},
		{"is 5m1s ahead of the server's, and 5m0s is allowed", func(d *draft) { d.auth.CTime = at(301 * time.Second) }},
		{"is 5m1s behind the server's", func(d *draft) { d.auth.CTime = at(-301 * time.Second) }},
		{"clock skew", func(d *draft) { d.auth.CTime = time.Date(1, 2, 3, 0, 0, 0, 0, time.UTC) }},
		{"expired at", func(d *draft) { d.inner.EndTime = at(-301 * time.Second) }},
		{"is not valid until", func(d *draft) { d.inner.StartTime = at(301 * time.Second) }},
		{"is not valid until", func(d *draft) { d.inner.AuthTime = at(301 * time.Second) }},
		{"postdated", func(d *draft) { d.inner.Flags = der.Flags(flags.Invalid) }},
		{"the KDC did not approve", func(d *draft) { d.inner.Transited.Contents = []byte("MID.TEST") }},
		{"is anonymous", named("WELLKNOWN", "ANONYMOUS")},
		{"a form that Hadoop does not allow", named("nn/localhost")},
		{"a form that Hadoop does not allow", named("hdfs@OTHER")},
		{"a form that Hadoop does not allow", named("a", "b", "c")},
		{`"alice\nroot@HERD.TEST" has a form`, named("alice\nroot")},
	} {
		context, _, err := w.acceptor.AcceptContext(w.token(c.change))
		if c.want != "" {
			wantError(t, err, c.want)
		} else if err != nil || context.Peer() != alice {
			t.Errorf("a sound token: %v", err)
		}
	}
}

func TestOnlyPermittedTypesAreAccepted(t *testing.T) {
	w := newWorld(t)
	w.config.types = []aeskey.Type{aeskey.AES256SHA1}
	_, _, err := w.acceptor.AcceptContext(w.token(func(d *draft) { d.auth.SubKey = aeskey.Random(aeskey.AES128SHA1).Wire() }))
	wantError(t, err, "aes128-cts-hmac-sha1-96 is not among the permitted_enctypes")
}

func TestOneOfManyCopiesIsAccepted(t *testing.T) {
	w := newWorld(t)
	token := w.token(func(*draft) {})
	var accepted atomic.Int32
	var running sync.WaitGroup
	for range 8 {
		running.Go(func() {
			if _, _, err := w.acceptor.AcceptContext(token); err == nil {
				accepted.Add(1)
			}
		})
	}
	running.Wait()
	if accepted.Load() != 1 {
		t.Errorf("%d copies were accepted", accepted.Load())
	}
}

func TestReplayCacheIsBounded(t *testing.T) {
	c, now := newReplayCache(4, 5*time.Minute), time.Now()
	for i := range byte(10) {
		wantOK(t, c.admit(alice, []byte{i}, now.Add(time.Duration(i)*time.Second), now))
	}
	if len(c.seen) != 4 || len(c.queue) != 4 {
		t.Errorf("it holds %d and %d", len(c.seen), len(c.queue))
	}
	for i := range byte(10) {
		wantError(t, c.admit(alice, []byte{i}, now.Add(time.Duration(i)*time.Second), now), "replay")
	}
	other := namenode
	for c.floorOf(other) == c.floorOf(alice) {
		other.Primary += "x"
	}
	wantOK(t, c.admit(other, []byte("other"), now, now))

	later := now.Add(7 * time.Minute)
	wantOK(t, c.admit(alice, []byte("later"), later, later))
	if len(c.seen) != 1 {
		t.Errorf("it holds %d after they have expired", len(c.seen))
	}
}

func TestKeyRotation(t *testing.T) {
	w := newWorld(t)
	early := w.fromKeytab()
	wantOK(t, w.connect(early))

	w.Rotate("nn/localhost")
	late := w.fromKeytab()
	wantError(t, w.connect(late), "is for key version (kvno) 2, but the newest in the keytab is 1")

	writeFile(t, w.keytab, "\x05\x02\x00") // half written
	wantOK(t, w.connect(early))
	err := w.connect(late)
	wantError(t, err, "has kept its old keys")
	if strings.Contains(err.Error(), w.keytab) {
		t.Errorf("the client is told the keytab's path: %v", err)
	}

	wantOK(t, os.Rename(w.Keytab("nn/localhost"), w.keytab))
	wantOK(t, w.connect(late))
	wantOK(t, w.connect(early))

	file := must(os.ReadFile(w.keytab)) // make a hole of the first entry, as ktremove does
	file[2], file[3], file[4], file[5] = 0xff, 0xff, 0xff, -file[5]
	wantOK(t, os.Rename(writeFile(t, w.keytab+".new", string(file)), w.keytab))
	wantError(t, w.connect(early), "(kvno) 1, which is no longer in the keytab")
	early.Forget(namenode)
	wantOK(t, w.connect(early))
}
