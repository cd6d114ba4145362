package handshake

import (
	"errors"
	"fmt"
	"net"

	"herdfs/internal/config"
	"herdfs/internal/sasl"
	"herdfs/internal/sasl/digest"
	"herdfs/internal/security"
)

const (
	keyProtection  = security.KeyTransferProtection
	keyEncrypt     = security.KeyEncryptTransfer
	keySuites      = "dfs.encrypt.data.transfer.cipher.suites"
	keyBits        = "dfs.encrypt.data.transfer.cipher.key.bitlength"
	keyAlgorithm   = "dfs.encrypt.data.transfer.algorithm"
	keyIgnorePorts = "ignore.secure.ports.for.testing"

	suiteAES = "AES/CTR/NoPadding"
)

// Settings say when a transfer begins with a handshake, and what that may agree on. With the zero
// value none does, unless a namenode tells a client to encrypt.
type Settings struct {
	// Protection, if not empty, is what a transfer to an unprivileged port may run at, the most
	// preferred first.
	Protection []sasl.QOP
	// Encrypt has every transfer run at privacy, under a data encryption key.
	Encrypt bool
	// AESBits, if not zero, has AES take over from DIGEST-MD5's cipher when the peer agrees. The
	// server's value is the length of the keys.
	AESBits int
	// Algorithm is DIGEST-MD5's cipher under the encryption keys that this process makes, if any
	// is to be named.
	Algorithm string
	// Fallback lets a client do without protection in a cluster that has no block tokens.
	Fallback bool

	// needsProof means that a datanode must show that it is one, by SASL or by its port.
	needsProof bool
}

// Default returns what the shared settings come to by themselves.
func Default(shared security.Settings) Settings {
	return Settings{Protection: shared.TransferProtection, Encrypt: shared.EncryptTransfer, Fallback: shared.Fallback, needsProof: shared.Kerberos}
}

// Read returns the settings of a client.
func Read(r *config.Reader, shared security.Settings) Settings {
	s := Default(shared)
	s.Algorithm, s.needsProof = r.String(keyAlgorithm, ""), s.needsProof && !r.Bool(keyIgnorePorts, false)
	if _, err := ciphersOf(s.Algorithm); err != nil {
		r.Fail(keyAlgorithm, err)
	}
	switch suite := r.String(keySuites, ""); suite {
	case "":
	case suiteAES:
		if s.AESBits = r.Int(keyBits, 128, 128, 256); s.AESBits%64 != 0 {
			r.Fail(keyBits, errors.New("it must be 128, 192 or 256"))
		}
	default:
		r.Fail(keySuites, fmt.Errorf("%q: HerdFS has only %s", suite, suiteAES))
	}
	// Hadoop's clients ignore it without Kerberos, so no server could insist on it.
	if len(s.Protection) > 0 && !shared.Kerberos && !s.Encrypt {
		r.Fail(keyProtection, fmt.Errorf("it has no effect unless %s is kerberos", security.KeyAuthentication))
	}
	return s
}

// ReadServer returns the settings of a datanode or a namenode.
func ReadServer(r *config.Reader, shared security.Settings) Settings {
	s := Read(r, shared)
	s.Fallback = false
	switch {
	case shared.BlockTokens:
	case shared.Kerberos:
		r.Fail(security.KeyBlockTokens, errors.New("it must be true with Kerberos, or anyone could read and write any block"))
	case s.Encrypt:
		r.Fail(keyEncrypt, fmt.Errorf("it takes its keys from block tokens, so %s must be true", security.KeyBlockTokens))
	}
	return s
}

// RequiredOn reports whether a connection that a server has accepted must begin with a handshake.
func (s Settings) RequiredOn(conn net.Conn) bool {
	if _, local := conn.(*net.UnixConn); local {
		return false // As in Hadoop: nothing leaves the machine, and its path vouches for the server.
	}
	return (s.Encrypt || len(s.Protection) > 0) && s.required(conn.LocalAddr().String())
}

// required is for the server at a host:port.
func (s Settings) required(addr string) bool {
	return s.Encrypt || len(s.Protection) > 0 && !privileged(addr)
}

// CheckDatanode refuses a secure datanode that any user of its machine could pose as.
func (s Settings) CheckDatanode(addr string) error {
	if s.needsProof && !s.required(addr) && !privileged(addr) {
		return fmt.Errorf("with Kerberos a datanode needs %s, %s or a port below %d, so that clients can tell it from an impostor",
			keyProtection, keyEncrypt, firstUnprivilegedPort)
	}
	return nil
}

// CheckAdvertised refuses a pair of ports of which only one calls for a handshake. A server
// goes by the port that it has bound, and its clients by the one that they dial.
func (s Settings) CheckAdvertised(bound, advertised string) error {
	if s.required(bound) != s.required(advertised) {
		return fmt.Errorf("with %s, either both or neither of %s and %s must have a port below %d", keyProtection, bound, advertised, firstUnprivilegedPort)
	}
	return nil
}

// ciphersOf returns the choice that an algorithm's name leaves. Nil is any.
func ciphersOf(algorithm string) ([]digest.Cipher, error) {
	if algorithm == "" {
		return nil, nil
	}
	cipher, err := digest.ParseCipher(algorithm)
	return []digest.Cipher{cipher}, err
}
