package handshake

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"os"
	"slices"
	"testing"
	"time"

	"herdfs/internal/bubble"
	"herdfs/internal/hdfspb"
	"herdfs/internal/sasl"
	"herdfs/internal/tokens"
	"herdfs/internal/tokens/tokenstest"
	"herdfs/internal/transfer"
)

func TestAgreement(t *testing.T) {
	privacy := []sasl.QOP{sasl.Privacy}
	for name, test := range map[string]struct {
		client, server Settings
		want           string
	}{
		"authentication":          {at(sasl.Authentication), at(sasl.Authentication), "bare"},
		"integrity":               {at(sasl.Integrity), at(sasl.Integrity), "integrity"},
		"privacy":                 {at(sasl.Privacy), at(sasl.Privacy), "privacy"},
		"the client's preference": {at(sasl.Integrity, sasl.Privacy), at(sasl.Privacy, sasl.Integrity), "integrity"},
		"AES":                     {Settings{Protection: privacy, AESBits: 128}, Settings{Protection: privacy, AESBits: 256}, "AES"},
		"AES only offered":        {Settings{Protection: privacy, AESBits: 128}, at(sasl.Privacy), "privacy"},
		"AES not offered":         {at(sasl.Privacy), Settings{Protection: privacy, AESBits: 128}, "privacy"},
		"AES below privacy": {
			Settings{Protection: []sasl.QOP{sasl.Integrity, sasl.Privacy}, AESBits: 128},
			Settings{Protection: []sasl.QOP{sasl.Integrity}, AESBits: 128}, "integrity",
		},
		"encryption with 3des":       {Settings{}, Settings{Encrypt: true, Algorithm: "3des"}, "privacy"},
		"encryption with rc4":        {Settings{}, Settings{Encrypt: true, Algorithm: "rc4"}, "privacy"},
		"encryption with AES":        {Settings{AESBits: 128}, Settings{Encrypt: true, AESBits: 192}, "AES"},
		"encryption over protection": {at(sasl.Authentication), Settings{Encrypt: true, Protection: []sasl.QOP{sasl.Authentication}}, "privacy"},
	} {
		t.Run(name, func(t *testing.T) {
			l := newLink(t, test.client, test.server)
			client, server := l.connect()
			if kindOf(client) != test.want || kindOf(server) != test.want {
				t.Fatalf("the client has %s and the server %s; want %s", kindOf(client), kindOf(server), test.want)
			}
			var seen []byte
			l.wire.edit = func(p []byte) []byte {
				seen = append(seen, p...)
				return p
			}
			data := bytes.Repeat([]byte("a secret "), 8<<10) // longer than DIGEST-MD5's buffer
			if test.want == "privacy" {
				data = data[:5000] // 3des is slow
			}
			echoed := make(chan error, 1)
			go func() {
				_, err := io.CopyN(server, server, int64(len(data)))
				echoed <- err
			}()
			for _, part := range [][]byte{data[:1], nil, data[1:]} {
				_, err := client.Write(part)
				must(t, err)
			}
			back := make([]byte, len(data))
			_, err := io.ReadFull(client, back)
			must(t, errors.Join(err, <-echoed))
			if !bytes.Equal(back, data) {
				t.Error("the echo differs")
			}
			if hidden := !bytes.Contains(seen, []byte("a secret")); hidden != (test.want == "AES" || test.want == "privacy") {
				t.Errorf("data is hidden on the wire: %v", hidden)
			}
			must(t, client.Close())
			if _, err := server.Read(back); err != io.EOF { //nolint:errorlint // Readers compare it so.
				t.Errorf("after a close the server read %v", err)
			}
		})
	}
}

func TestTheKeyNamesTheCipher(t *testing.T) {
	for _, algorithm := range []string{"3des", "rc4"} {
		l := newLink(t, Settings{}, Settings{Encrypt: true, Algorithm: algorithm})
		var seen []byte
		dial := l.dialer.Dial
		l.dialer.Dial = func(ctx context.Context, addr string) (net.Conn, error) {
			conn, err := dial(ctx, addr)
			l.wire.edit = func(p []byte) []byte {
				seen = append(seen, bytes.ReplaceAll(p, []byte(`"`), nil)...)
				return p
			}
			return conn, err
		}
		if l.connect(); !bytes.Contains(seen, []byte("cipher="+algorithm)) {
			t.Errorf("%s was not chosen in %q", algorithm, seen)
		}
	}
}

func TestBadTokens(t *testing.T) {
	mint := func(pool string, options tokens.KeyringOptions, key int32) *hdfspb.Token {
		return tokenstest.Keyring(t, pool, options, key).Mint("ann", block, tokens.Storages{}, tokens.Read)
	}
	altered := mint(pool, tokens.KeyringOptions{}, 1)
	altered.Identifier = bytes.Replace(altered.Identifier, []byte("ann"), []byte("bob"), 1)
	for want, test := range map[string]struct {
		token *hdfspb.Token
		renew bool
	}{
		"expired":           {mint(pool, tokens.KeyringOptions{Now: tokenstest.Yesterday}, 1), true},
		"unknown block key": {mint(pool, tokens.KeyringOptions{}, 2), true},
		"no pool":           {mint("BP-2", tokens.KeyringOptions{}, 1), true},
		"cannot be read":    {tokens.New(tokens.KindBlock, []byte{0x80}, []byte("x")), true},
		"password":          {altered, false},
	} {
		l := newLink(t, at(sasl.Integrity), at(sasl.Integrity))
		l.token = test.token
		err := l.refusal()
		if wantError(t, err, want); errors.Is(err, tokens.ErrInvalid) != test.renew || errors.Is(err, tokens.ErrUnknownKey) {
			t.Errorf("%s: %v; want it to ask for a new token: %v, and never for a new key", want, err, test.renew)
		}
	}
}

func TestDisagreement(t *testing.T) {
	wantError(t, newLink(t, at(sasl.Privacy), at(sasl.Authentication, sasl.Integrity)).refusal(), "privacy")

	l := newLink(t, at(sasl.Privacy), Settings{Encrypt: true})
	l.dialer.Keys = nil
	wantError(t, l.refusal(), "named no data encryption key")

	l = newLink(t, Settings{}, at(sasl.Privacy))
	l.dialer.Keys = Settings{Encrypt: true}.OwnKeys(l.keyrings)
	wantError(t, l.refusal(), "named no block token")
}

func TestUnknownKeyIsFetchedAgainOnce(t *testing.T) {
	for _, ids := range [][]int32{{2, 1}, {2, 3}} {
		l := newLink(t, Settings{}, Settings{Encrypt: true})
		var given []*hdfspb.DataEncryptionKey
		l.dialer.Keys = func(_ context.Context, _ string, refused *hdfspb.DataEncryptionKey) (*hdfspb.DataEncryptionKey, error) {
			if slices.Index(given, refused) != len(given)-1 {
				t.Error("the source was not told which key was refused")
			}
			key, err := tokenstest.Keyring(t, pool, tokens.KeyringOptions{}, ids[len(given)]).NewEncryptionKey()
			given = append(given, key)
			return key, err
		}
		if _, err := l.open(); len(given) != 2 || (ids[1] == 1) != (err == nil) || err != nil && !errors.Is(err, tokens.ErrUnknownKey) {
			t.Errorf("with the keys %v: %v after %d", ids, err, len(given))
		}
	}
}

func TestWhenAClientDoesWithout(t *testing.T) {
	token, key := tokens.New(tokens.KindBlock, []byte("id"), []byte("password")), new(hdfspb.DataEncryptionKey)
	lenient := Settings{Protection: []sasl.QOP{sasl.Privacy}, Fallback: true}
	for name, test := range map[string]struct {
		Settings
		addr  string
		token *hdfspb.Token
		key   *hdfspb.DataEncryptionKey
		want  string // "plain", "SASL", or part of the error
	}{
		"no security":                    {Settings{}, "h:9866", nil, nil, "plain"},
		"only tokens":                    {Settings{}, "h:9866", token, nil, "plain"},
		"the last privileged port":       {at(sasl.Privacy), "h:1023", token, nil, "plain"},
		"the first unprivileged port":    {at(sasl.Privacy), "h:1024", token, nil, "SASL"},
		"no port":                        {at(sasl.Privacy), "h", token, nil, "SASL"},
		"a key and a privileged port":    {Settings{}, "h:1004", token, key, "SASL"},
		"no token":                       {at(sasl.Privacy), "h:9866", tokens.None(), nil, "gave no block token"},
		"no token, but leave":            {lenient, "h:9866", tokens.None(), nil, "plain"},
		"leave, but a token":             {lenient, "h:9866", token, nil, "SASL"},
		"no key for one that wants some": {Settings{Encrypt: true}, "h:1004", token, nil, "does not encrypt"},
	} {
		t.Run(name, func(t *testing.T) {
			login, err := test.login(test.addr, test.token, test.key)
			if test.want != "plain" && test.want != "SASL" {
				wantError(t, err, test.want)
			} else if err != nil || (login == nil) != (test.want == "plain") {
				t.Errorf("a handshake is due: %v, %v; want %s", login != nil, err, test.want)
			}
		})
	}
}

func TestDamagedStream(t *testing.T) {
	for name, test := range map[string]struct {
		edit func([]byte) []byte
		sees string
		want error
	}{
		"altered":   {func(p []byte) []byte { p[lengthSize] ^= 1; return p }, "", transfer.ErrMalformed},
		"replayed":  {func(p []byte) []byte { return append(p, p...) }, "data", transfer.ErrMalformed},
		"cut short": {func(p []byte) []byte { return p[:len(p)-1] }, "", io.ErrUnexpectedEOF},
		"too long":  {func([]byte) []byte { return binary.BigEndian.AppendUint32(nil, maxFrame+1) }, "", transfer.ErrMalformed},
	} {
		for _, qop := range []sasl.QOP{sasl.Integrity, sasl.Privacy} {
			l := newLink(t, at(qop), at(qop))
			client, server := l.connect()
			l.wire.edit = test.edit
			_, err := client.Write([]byte("data"))
			must(t, errors.Join(err, client.Close()))
			if got, err := io.ReadAll(server); string(got) != test.sees || !errors.Is(err, test.want) {
				t.Errorf("%s, at %s: read %q, %v; want %q, %v", name, qop, got, err, test.sees, test.want)
			}
			if _, err := server.Read(make([]byte, 1)); !errors.Is(err, test.want) {
				t.Errorf("%s, at %s: the next read gave %v", name, qop, err)
			}
		}
	}
}

func TestDeadlinesReachTheSocket(t *testing.T) {
	for _, s := range []Settings{at(sasl.Integrity), {Encrypt: true, AESBits: 128}} {
		client, _ := newLink(t, s, s).connect()
		must(t, client.SetDeadline(time.Now().Add(-time.Second)))
		_, readErr := client.Read(make([]byte, 1))
		_, writeErr := client.Write([]byte{1})
		must(t, client.SetDeadline(time.Time{}))
		_, laterErr := client.Write([]byte{1}) // The peer could make nothing of it.
		for _, err := range []error{readErr, writeErr, laterErr} {
			if !errors.Is(err, os.ErrDeadlineExceeded) {
				t.Errorf("%s: got %v", kindOf(client), err)
			}
		}
	}
}

func TestWhichConnectionsSurviveTimeouts(t *testing.T) {
	for _, s := range []Settings{at(sasl.Authentication), at(sasl.Integrity), at(sasl.Privacy), {Encrypt: true, AESBits: 128}} {
		client, server := newLink(t, s, s).connect()
		must(t, client.SetReadDeadline(time.Now().Add(-time.Second)))
		got := make([]byte, 1)
		_, err := client.Read(got)
		wantError(t, err, "timeout")
		_, err = server.Write([]byte{7})
		must(t, errors.Join(err, client.SetReadDeadline(time.Now().Add(time.Minute))))
		if _, err := client.Read(got); SurvivesTimeouts(client) != (err == nil && got[0] == 7) {
			t.Errorf("%s: the next read gave %v, %v", kindOf(client), got, err)
		}
	}
}

func TestBadOpenings(t *testing.T) {
	for opening, want := range map[string]error{
		"":                             io.EOF,
		"\x00\x1c\x51\x00":             ErrSkipped,
		"\xde\xad\xbe\xef\xff\xff\x03": transfer.ErrMalformed,
		"\xde\xad\xbe\xef\x01\xff":     transfer.ErrMalformed,
		"\xde\xad\xbe\xef\x02\x08\x00": io.ErrUnexpectedEOF,
	} {
		l := newLink(t, Settings{}, at(sasl.Privacy))
		conn, err := l.open()
		must(t, err)
		_, err = io.WriteString(conn, opening)
		must(t, errors.Join(err, l.wire.Conn.(*net.TCPConn).CloseWrite()))
		if a := <-l.accepts; !errors.Is(a.err, want) {
			t.Errorf("%q: got %v, want %v", opening, a.err, want)
		}
	}
}

func TestNeitherSideWaitsForEver(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		near, far := net.Pipe()
		defer func() { _ = near.Close() }()
		if _, err := at(sasl.Privacy).Accept(far, nil, time.Minute); !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("the server got %v", err)
		}
		d := Dialer{Settings: at(sasl.Privacy), Dial: func(context.Context, string) (net.Conn, error) { return near, nil }}
		token := tokens.New(tokens.KindBlock, []byte("id"), []byte("password"))
		if _, err := d.Open(t.Context(), "h:9866", pool, token, time.Minute); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("the client got %v", err)
		}
	})
}

// BenchmarkStream sends packets one way over loopback, with both ends in this process.
func BenchmarkStream(b *testing.B) {
	for _, test := range []struct {
		name string
		Settings
	}{
		{"plain", at(sasl.Authentication)},
		{"integrity", at(sasl.Integrity)},
		{"AES-128", Settings{Encrypt: true, AESBits: 128}},
		{"AES-256", Settings{Encrypt: true, AESBits: 256}},
		{"rc4", Settings{Encrypt: true, Algorithm: "rc4"}},
		{"3des", Settings{Encrypt: true, Algorithm: "3des"}},
	} {
		b.Run(test.name, func(b *testing.B) {
			client, server := newLink(b, test.Settings, test.Settings).connect()
			const size = 128 << 10
			drained := make(chan error)
			go func() {
				var err error
				for in := make([]byte, size); err == nil; {
					_, err = io.ReadFull(server, in)
				}
				drained <- err
			}()
			out := make([]byte, size)
			b.SetBytes(size)
			b.ReportAllocs()
			b.ResetTimer()
			for range b.N {
				_, err := client.Write(out)
				must(b, err)
			}
			must(b, client.Close())
			if err := <-drained; !errors.Is(err, io.EOF) {
				b.Fatal(err)
			}
		})
	}
}
