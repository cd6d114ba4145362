package mysql

import (
	"cmp"
	"errors"
	"net"
	"net/url"
	"regexp"
	"strconv"
	"strings"
)

const defaultPort = "3306"

var databaseName = regexp.MustCompile(`^[A-Za-z0-9_-]{1,63}$`)

// A location is a parsed store URL.
type location struct {
	user, password string
	addr           string
	database       string
}

// parseURL parses mysql://user:password@host:port/database.
//
// Its errors quote nothing from the URL: a password with an unescaped
// delimiter in it spills into the other parts.
func parseURL(raw string) (location, error) {
	u, err := url.Parse(raw)
	if err != nil || u.Scheme != "mysql" || u.Opaque != "" {
		return location{}, badURL("it is malformed")
	}
	database := strings.TrimPrefix(u.Path, "/")
	port := cmp.Or(u.Port(), defaultPort)
	portNumber, err := strconv.ParseUint(port, 10, 16)
	switch {
	case strings.ContainsAny(raw, "?#"):
		return location{}, badURL("it takes no parameters after ? or #")
	case u.User.Username() == "":
		return location{}, badURL("it names no user")
	case u.Hostname() == "":
		return location{}, badURL("it names no host")
	case err != nil || portNumber == 0:
		return location{}, badURL("the port must be from 1 to 65535")
	case !databaseName.MatchString(database):
		return location{}, badURL("the database's name must be 1 to 63 letters, digits, underscores or hyphens")
	}
	password, _ := u.User.Password()
	return location{
		user:     u.User.Username(),
		password: password,
		addr:     net.JoinHostPort(u.Hostname(), port),
		database: database,
	}, nil
}

func badURL(cause string) error {
	return errors.New("bad MySQL URL: " + cause +
		" (the form is mysql://user:password@host:port/database, with punctuation in the password percent-encoded)")
}
