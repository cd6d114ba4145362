// Package stores opens the store that a user names.
package stores

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/sirupsen/logrus"

	"herdfs/dal"
	"herdfs/dal/embedded"
	"herdfs/dal/mysql"
)

// Options configure [Open]. The zero value is ready to use.
type Options struct {
	Log logrus.FieldLogger
	// Dial connects to a database server. The default is the real network.
	Dial func(ctx context.Context, addr string) (net.Conn, error)
	// Zone is the caller's, whose database servers it prefers.
	Zone string
	// CacheSize is the embedded store's cache in bytes, or 0 for the default.
	CacheSize int64
	// ReadOnly keeps the opening of an embedded store from changing it. Opening a database never does.
	ReadOnly bool
}

// urlStart matches the start of whatever was meant as a URL, even a mistyped
// one, which must not become a directory named after a password.
var urlStart = regexp.MustCompile(`^\s*(?:([A-Za-z][A-Za-z0-9+.:-]*):/+|(?i:(mysql)):)`)

// driverDSN matches the form of the Go driver for MySQL, user:password@tcp(host)/db.
var driverDSN = regexp.MustCompile(`^[^/:]*:.*@(tcp|unix)\(`)

// Open opens the store that spec names: a mysql:// URL, or a directory.
func Open(ctx context.Context, spec string, layouts []*dal.Layout, opts Options) (dal.Store, error) {
	switch scheme, _ := splitScheme(spec); {
	case scheme == "":
		return asStore(embedded.Open(spec, layouts, embedded.Options{Log: opts.Log, CacheSize: opts.CacheSize, ReadOnly: opts.ReadOnly}))
	case strings.EqualFold(scheme, "mysql"):
		return asStore(mysql.Open(ctx, spec, layouts, mysql.Options{Log: opts.Log, Dial: opts.Dial, Zone: opts.Zone}))
	case driverDSN.MatchString(spec):
		return nil, errors.New("a store in the form user:password@tcp(host)/db is not supported: give a directory or a mysql:// URL")
	default:
		return nil, fmt.Errorf("a store with the scheme %q is not supported: give a directory or a mysql:// URL", scheme)
	}
}

// IsDatabase reports whether spec is not a directory.
func IsDatabase(spec string) bool {
	scheme, _ := splitScheme(spec)
	return scheme != ""
}

// LockFile returns the file that a server locks while it has the store open, or "" if spec is not
// a directory.
func LockFile(spec string) string {
	if IsDatabase(spec) {
		return ""
	}
	return filepath.Join(spec, "LOCK") // Pebble's
}

// Absent reports whether spec names a directory that is missing or empty, where
// [Open] would create a store.
func Absent(spec string) bool {
	if IsDatabase(spec) {
		return false
	}
	entries, err := os.ReadDir(spec)
	return errors.Is(err, os.ErrNotExist) || err == nil && len(entries) == 0
}

// asStore keeps a nil pointer from becoming a store that is not nil.
func asStore[S dal.Store](store S, err error) (dal.Store, error) {
	if err != nil {
		return nil, err
	}
	return store, nil
}

// Redact returns spec without its password, or any parameters that might hold
// one. It errs towards hiding too much of a malformed URL.
func Redact(spec string) string {
	const hidden = "xxxxx"
	scheme, rest := splitScheme(spec)
	if scheme == "" {
		return spec
	}
	start := spec[:len(spec)-len(rest)]
	at, query := strings.LastIndexByte(rest, '@'), strings.IndexByte(rest, '?')
	if query >= 0 && query < at { // either may be part of a password
		return start + hidden
	}
	if query >= 0 {
		rest = rest[:query+1] + hidden
	}
	if user, _, ok := strings.Cut(rest[:max(at, 0)], ":"); ok {
		rest = user + ":" + hidden + rest[at:]
	}
	return start + rest
}

// splitScheme returns an empty scheme if spec is a directory.
func splitScheme(spec string) (scheme, rest string) {
	if driverDSN.MatchString(spec) && !urlStart.MatchString(spec) {
		return "tcp", spec
	}
	match := urlStart.FindStringSubmatch(spec)
	if match == nil {
		return "", spec
	}
	scheme, _, _ = strings.Cut(match[1]+match[2], ":")
	return scheme, spec[len(match[0]):]
}
