// Package mysqlurl parses the URL of a MySQL store.
package mysqlurl

import (
	"cmp"
	"errors"
	"net"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/go-sql-driver/mysql"
)

const defaultPort = "3306"

var (
	// parts splits a URL around its hosts, because package url takes only one.
	parts        = regexp.MustCompile(`(?s)^((?i:mysql)://(?:[^/?#]*@)?)([^/?#]*)(.*)$`)
	databaseName = regexp.MustCompile(`^[A-Za-z0-9_-]{1,63}$`)
)

// A URL says where a database is, and how to log in.
type URL struct {
	// Addrs has the host:port of each server, and at least one.
	Addrs []string
	// Zones has the zone of each server, or is nil if the URL gives none.
	Zones []string
	// Database holds only letters, digits, underscores and hyphens.
	Database string

	user, password string
	security       security
	// What stood before the hosts, and before and after the database's name.
	start, head, tail string
}

// Parse parses mysql://user:password@host:port,host:port/database?parameters, and
// reads the files that the parameters name.
//
// Its errors quote nothing from the URL but those files' names: a password with
// an unescaped delimiter in it spills into the other parts.
func Parse(raw string) (*URL, error) {
	match := parts.FindStringSubmatch(raw)
	if match == nil {
		return nil, bad("it is malformed")
	}
	start, hosts, rest := match[1], match[2], match[3]
	parsed, err := url.Parse(start + "host" + rest)
	switch {
	case err != nil:
		return nil, bad("it is malformed")
	case parsed.User.Username() == "":
		return nil, bad("it names no user")
	case strings.Contains(rest, "#"):
		return nil, bad("it takes nothing after #")
	}
	u := &URL{Database: strings.TrimPrefix(parsed.Path, "/"), user: parsed.User.Username(), start: start, head: start + hosts + "/"}
	u.password, _ = parsed.User.Password()
	if u.Addrs, err = parseHosts(hosts); err != nil {
		return nil, err
	}
	if !databaseName.MatchString(u.Database) {
		return nil, bad("the database's name must be 1 to 63 letters, digits, underscores or hyphens")
	}
	if parsed.RawQuery != "" {
		u.tail = "?" + parsed.RawQuery
	}
	values, err := parseParams(parsed.RawQuery)
	if err != nil {
		return nil, err
	}
	if u.Zones, err = parseZones(values, len(u.Addrs)); err != nil {
		return nil, err
	}
	if u.security, err = parseSecurity(values); err != nil {
		return nil, err
	}
	return u, nil
}

func parseHosts(hosts string) (addrs []string, err error) {
	for host := range strings.SplitSeq(hosts, ",") {
		u, err := url.Parse("mysql://" + host)
		if err != nil || strings.Contains(u.Hostname(), ":") && host[0] != '[' {
			return nil, bad("a host is malformed")
		}
		port, err := strconv.ParseUint(cmp.Or(u.Port(), defaultPort), 10, 16)
		addr := net.JoinHostPort(u.Hostname(), strconv.FormatUint(port, 10))
		switch {
		case u.Hostname() == "":
			return nil, bad("a host's name is missing")
		case err != nil || port == 0:
			return nil, bad("a port must be from 1 to 65535")
		case slices.Contains(addrs, addr):
			return nil, bad("it names a host twice")
		}
		addrs = append(addrs, addr)
	}
	return addrs, nil
}

// WithDatabase returns the text of the URL, password and all, for another
// database.
func (u *URL) WithDatabase(name string) string { return u.head + name + u.tail }

// WithAddrs returns the same for other servers, which take the places of its own.
func (u *URL) WithAddrs(addrs []string) string {
	return u.start + strings.Join(addrs, ",") + "/" + u.Database + u.tail
}

// Config returns the driver's settings for logging in at addr. They select no
// database.
func (u *URL) Config(addr string) *mysql.Config {
	cfg := mysql.NewConfig()
	cfg.User, cfg.Passwd, cfg.Net, cfg.Addr = u.user, u.password, "tcp", addr
	cfg.TLS, cfg.AllowFallbackToPlaintext = u.security.config(addr), u.security.mode == preferred
	return cfg
}

func bad(cause string) error {
	return errors.New("bad MySQL URL: " + cause +
		" (the form is mysql://user:password@host:port,host:port/database, with punctuation in the password percent-encoded)")
}
