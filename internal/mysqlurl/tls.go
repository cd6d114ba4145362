package mysqlurl

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"slices"
	"strings"
)

// The parameters of TLS. All but the last are named after the mysql client's options.
const (
	paramMode = "ssl-mode"
	paramCA   = "ssl-ca"
	paramCert = "ssl-cert"
	paramKey  = "ssl-key"
	paramName = "ssl-server-name"
)

var tlsParams = []string{paramMode, paramCA, paramCert, paramKey, paramName}

// A mode is a value of ssl-mode. Stricter modes are greater.
type mode int

const (
	disabled mode = iota
	preferred
	required
	verifyCA
	verifyIdentity
)

var modeNames = []string{"DISABLED", "PREFERRED", "REQUIRED", "VERIFY_CA", "VERIFY_IDENTITY"}

// leastMode is the laxest mode in which a parameter has any effect. Below it the
// parameter is refused, so that nobody relies on a check that is not made.
var leastMode = map[string]mode{paramCA: verifyCA, paramCert: preferred, paramKey: preferred, paramName: verifyIdentity}

// security is how connections use TLS.
type security struct {
	mode       mode
	roots      *x509.CertPool // nil for the system's
	own        []tls.Certificate
	serverName string
}

func parseSecurity(values url.Values) (s security, err error) {
	if !slices.ContainsFunc(tlsParams, values.Has) {
		return security{mode: disabled}, nil
	}
	s.mode, s.serverName = verifyIdentity, values.Get(paramName)
	if values.Has(paramMode) {
		if s.mode = mode(slices.Index(modeNames, strings.ToUpper(values.Get(paramMode)))); s.mode < 0 {
			return s, badParam("%s must be one of %s", paramMode, strings.Join(modeNames, ", "))
		}
	}
	for _, name := range tlsParams {
		if values.Has(name) && s.mode < leastMode[name] {
			return s, badParam("%s has no effect with %s=%s", name, paramMode, modeNames[s.mode])
		}
	}
	switch {
	case values.Has(paramCert) != values.Has(paramKey):
		return s, badParam("%s and %s go together", paramCert, paramKey)
	case s.mode == verifyCA && !values.Has(paramCA): // anyone can get a public authority's certificate
		return s, badParam("%s=%s needs %s", paramMode, modeNames[verifyCA], paramCA)
	}
	return s, s.readFiles(values.Get(paramCA), values.Get(paramCert), values.Get(paramKey))
}

func (s *security) readFiles(ca, cert, key string) error {
	if ca != "" {
		pem, err := os.ReadFile(ca)
		if err != nil {
			return fmt.Errorf("read %s: %w", paramCA, err)
		}
		if s.roots = x509.NewCertPool(); !s.roots.AppendCertsFromPEM(pem) {
			return fmt.Errorf("read %s: %q holds no certificate in PEM form", paramCA, ca)
		}
	}
	if cert != "" {
		pair, err := tls.LoadX509KeyPair(cert, key)
		if err != nil {
			return fmt.Errorf("read %s %q and %s %q: %w", paramCert, cert, paramKey, key, err)
		}
		s.own = []tls.Certificate{pair}
	}
	return nil
}

// config returns the settings for the server at addr, or nil for no TLS.
func (s *security) config(addr string) *tls.Config {
	if s.mode == disabled {
		return nil
	}
	host, _, _ := net.SplitHostPort(addr)
	cfg := &tls.Config{
		ServerName:         cmp.Or(s.serverName, host),
		RootCAs:            s.roots,
		Certificates:       s.own,
		InsecureSkipVerify: s.mode < verifyIdentity,
	}
	if s.mode == verifyCA {
		cfg.VerifyConnection = s.verifyChain
	}
	return cfg
}

// verifyChain checks who signed the server's certificate, and not whom it names.
func (s *security) verifyChain(state tls.ConnectionState) error {
	if len(state.PeerCertificates) == 0 {
		return errors.New("the server sent no certificate")
	}
	opts := x509.VerifyOptions{Roots: s.roots, Intermediates: x509.NewCertPool()}
	for _, cert := range state.PeerCertificates[1:] {
		opts.Intermediates.AddCert(cert)
	}
	_, err := state.PeerCertificates[0].Verify(opts)
	return err
}
