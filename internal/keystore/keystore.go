// Package keystore reads the files in which Java keeps keys and certificates, JKS and PKCS #12,
// and PEM too. It tells them apart by their contents, as Java does whatever type it is told.
package keystore

import (
	"bytes"
	"crypto"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"

	"software.sslmate.com/src/go-pkcs12"
)

var (
	pemMark    = []byte("-----BEGIN ")
	jksMagic   = []byte{0xfe, 0xed, 0xfe, 0xed}
	jceksMagic = []byte{0xce, 0xce, 0xce, 0xce}

	errJCEKS = errors.New("HerdFS reads JKS, PKCS #12 and PEM, and this is JCEKS; convert it with keytool -importkeystore -deststoretype pkcs12")
)

// Identity returns the private key in a store, with its chain. Only in JKS can the key have a
// password of its own; an empty one is the store's.
func Identity(store []byte, password, keyPassword string) (tls.Certificate, error) {
	switch {
	case bytes.HasPrefix(store, jceksMagic):
		return tls.Certificate{}, errJCEKS
	case bytes.HasPrefix(store, jksMagic):
		return jksIdentity(store, password, keyPassword)
	case bytes.Contains(store, pemMark):
		return tls.X509KeyPair(store, store)
	}
	key, first, others, err := pkcs12.DecodeChain(store, password)
	if err != nil {
		return tls.Certificate{}, explainPKCS12(err)
	}
	return chainOf(key, append([]*x509.Certificate{first}, others...))
}

// chainOf returns a key with its own certificate and that one's issuers, in order.
func chainOf(key crypto.PrivateKey, certificates []*x509.Certificate) (tls.Certificate, error) {
	signer, ok := key.(crypto.Signer)
	if !ok {
		return tls.Certificate{}, errors.New("its key is not RSA, ECDSA or Ed25519")
	}
	public, _ := signer.Public().(interface{ Equal(crypto.PublicKey) bool })
	next := slices.IndexFunc(certificates, func(c *x509.Certificate) bool { return public != nil && public.Equal(c.PublicKey) })
	if next < 0 {
		return tls.Certificate{}, errors.New("it holds no certificate for its key")
	}
	own := tls.Certificate{PrivateKey: key, Leaf: certificates[next]}
	for next >= 0 {
		last := certificates[next]
		own.Certificate = append(own.Certificate, last.Raw)
		certificates = slices.DeleteFunc(certificates, last.Equal)
		next = slices.IndexFunc(certificates, func(c *x509.Certificate) bool { return bytes.Equal(c.RawSubject, last.RawIssuer) })
	}
	return own, nil
}

// Trusted returns the certificates in a store. As in Java, that of a private key counts.
func Trusted(store []byte, password string) (*x509.CertPool, error) {
	pool := x509.NewCertPool()
	var certificates []*x509.Certificate
	var err error
	switch {
	case bytes.HasPrefix(store, jceksMagic):
		err = errJCEKS
	case bytes.HasPrefix(store, jksMagic):
		certificates, err = jksTrusted(store, password)
	case bytes.Contains(store, pemMark):
		if pool.AppendCertsFromPEM(store) {
			return pool, nil
		}
	default:
		certificates, err = pkcs12Trusted(store, password)
	}
	if err != nil {
		return nil, err
	}
	if len(certificates) == 0 {
		return nil, errors.New("it holds no certificate")
	}
	for _, certificate := range certificates {
		pool.AddCert(certificate)
	}
	return pool, nil
}

func pkcs12Trusted(store []byte, password string) ([]*x509.Certificate, error) {
	certificates, err := pkcs12.DecodeTrustStore(store, password)
	if err == nil {
		return certificates, nil
	}
	if _, first, others, chainErr := pkcs12.DecodeChain(store, password); chainErr == nil {
		return append(others, first), nil
	}
	return nil, explainPKCS12(err)
}

var errPassword = errors.New("its password is wrong, or it is damaged")

func explainPKCS12(err error) error {
	if errors.Is(err, pkcs12.ErrIncorrectPassword) {
		return errPassword
	}
	return fmt.Errorf("it is not JKS or PEM, and cannot be read as PKCS #12: %w", err)
}
