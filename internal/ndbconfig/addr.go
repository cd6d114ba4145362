package ndbconfig

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
)

// An Addr is where a node listens.
type Addr struct {
	// Host is a name or an IP address.
	Host string
	// Port is 0 for the default of the node's role.
	Port uint16
}

const maxHost = 253

var hostName = regexp.MustCompile(`^[A-Za-z0-9_][A-Za-z0-9._-]*$`)

// ParseAddr parses host or host:port. An IPv6 address needs brackets before a port.
func ParseAddr(text string) (Addr, error) {
	host, portText, err := net.SplitHostPort(text)
	if err != nil {
		host, portText, err = net.SplitHostPort(text + ":")
	} else if portText == "" {
		portText = "0"
	}
	if err != nil {
		host = text
	}
	port, err := strconv.ParseUint(portText, 10, 16)
	if portText != "" && (err != nil || port == 0) {
		return Addr{}, fmt.Errorf("the address %q: a port must be from 1 to 65535", text)
	}
	return Addr{Host: host, Port: uint16(port)}, checkHost(host)
}

// String returns the address in the form that [ParseAddr] takes.
func (a Addr) String() string {
	if a.Port == 0 {
		return a.Host
	}
	return net.JoinHostPort(a.Host, strconv.Itoa(int(a.Port)))
}

func (a Addr) orPort(port uint16) Addr { return Addr{Host: a.Host, Port: cmp.Or(a.Port, port)} }

// canonical returns the same value for each way to spell an address.
func (a Addr) canonical() Addr {
	if ip, err := netip.ParseAddr(a.Host); err == nil {
		a.Host = ip.Unmap().String()
	}
	a.Host = strings.TrimSuffix(strings.ToLower(a.Host), ".")
	return a
}

func checkHost(host string) error {
	ip, err := netip.ParseAddr(host)
	if err == nil && ip.Zone() == "" && !ip.IsUnspecified() || err != nil && len(host) <= maxHost && hostName.MatchString(host) {
		return nil
	}
	return fmt.Errorf("the host %q: want the name or IP address by which the other nodes reach it", host)
}

// checkAddrs fails if a host is malformed or in two zones, or two nodes have one address.
func checkAddrs(nodes []Node) error {
	zoneOf, taken := map[string]string{}, map[Addr]bool{}
	for _, n := range nodes {
		if err := checkHost(n.Addr.Host); err != nil {
			return err
		}
		addr := n.Addr.canonical()
		switch zone, known := zoneOf[addr.Host]; {
		case known && zone != n.Zone:
			return fmt.Errorf("the host %s cannot be in both %s and %s", n.Addr.Host, zone, n.Zone)
		case taken[addr] && n.Role != tool:
			return fmt.Errorf("two nodes have the address %s: if they are to share the host, give each a port", n.Addr)
		}
		zoneOf[addr.Host], taken[addr] = n.Zone, true
	}
	return nil
}
