package web

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"os"

	"herdfs/internal/config"
	"herdfs/internal/keystore"
)

// A store is a file of keys or certificates. Its path is empty if none is set.
type store struct {
	key, path string
	// passwords is a function so that no format prints them.
	passwords func() (ofStore, ofKey string)
}

// readStore takes a prefix such as ssl.server.keystore.
func readStore(r *config.Reader, prefix string) store {
	password, keyPassword := r.Verbatim(prefix+".password", ""), r.Verbatim(prefix+".keypassword", "")
	return store{prefix + ".location", r.String(prefix+".location", ""), func() (string, string) { return password, keyPassword }}
}

func (s store) identity() (tls.Certificate, error) {
	return load(s, keystore.Identity)
}

// trusted returns nil, which means the machine's roots, if there is no store.
func (s store) trusted() (*x509.CertPool, error) {
	if s.path == "" {
		return nil, nil
	}
	return load(s, func(contents []byte, password, _ string) (*x509.CertPool, error) {
		return keystore.Trusted(contents, password)
	})
}

func load[T any](s store, parse func(contents []byte, password, keyPassword string) (T, error)) (value T, _ error) {
	contents, err := os.ReadFile(s.path)
	if err != nil {
		return value, fmt.Errorf("%s: %w", s.key, err)
	}
	password, keyPassword := s.passwords()
	if value, err = parse(contents, password, keyPassword); err != nil {
		return value, fmt.Errorf("%s: %s: %w", s.key, s.path, err)
	}
	return value, nil
}

// stamp changes when the file does.
func (s store) stamp() string {
	info, err := os.Stat(s.path)
	if err != nil {
		return ""
	}
	return fmt.Sprint(info.Size(), info.ModTime())
}
