package digest

import (
	"bytes"
	"math"
	"slices"
	"testing"

	"herdfs/internal/fuzzing"
	"herdfs/internal/sasl"
)

func FuzzSASL(f *testing.F) {
	const response = `username="a \"b\\ é", realm="0", nonce="n", cnonce="c", nc=00000001, digest-uri="hdfs/0", charset=utf-8`
	var tokens [][]byte
	for _, s := range protected {
		token, _ := s.layer(toServer, toClient).Wrap(nil, []byte("a message")) // it has a sequence number to spare
		tokens = append(tokens, token)
	}
	fuzzing.Run(f, []fuzzing.Parser{
		{Name: "guess", Try: tryGuess, Seeds: fuzzing.Seeds(response + ",response=0")},
		{Name: "response", Try: tryResponse, Seeds: fuzzing.Seeds(
			response, response+",qop=auth-conf,cipher=3des", response+",qop=auth-int", response+`,authzid="a \"b\\ é"`,
		)},
		{Name: "challenge", Try: tryChallenge, Seeds: [][]byte{challenged(all).challenge()}},
		{Name: "token", Try: tryToken, Seeds: tokens},
	})
}

// challenged returns a server that awaits the response to the nonce "n".
func challenged(qops []sasl.QOP) *Server {
	s := newServer(qops)
	s.session.nonce, s.steps = "n", 1
	return s
}

func tryGuess(t *testing.T, response []byte) {
	if _, done, err := challenged(all).Step(response); done || err == nil {
		t.Errorf("accepted %q", response)
	}
}

// tryResponse adds the proof of someone who knows the password. They too must answer this
// challenge, as themselves, with a protection that is on offer.
func tryResponse(t *testing.T, response []byte) {
	said, err := parseDirectives(response, maxResponse)
	if err != nil {
		return
	}
	offered := []sasl.QOP{sasl.Privacy, sasl.Authentication}
	claimed := session{nonce: said["nonce"], clientNonce: said["cnonce"], uri: said["digest-uri"]}
	claimed.qop, _ = firstOffered(all, sasl.QOP.Wire, said.qops())
	claimed.learn(said["username"], said["realm"], "sésame", said["authzid"])
	s := challenged(offered)
	proof, done, err := s.Step(append(response, ",response="+claimed.clientProof()...))
	if done != (err == nil) {
		t.Fatalf("done is %v, and the error %v", done, err)
	}
	if done && (s.User() != `a "b\ é` || said["nonce"] != "n" || string(proof) != "rspauth="+claimed.serverProof() ||
		s.Layer().QOP() != claimed.qop || !slices.Contains(offered, claimed.qop)) {
		t.Errorf("%q is accepted as %q, at %v", response, s.User(), s.Layer().QOP())
	}
}

// tryChallenge checks that no challenge can put words in the client's mouth, or stand as a proof.
func tryChallenge(t *testing.T, challenge []byte) {
	c := newClient(all)
	response, _, err := c.Step(challenge)
	if err != nil {
		return
	}
	asked, _ := parseDirectives(challenge, maxChallenge) // the client could
	said, err := parseDirectives(response, math.MaxInt)
	if err != nil || said["username"] != c.opts.User || said["nonce"] != asked["nonce"] || said["realm"] != asked["realm"] || said["authzid"] != "" {
		t.Errorf("the response is %q: %v", response, err)
	}
	if _, done, err := c.Step(challenge); done || err == nil {
		t.Error("the challenge was taken for a proof")
	}
}

var protected = []session{{qop: sasl.Integrity}, {qop: sasl.Privacy, cipher: RC4}, {qop: sasl.Privacy, cipher: TripleDES}}

// tryToken checks that the input survives as a message, and passes as a token only if it is one.
func tryToken(t *testing.T, input []byte) {
	for _, s := range protected {
		wrap := func(message []byte) []byte {
			token, _ := s.layer(toServer, toClient).Wrap(nil, message) // it has a sequence number to spare
			return token
		}
		if message, err := s.layer(toClient, toServer).Unwrap(wrap(input)); err != nil || !bytes.Equal(message, input) {
			t.Errorf("%v %v: it comes back as %q, %v", s.qop, s.cipher, message, err)
		}
		if message, err := s.layer(toClient, toServer).Unwrap(bytes.Clone(input)); err == nil && !bytes.Equal(wrap(message), input) {
			t.Errorf("%v %v: it passes for the token of %q", s.qop, s.cipher, message)
		}
	}
}
