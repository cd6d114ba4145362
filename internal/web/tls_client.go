package web

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"time"

	"herdfs/internal/config"
)

// The values of hadoop.ssl.hostname.verifier that let a certificate name another host.
const (
	anyHost   = "ALLOW_ALL"
	localHost = "DEFAULT_AND_LOCALHOST"
)

type clientTLS struct {
	keys, trust store
	verifier    string
}

func readClientTLS(r *config.Reader) (c clientTLS) {
	const keyVerifier = "hadoop.ssl.hostname.verifier"
	r.WithFile(r.String("hadoop.ssl.client.conf", "ssl-client.xml"), func(r *config.Reader) {
		c.keys, c.trust = readStore(r, "ssl.client.keystore"), readStore(r, "ssl.client.truststore")
	})
	c.verifier = strings.ToUpper(r.String(keyVerifier, "DEFAULT"))
	if !slices.Contains([]string{"DEFAULT", "STRICT", "STRICT_IE6", localHost, anyHost}, c.verifier) {
		r.Fail(keyVerifier, errors.New("it must be DEFAULT, DEFAULT_AND_LOCALHOST, STRICT, STRICT_IE6 or ALLOW_ALL"))
	}
	return c
}

// config reads the stores only now, and the keystore only if the server asks: a shared
// ssl-client.xml often names files that a user cannot read and does not need.
func (c clientTLS) config(hostname string, now func() time.Time) (*tls.Config, error) {
	roots, err := c.trust.trusted()
	return &tls.Config{
		MinVersion: tls.VersionTLS12, ServerName: hostname,
		// Go's own check, which VerifyConnection replaces, refuses a name that is only in the subject.
		InsecureSkipVerify: true,
		VerifyConnection: func(state tls.ConnectionState) error {
			return c.verify(state.PeerCertificates, roots, hostname, now())
		},
		GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
			if c.keys.path == "" {
				return new(tls.Certificate), nil
			}
			own, err := c.keys.identity()
			return &own, err
		},
	}, err
}

func (c clientTLS) verify(chain []*x509.Certificate, roots *x509.CertPool, hostname string, now time.Time) error {
	opts := x509.VerifyOptions{Roots: roots, Intermediates: x509.NewCertPool(), CurrentTime: now}
	for _, issuer := range chain[1:] {
		opts.Intermediates.AddCert(issuer)
	}
	if _, err := chain[0].Verify(opts); err != nil {
		return fmt.Errorf("the server's certificate is not trusted by %s: %w", c.trust.key, err)
	}
	if c.verifier == anyHost || c.verifier == localHost && (hostname == "localhost" || net.ParseIP(hostname).IsLoopback()) {
		return nil
	}
	return VerifyHostname(chain[0], hostname)
}

// namesIn returns whom a certificate is for. As in Java, its common name counts if it has no DNS
// names, and keytool gives it none unless asked.
func namesIn(certificate *x509.Certificate) []string {
	if len(certificate.DNSNames) == 0 {
		return []string{certificate.Subject.CommonName}
	}
	return certificate.DNSNames
}

// VerifyHostname fails unless a certificate is for a host.
func VerifyHostname(certificate *x509.Certificate, hostname string) error {
	named := *certificate
	named.DNSNames = namesIn(certificate)
	if named.VerifyHostname(hostname) != nil {
		return fmt.Errorf("the certificate is for %q, and not for %s", named.DNSNames, hostname)
	}
	return nil
}
