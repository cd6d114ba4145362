package keystore

import (
	"bytes"
	"cmp"
	"crypto/sha1"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"unicode/utf16"

	jks "github.com/pavlo-v-chernykh/keystore-go/v4"
)

// seal returns what ends a JKS file with the given contents.
func seal(contents []byte, password string) []byte {
	var wide []byte
	for _, unit := range utf16.Encode([]rune(password)) {
		wide = append(wide, byte(unit>>8), byte(unit))
	}
	sum := sha1.Sum(slices.Concat(wide, []byte("Mighty Aphrodite"), contents))
	return sum[:]
}

// loadJKS checks the seal before anything is allocated on the file's word. Like Java, it does not
// check it without a password: a truststore often has none in the settings.
func loadJKS(store []byte, password string) (jks.KeyStore, error) {
	entries := jks.New(jks.WithOrderedAliases())
	contents := store[:max(0, len(store)-sha1.Size)]
	if password != "" && !bytes.Equal(store[len(contents):], seal(contents, password)) {
		return entries, errPassword
	}
	if err := entries.Load(bytes.NewReader(slices.Concat(contents, seal(contents, ""))), nil); err != nil {
		return entries, fmt.Errorf("it cannot be read as JKS: %w", err)
	}
	return entries, nil
}

// jksIdentity takes the first key, by alias, if there are several.
func jksIdentity(store []byte, password, keyPassword string) (tls.Certificate, error) {
	entries, err := loadJKS(store, password)
	if err != nil {
		return tls.Certificate{}, err
	}
	aliases := entries.Aliases()
	first := slices.IndexFunc(aliases, entries.IsPrivateKeyEntry)
	if first < 0 {
		return tls.Certificate{}, errors.New("it holds no private key")
	}
	entry, err := entries.GetPrivateKeyEntry(aliases[first], []byte(cmp.Or(keyPassword, password)))
	if err != nil {
		return tls.Certificate{}, fmt.Errorf("the password of its key %q is wrong", aliases[first])
	}
	key, err := x509.ParsePKCS8PrivateKey(entry.PrivateKey)
	if err != nil {
		return tls.Certificate{}, fmt.Errorf("its key %q is not RSA, ECDSA or Ed25519: %w", aliases[first], err)
	}
	return chainOf(key, parseAll(entry.CertificateChain))
}

func jksTrusted(store []byte, password string) ([]*x509.Certificate, error) {
	entries, err := loadJKS(store, password)
	if err != nil {
		return nil, err
	}
	var trusted []jks.Certificate
	for _, alias := range entries.Aliases() {
		if entry, err := entries.GetTrustedCertificateEntry(alias); err == nil {
			trusted = append(trusted, entry.Certificate)
		} else if chain, _ := entries.GetPrivateKeyEntryCertificateChain(alias); len(chain) > 0 {
			trusted = append(trusted, chain[0])
		}
	}
	return parseAll(trusted), nil
}

// parseAll passes over what Go cannot read, as a copy of a JDK's cacerts may hold.
func parseAll(encoded []jks.Certificate) (certificates []*x509.Certificate) {
	for _, e := range encoded {
		if certificate, err := x509.ParseCertificate(e.Content); err == nil {
			certificates = append(certificates, certificate)
		}
	}
	return certificates
}
