package keystore_test

import (
	"bytes"
	"crypto"
	"crypto/tls"
	"crypto/x509"
	"os"
	"slices"
	"testing"

	jks "github.com/pavlo-v-chernykh/keystore-go/v4"

	"herdfs/internal/fuzzing"
	"herdfs/internal/keystore"
	"herdfs/internal/web/webtest"
)

func FuzzKeystore(f *testing.F) { fuzzing.Run(f, parsers(f)) }

func TestLengthsThatLie(t *testing.T) { fuzzing.Lie(t, parsers(t)) }

const jksMagic = "\xfe\xed\xfe\xed"

// shortKey has a key of the right algorithm that is too short to hold its salt, and a seal.
const shortKey = "\x00\x00\x00\x02\x00\x00\x00\x01" + "\x00\x00\x00\x01\x00\x01k\x00\x00\x00\x00\x00\x00\x00\x00" +
	"\x00\x00\x00\x13\x30\x11\x30\x0c\x06\x0a\x2b\x06\x01\x04\x01\x2a\x02\x11\x01\x01\x04\x01x" + "\x00\x00\x00\x00" + "01234567890123456789"

// PKCS #12 and PEM are read by libraries.
func parsers(t testing.TB) []fuzzing.Parser {
	inPEM := must(os.ReadFile(webtest.NewAuthority(t).Issue("localhost")))
	own := must(tls.X509KeyPair(inPEM, inPEM))
	entries, store, certificate := jks.New(), new(bytes.Buffer), jks.Certificate{Type: "X509", Content: own.Leaf.Raw}
	must(0, entries.SetTrustedCertificateEntry("ca", jks.TrustedCertificateEntry{Certificate: jks.Certificate{Type: "X509", Content: []byte("unreadable")}}))
	key := jks.PrivateKeyEntry{PrivateKey: must(x509.MarshalPKCS8PrivateKey(own.PrivateKey)), CertificateChain: []jks.Certificate{certificate}}
	must(0, entries.SetPrivateKeyEntry("server", key, []byte("inner")))
	must(0, entries.Store(store, []byte("outer")))
	return []fuzzing.Parser{{Name: "JKS", Try: tryJKS, Seeds: [][]byte{store.Bytes()[len(jksMagic):], []byte(shortKey)}}}
}

// tryJKS gives no password for the store, so that its seal is not checked.
func tryJKS(t *testing.T, input []byte) {
	store := slices.Concat([]byte(jksMagic), input)
	if pool, err := keystore.Trusted(store, ""); err == nil && pool.Equal(x509.NewCertPool()) {
		t.Error("a store that trusts nobody was accepted")
	}
	own, err := keystore.Identity(store, "", "inner")
	if err != nil {
		return
	}
	public := own.PrivateKey.(crypto.Signer).Public().(interface{ Equal(crypto.PublicKey) bool })
	if !public.Equal(own.Leaf.PublicKey) || !bytes.Equal(own.Certificate[0], own.Leaf.Raw) || !bytes.Contains(store, own.Leaf.Raw) {
		t.Errorf("the key came with the certificate of %v", own.Leaf.Subject)
	}
}
