package digest

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"testing"

	"herdfs/internal/sasl"
)

var all = []sasl.QOP{sasl.Privacy, sasl.Integrity, sasl.Authentication}

var errNoSuchUser = errors.New("no such user")

func newServer(qops []sasl.QOP, ciphers ...Cipher) *Server {
	return NewServer(ServerOptions{Service: "hdfs", Host: "0", QOPs: qops, Ciphers: ciphers, Password: func(user string) (string, error) {
		if user != `a "b\ é` {
			return "", errNoSuchUser
		}
		return "sésame", nil
	}})
}

func newClient(qops []sasl.QOP, ciphers ...Cipher) *Client {
	return NewClient(ClientOptions{Service: "hdfs", Host: "0", User: `a "b\ é`, Password: "sésame", QOPs: qops, Ciphers: ciphers})
}

// converse runs an exchange, in which alter may change the message of each turn.
func converse(c *Client, s *Server, alter func(turn int, message string) string) error {
	var message []byte
	for turn, side := range []sasl.Exchange{s, c, s, c} {
		out, done, err := side.Step(message)
		if err != nil {
			return err
		}
		if done != (turn >= 2) {
			return fmt.Errorf("done is %v at turn %d", done, turn)
		}
		if message = out; alter != nil {
			message = []byte(alter(turn, string(out)))
		}
	}
	return nil
}

// The example is that of section 4 of the RFC.
func TestDigestsAreThoseOfTheRFC(t *testing.T) {
	const host = "elwood.innosoft.com"
	s := NewServer(ServerOptions{Service: "imap", Host: host, QOPs: all[2:], Password: func(string) (string, error) { return "secret", nil }})
	c := NewClient(ClientOptions{Service: "imap", Host: host, User: "chris", Password: "secret", QOPs: all})
	s.session.nonce, c.session.clientNonce = "OA6MG9tEQGm2hh", "OA6MHXh6VqTrRk"
	want := []string{`qop="auth"`, "response=d388dad90d4bbd760a152321f2143af7", "rspauth=ea40f60335c427b5527b84dbabcdfffd", ""}
	err := converse(c, s, func(turn int, message string) string {
		if !strings.Contains(message, want[turn]) {
			t.Errorf("message %d is %s, without %s", turn, message, want[turn])
		}
		return message
	})
	if err != nil || s.User() != "chris" {
		t.Errorf("user %q, error %v", s.User(), err)
	}
}

// forEachLayer runs test with a way to get the two ends of a new session.
func forEachLayer(t *testing.T, test func(t *testing.T, connect func() (client, server sasl.Layer))) {
	for name, agreed := range map[string]struct {
		qop    sasl.QOP
		cipher Cipher
	}{"integrity": {sasl.Integrity, RC4}, "3des": {sasl.Privacy, TripleDES}, "rc4": {sasl.Privacy, RC4}} {
		t.Run(name, func(t *testing.T) {
			test(t, func() (client, server sasl.Layer) {
				c, s := newClient([]sasl.QOP{agreed.qop}, agreed.cipher), newServer(all)
				if err := converse(c, s, nil); err != nil {
					t.Fatal(err)
				}
				if c.Layer().QOP() != agreed.qop || s.Layer().QOP() != agreed.qop {
					t.Fatalf("agreed on %v and %v", c.Layer().QOP(), s.Layer().QOP())
				}
				return c.Layer(), s.Layer()
			})
		})
	}
}

func wrap(t *testing.T, l sasl.Layer, message string) []byte {
	t.Helper()
	token, err := l.Wrap([]byte("kept"), []byte(message))
	if err != nil || !bytes.HasPrefix(token, []byte("kept")) {
		t.Fatalf("Wrap gave %.20q, %v", token, err)
	}
	return token[len("kept"):]
}

func TestLayersCarryMessagesBothWays(t *testing.T) {
	forEachLayer(t, func(t *testing.T, connect func() (client, server sasl.Layer)) {
		from, to := connect()
		sizes := []int{70_000, 70_001} // over the RFC's default maxbuf, as Hadoop's are
		for size := range 20 {
			sizes = append(sizes, size, size)
		}
		for _, size := range sizes {
			message := strings.Repeat("m", size)
			token := wrap(t, from, message)
			if size >= 8 && bytes.Contains(token, []byte(message)) == (from.QOP() == sasl.Privacy) {
				t.Errorf("under %v, the token of %d bytes is %.40q", from.QOP(), size, token)
			}
			if got, err := to.Unwrap(token); err != nil || string(got) != message {
				t.Fatalf("%d bytes came back as %d: %v", size, len(got), err)
			}
			from, to = to, from
		}
	})
}

func TestLayersRefuseWhatWasNotSentSo(t *testing.T) {
	forEachLayer(t, func(t *testing.T, connect func() (client, server sasl.Layer)) {
		refused := func(what string, by sasl.Layer, token []byte) {
			t.Helper()
			if _, err := by.Unwrap(token); !errors.Is(err, errAltered) {
				t.Errorf("%s: %v", what, err)
			}
		}
		const message = "seventeen letters"
		c, _ := connect()
		for i := range len(wrap(t, c, message)) {
			c, s := connect()
			token := wrap(t, c, message)
			token[i] ^= 1
			refused(fmt.Sprint("a change to byte ", i), s, token)
			if c, s = connect(); i > 0 {
				refused(fmt.Sprint("the last bytes from ", i), s, wrap(t, c, message)[i:])
			}
		}
		refused("its own token", c, wrap(t, c, message))

		c, s := connect()
		token := wrap(t, c, message)
		if _, err := s.Unwrap(bytes.Clone(token)); err != nil {
			t.Fatal(err)
		}
		refused("a replay", s, token)

		c, s = connect()
		wrap(t, c, message)
		refused("a token after a lost one", s, wrap(t, c, message))
	})
}

func TestExchangesFail(t *testing.T) {
	for _, test := range []struct {
		turn           int
		old, new, want string
	}{
		{0, `nonce="`, `nonce="x`, "to another challenge"},
		{0, `nonce=`, `other=`, "no nonce"},
		{0, `realm="0"`, `realm="1"`, `the realm "1"`},
		{0, `auth-conf,`, ``, "the server offers [integrity], and the client takes [privacy authentication]"},
		{0, `auth-conf,`, `auth,`, `chose the protection "auth"`},
		{0, `3des,rc4`, `des,rc4-40`, "no common cipher"},
		{0, `md5-sess`, `md5`, "not md5-sess"},
		{0, `utf-8`, `utf-7`, "not utf-8"},
		{0, `realm`, strings.Repeat(" ", maxChallenge) + "realm", "over the limit"},
		{1, `username="`, `username="x`, errNoSuchUser.Error()},
		{1, `response=`, `response=0`, ErrWrongPassword.Error()},
		{1, `qop=auth-conf`, `qop=auth-int`, ErrWrongPassword.Error()},
		{1, `qop=auth-conf`, `qop="auth-conf,auth"`, "chose the protection"},
		{1, `cipher=3des`, `cipher=rc4-40`, "chose the cipher"},
		{1, `nc=00000001`, `nc=00000002`, "nonce again"},
		{1, `hdfs/0`, `imap/0`, "for the service"},
		{1, `cnonce=`, `other=`, "no cnonce"},
		{1, `nc=`, `authzid=root,nc=`, "another user"},
		{1, `nc=`, `QOP=auth,nc=`, "comes twice"},
		{1, `nc=`, `x="y"z,nc=`, "badly quoted"},
		{1, `cipher=3des`, `cipher="3des\`, "badly quoted"},
		{1, `nc=`, `word,nc=`, "name=value"},
		{2, `rspauth=`, `rspauth=0`, ErrWrongPassword.Error()},
		{2, `rspauth=`, `other=`, ErrWrongPassword.Error()},
	} {
		c := newClient([]sasl.QOP{sasl.Privacy, sasl.Authentication})
		err := converse(c, newServer(all[:2]), func(turn int, message string) string {
			if turn != test.turn {
				return message
			}
			return strings.Replace(message, test.old, test.new, 1)
		})
		if err == nil || !strings.Contains(err.Error(), test.want) || c.Layer() != nil {
			t.Errorf("with %.30s for %s in message %d: got %v, want %q", test.new, test.old, test.turn, err, test.want)
		}
	}
}

func TestServerKeepsToItsCiphers(t *testing.T) {
	if err := converse(newClient(all, TripleDES), newServer(all, RC4), nil); err == nil {
		t.Error("3des was agreed with a server that takes only rc4")
	}
	c := newClient(all)
	if err := converse(c, newServer(all, RC4), nil); err != nil || c.session.cipher != RC4 {
		t.Errorf("agreed on %q: %v", c.session.cipher, err)
	}
}
