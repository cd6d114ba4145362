package keystore_test

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"os"
	"slices"
	"strings"
	"testing"

	jks "github.com/pavlo-v-chernykh/keystore-go/v4"
	"software.sslmate.com/src/go-pkcs12"

	"herdfs/internal/keystore"
	"herdfs/internal/web/webtest"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// The compat suites read what keytool itself writes.
func TestFormats(t *testing.T) {
	authority := webtest.NewAuthority(t)
	inPEM, otherPEM := must(os.ReadFile(authority.Issue("localhost"))), must(os.ReadFile(authority.Issue("other")))
	own, other := must(tls.X509KeyPair(inPEM, inPEM)), must(tls.X509KeyPair(otherPEM, otherPEM))
	block, _ := pem.Decode(must(os.ReadFile(authority.Trust)))
	root := must(x509.ParseCertificate(block.Bytes))

	entries, inJKS := jks.New(), new(bytes.Buffer)
	chain := []jks.Certificate{{Type: "X509", Content: own.Leaf.Raw}, {Type: "X509", Content: root.Raw}}
	must(0, entries.SetTrustedCertificateEntry("ca", jks.TrustedCertificateEntry{Certificate: chain[1]}))
	key := jks.PrivateKeyEntry{PrivateKey: must(x509.MarshalPKCS8PrivateKey(own.PrivateKey)), CertificateChain: chain}
	must(0, entries.SetPrivateKeyEntry("server", key, []byte("inner")))
	must(0, entries.Store(inJKS, []byte("outer")))
	jumbled := must(pkcs12.Modern.Encode(own.PrivateKey, root, []*x509.Certificate{other.Leaf, own.Leaf}, "outer"))

	for name, store := range map[string][]byte{"JKS": inJKS.Bytes(), "PKCS12": jumbled} {
		got, err := keystore.Identity(store, "outer", "inner")
		if err != nil || !slices.EqualFunc(got.Certificate, [][]byte{own.Leaf.Raw, root.Raw}, bytes.Equal) {
			t.Errorf("%s gives a chain of %d: %v", name, len(got.Certificate), err)
		}
		if _, err := other.Leaf.Verify(x509.VerifyOptions{Roots: must(keystore.Trusted(store, "outer"))}); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
	if _, err := keystore.Trusted(inJKS.Bytes(), ""); err != nil {
		t.Errorf("a JKS truststore without its password: %v", err)
	}

	for _, c := range []struct {
		store          []byte
		password, want string
	}{
		{inJKS.Bytes(), "wrong", "its password is wrong"},
		{inJKS.Bytes(), "outer", `the password of its key "server" is wrong`},
		{inJKS.Bytes()[:100], "outer", "damaged"},
		{inJKS.Bytes()[:4], "", "cannot be read as JKS"},
		{jumbled, "wrong", "its password is wrong"},
		{must(pkcs12.Modern.Encode(own.PrivateKey, root, nil, "")), "", "no certificate for its key"},
		{[]byte("\xce\xce\xce\xce"), "", "JCEKS"},
		{nil, "", "not JKS or PEM"},
	} {
		if _, err := keystore.Identity(c.store, c.password, ""); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %q", err, c.want)
		}
	}
}
