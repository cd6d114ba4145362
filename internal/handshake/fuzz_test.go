package handshake

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"testing"

	"herdfs/internal/fuzzing"
	"herdfs/internal/hdfspb"
	"herdfs/internal/sasl"
	"herdfs/internal/tokens"
	"herdfs/internal/tokens/tokenstest"
	"herdfs/internal/transfer"
)

func FuzzHandshake(f *testing.F) { fuzzing.Run(f, parsers(f)) }

func TestLengthsThatLie(t *testing.T) { fuzzing.Lie(t, parsers(t)) }

func parsers(t testing.TB) []fuzzing.Parser {
	l := &link{keyring: tokenstest.Keyring(t, pool, tokens.KeyringOptions{}, 1)}
	l.token = l.keyring.Mint("ann", block, tokens.Storages{}, tokens.Read)
	key, err := l.keyring.NewEncryptionKey()
	must(t, err)
	said := func(messages ...*message) string {
		var b bytes.Buffer
		for _, m := range messages {
			must(t, transfer.WriteMessage(&b, m))
		}
		return b.String()
	}
	secret := make([]byte, 16)
	aes := &hdfspb.CipherOption{Suite: hdfspb.CipherSuite_AES_CTR_NOPADDING.Enum(), InKey: secret, InIv: secret, OutKey: secret, OutIv: secret}
	const opening, frames = "\xde\xad\xbe\xef", "\x00\x00\x00\x03one\x00\x00\x00\x00\x00\x00\x00\x03two"
	challenge := step([]byte(`realm="0",nonce="n",qop="auth-conf",cipher="rc4",algorithm=md5-sess`))
	refusal := &message{Status: hdfspb.DataTransferEncryptorMessage_ERROR_UNKNOWN_KEY.Enum(), Message: new("no")}

	return []fuzzing.Parser{
		{Name: "stranger", Try: l.tryStranger, Seeds: fuzzing.Seeds(opening + said(step(nil), step([]byte(`username="u",nonce="n"`), aes)))},
		{Name: "impostor", Try: l.tryImpostor, Seeds: fuzzing.Seeds(said(challenge, step([]byte("rspauth=0"), aes)), said(refusal))},
		{Name: "user name", Try: l.tryUserName, Seeds: fuzzing.Seeds(keyName(key), encode(l.token.Identifier))},
		{Name: "trusted peer", Try: tryTrusted, Seeds: fuzzing.Seeds(said(step(nil), step(nil))+frames, said(step(nil), step(nil, aes))+"stream")},
		{Name: "frames", Try: tryFrames, Seeds: fuzzing.Seeds(frames)},
	}
}

// tryStranger is a client that cannot know the challenge.
func (l *link) tryStranger(t *testing.T, input []byte) {
	for _, s := range []Settings{at(sasl.Authentication, sasl.Integrity), {Encrypt: true, AESBits: 128}} {
		if _, err := s.Accept(fuzzing.Conn(input), l.keyrings, patience); err == nil {
			t.Errorf("it was let in under %+v", s)
		}
	}
}

// tryImpostor is a server that does not know the password.
func (l *link) tryImpostor(t *testing.T, input []byte) {
	d := Dialer{Settings: at(sasl.Privacy, sasl.Authentication), Dial: func(context.Context, string) (net.Conn, error) { return fuzzing.Conn(input), nil }}
	if _, err := d.Open(t.Context(), "datanode:9866", pool, l.token, 0); err == nil {
		t.Error("it was trusted")
	}
}

// tryUserName checks that a password is found only for a name of the right form.
func (l *link) tryUserName(t *testing.T, input []byte) {
	name := string(input)
	token, tokenErr := Keyrings(l.keyrings).tokenPassword(name)
	key, keyErr := Keyrings(l.keyrings).keyPassword(name)
	if tokenErr == nil && token == "" || keyErr == nil && (key == "" || !bytes.Contains(input, []byte(" "+pool+" "))) || tokenErr == nil && keyErr == nil {
		t.Errorf("as a token it has the password %q, and as a key %q", token, key)
	}
}

// credulous is an exchange of two steps that believes anyone, and a layer that changes nothing.
// It stands for a peer whose proofs and MACs are all sound.
type credulous struct{ steps int }

func (c *credulous) Step([]byte) ([]byte, bool, error) {
	c.steps++
	return nil, c.steps == 2, nil
}

func (c *credulous) Layer() sasl.Layer                      { return c }
func (*credulous) QOP() sasl.QOP                            { return sasl.Privacy }
func (*credulous) Wrap(dst, message []byte) ([]byte, error) { return append(dst, message...), nil }
func (*credulous) Unwrap(token []byte) ([]byte, error)      { return token, nil }

// tryTrusted checks, in both roles, that nothing a peer says can undo the privacy that was agreed.
func tryTrusted(t *testing.T, input []byte) {
	check := func(conn net.Conn, err error) {
		if err != nil {
			return
		}
		if stream, _ := io.ReadAll(conn); kindOf(conn) == "bare" || len(stream) > len(input) {
			t.Errorf("the connection is %s, and gives %q", kindOf(conn), stream)
		}
	}
	check(Settings{AESBits: 128}.accept(fuzzing.Conn(input), new(credulous)))
	check(initiate(fuzzing.Conn(input), new(credulous), true))
}

// tryFrames checks that the stream is all the whole tokens, and ends cleanly only between two.
func tryFrames(t *testing.T, input []byte) {
	got, err := io.ReadAll(wrapped(fuzzing.Conn(input), new(credulous)))
	var want []byte
	for len(input) >= lengthSize && int(binary.BigEndian.Uint32(input)) <= len(input)-lengthSize {
		end := lengthSize + int(binary.BigEndian.Uint32(input))
		want, input = append(want, input[lengthSize:end]...), input[end:]
	}
	torn := errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, transfer.ErrMalformed)
	if !bytes.Equal(got, want) || torn != (len(input) > 0) || !torn && err != nil {
		t.Errorf("got %q, %v; want %q, with %d bytes over", got, err, want, len(input))
	}
}
