package keystore

import (
	"bytes"
	"cmp"
	"crypto/sha1"
	"crypto/subtle"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf16"

	"herdfs/internal/fields"
)

// A JKS file is the magic, a version, a count of entries, those, and a seal. It is read here
// because the library for it allocates whatever a length claims, and panics on a short key.

// The kinds of entry.
const jksKey, jksCertificate = 1, 2

type jksEntry struct {
	alias string
	isKey bool
	key   []byte // encrypted
	// chain has a key's certificates, or the one that is trusted.
	chain [][]byte
}

// wide returns a password as JKS hashes it.
func wide(password string) (b []byte) {
	for _, unit := range utf16.Encode([]rune(password)) {
		b = binary.BigEndian.AppendUint16(b, unit)
	}
	return b
}

func digest(parts ...[]byte) []byte {
	sum := sha1.Sum(slices.Concat(parts...))
	return sum[:]
}

// loadJKS returns the entries in order of alias. Like Java, it does not check the seal without a
// password: a truststore often has none in the settings.
func loadJKS(store []byte, password string) ([]jksEntry, error) {
	contents := store[:max(0, len(store)-sha1.Size)]
	if password != "" && !bytes.Equal(store[len(contents):], digest(wide(password), []byte("Mighty Aphrodite"), contents)) {
		return nil, errPassword
	}
	f := &jksFile{Cursor: fields.Cursor{Rest: contents}}
	entries := f.entries()
	if f.Short {
		return nil, fmt.Errorf("it cannot be read as JKS: %w", cmp.Or(f.err, errors.New("it is cut short or damaged")))
	}
	slices.SortStableFunc(entries, func(a, b jksEntry) int { return strings.Compare(a.alias, b.alias) })
	return entries, nil
}

// A jksFile is being read. After its first error it yields zeros.
type jksFile struct {
	fields.Cursor
	version uint32
	// err is why it is Short, unless it simply ran out.
	err error
}

func (f *jksFile) entries() (entries []jksEntry) {
	f.Take(uint32(len(jksMagic)))
	if f.version = f.Number(4); f.version != 1 && f.version != 2 {
		f.fail(fmt.Errorf("its version, %d, is unknown", f.version))
	}
	for n := f.Number(4); n > 0 && !f.Short; n-- {
		entries = append(entries, f.entry())
	}
	if len(f.Rest) > 0 {
		f.fail(errors.New("bytes follow its last entry"))
	}
	return entries
}

func (f *jksFile) entry() jksEntry {
	kind, certificates := f.Number(4), uint32(1)
	e := jksEntry{alias: string(f.Counted(2)), isKey: kind == jksKey}
	f.Take(8) // when it was made
	if e.isKey {
		e.key, certificates = f.Counted(4), f.Number(4)
	} else if kind != jksCertificate {
		f.fail(fmt.Errorf("an entry is of the unknown kind %d", kind))
	}
	for ; certificates > 0 && !f.Short; certificates-- {
		if f.version > 1 {
			f.Counted(2) // the type, which is X.509
		}
		e.chain = append(e.chain, f.Counted(4))
	}
	return e
}

// fail ends the reading, unless it has ended already.
func (f *jksFile) fail(err error) {
	if !f.Short {
		f.Cursor, f.err = fields.Cursor{Short: true}, err
	}
}

// keyProtector is the only way in which JKS encrypts a key.
var keyProtector = asn1.ObjectIdentifier{1, 3, 6, 1, 4, 1, 42, 2, 17, 1, 1}

// decrypt returns the key in PKCS #8. It is stored between a salt and a checksum, under a stream
// of digests, each of the password and the one before.
func (e jksEntry) decrypt(password string) ([]byte, error) {
	var stored struct {
		Algorithm pkix.AlgorithmIdentifier
		Data      []byte
	}
	if _, err := asn1.Unmarshal(e.key, &stored); err != nil || !stored.Algorithm.Algorithm.Equal(keyProtector) || len(stored.Data) < 2*sha1.Size {
		return nil, fmt.Errorf("its key %q is damaged", e.alias)
	}
	secret, end := wide(password), len(stored.Data)-sha1.Size
	pad, key := stored.Data[:sha1.Size], bytes.Clone(stored.Data[sha1.Size:end])
	for part := range slices.Chunk(key, sha1.Size) {
		pad = digest(secret, pad)
		subtle.XORBytes(part, part, pad)
	}
	if !bytes.Equal(digest(secret, key), stored.Data[end:]) {
		return nil, fmt.Errorf("the password of its key %q is wrong", e.alias)
	}
	return key, nil
}

// jksIdentity takes the first key, by alias, if there are several.
func jksIdentity(store []byte, password, keyPassword string) (tls.Certificate, error) {
	entries, err := loadJKS(store, password)
	if err != nil {
		return tls.Certificate{}, err
	}
	first := slices.IndexFunc(entries, func(e jksEntry) bool { return e.isKey })
	if first < 0 {
		return tls.Certificate{}, errors.New("it holds no private key")
	}
	entry := entries[first]
	encoded, err := entry.decrypt(cmp.Or(keyPassword, password))
	if err != nil {
		return tls.Certificate{}, err
	}
	key, err := x509.ParsePKCS8PrivateKey(encoded)
	if err != nil {
		return tls.Certificate{}, fmt.Errorf("its key %q is not RSA, ECDSA or Ed25519: %w", entry.alias, err)
	}
	return chainOf(key, parseAll(entry.chain))
}

func jksTrusted(store []byte, password string) ([]*x509.Certificate, error) {
	entries, err := loadJKS(store, password)
	var trusted [][]byte
	for _, e := range entries {
		if len(e.chain) > 0 {
			trusted = append(trusted, e.chain[0])
		}
	}
	return parseAll(trusted), err
}

// parseAll passes over what Go cannot read, as a copy of a JDK's cacerts may hold.
func parseAll(encoded [][]byte) (certificates []*x509.Certificate) {
	for _, e := range encoded {
		if certificate, err := x509.ParseCertificate(e); err == nil {
			certificates = append(certificates, certificate)
		}
	}
	return certificates
}
