package hostlists

import (
	"errors"
	"net"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
)

const maxNameLength = 253 // of DNS

var (
	hostName = regexp.MustCompile(`^[\w-]+(\.[\w-]+)*\.?$`)
	// numeric matches a slip in an address, or a port that has lost its colon.
	numeric = regexp.MustCompile(`^[\d.]+$`)

	errHost = errors.New("want a host name or an IP address")
	errPort = errors.New("want a port from 0 to 65535")
)

// parseEndpoint reads a host, or host:port. The port is 0 if there is none.
func parseEndpoint(s string) (host string, port int64, err error) {
	if _, literal := parseAddr(s); literal || !strings.Contains(s, ":") {
		return s, 0, checkHost(s)
	}
	host, digits, err := net.SplitHostPort(s)
	if err != nil || strings.Contains(s, "/") {
		return "", 0, errors.New("want a host, or host:port")
	}
	if port, err = parsePort(digits); err != nil {
		return "", 0, err
	}
	return host, port, checkHost(host)
}

func parsePort(s string) (int64, error) {
	port, err := strconv.ParseUint(s, 10, 16)
	if err != nil {
		return 0, errPort
	}
	return int64(port), nil
}

// checkHost refuses what could never resolve, and so would silently match nothing.
func checkHost(s string) error {
	if _, literal := parseAddr(s); !literal && (len(s) > maxNameLength || !hostName.MatchString(s) || numeric.MatchString(s)) {
		return errHost
	}
	return nil
}

// parseAddr reads an IP address, which may be in brackets.
func parseAddr(s string) (netip.Addr, bool) {
	if strings.HasPrefix(s, "[") && strings.HasSuffix(s, "]") {
		s = s[1 : len(s)-1]
	}
	addr, err := netip.ParseAddr(s)
	return addr, err == nil
}
