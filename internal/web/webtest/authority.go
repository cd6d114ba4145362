package webtest

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"
)

// An Authority issues certificates within a test.
type Authority struct {
	// Trust is the path of its own certificate, in PEM.
	Trust string

	t    testing.TB
	root *x509.Certificate
	key  *ecdsa.PrivateKey
}

// NewAuthority returns one whose certificates last a year.
func NewAuthority(t testing.TB) *Authority {
	a := &Authority{t: t}
	a.root, a.key = a.sign(&x509.Certificate{Subject: pkix.Name{CommonName: "test authority"}, IsCA: true, BasicConstraintsValid: true})
	a.Trust = a.write(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: a.root.Raw}))
	return a
}

func (a *Authority) sign(template *x509.Certificate) (*x509.Certificate, *ecdsa.PrivateKey) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(a.t, err)
	template.NotBefore, template.NotAfter = time.Now().Add(-time.Hour), time.Now().AddDate(0, 0, 365)
	issuer, issuerKey := a.root, a.key
	if issuer == nil {
		issuer, issuerKey = template, key
	}
	raw, err := x509.CreateCertificate(rand.Reader, template, issuer, key.Public(), issuerKey)
	must(a.t, err)
	certificate, err := x509.ParseCertificate(raw)
	must(a.t, err)
	return certificate, key
}

func (a *Authority) write(contents []byte) string {
	path := filepath.Join(a.t.TempDir(), "store.pem")
	must(a.t, os.WriteFile(path, contents, 0o600))
	return path
}

// Issue returns the path of a new key and its certificate, in PEM. As keytool would, it has the
// host only as its common name. It is for 127.0.0.1 too if the host is localhost.
func (a *Authority) Issue(host string) string {
	template := &x509.Certificate{Subject: pkix.Name{CommonName: host}}
	if host == "localhost" {
		template.IPAddresses = []net.IP{net.IPv4(127, 0, 0, 1)}
	}
	certificate, key := a.sign(template)
	raw, err := x509.MarshalPKCS8PrivateKey(key)
	must(a.t, err)
	return a.write(slices.Concat(
		pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: raw}),
		pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate.Raw})))
}

// Settings returns those by which servers on loopback serve only HTTPS, and clients trust them.
func (a *Authority) Settings() map[string]string {
	return map[string]string{
		"dfs.http.policy": "HTTPS_ONLY", "ssl.server.keystore.location": a.Issue("localhost"), "ssl.client.truststore.location": a.Trust,
	}
}

// Transport trusts the authority, and keeps no connection open.
func (a *Authority) Transport() *http.Transport {
	roots := x509.NewCertPool()
	roots.AddCert(a.root)
	return &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS12}, DisableKeepAlives: true}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
