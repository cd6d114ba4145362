package config

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"strconv"
	"strings"
)

// The keys that say where others find a server, if that is not where it listens.
const (
	KeyAdvertisedRPC   = "herdfs.namenode.advertised.rpc-address"
	KeyAdvertisedHTTP  = "herdfs.namenode.advertised.http-address"
	KeyAdvertisedHTTPS = "herdfs.namenode.advertised.https-address"

	KeyAdvertisedIP           = "herdfs.datanode.advertised.ip"
	KeyAdvertisedTransferPort = "herdfs.datanode.advertised.port"
	KeyAdvertisedIPCPort      = "herdfs.datanode.advertised.ipc.port"
	KeyAdvertisedHTTPPort     = "herdfs.datanode.advertised.http.port"
	KeyAdvertisedHTTPSPort    = "herdfs.datanode.advertised.https.port"

	// KeyServiceBindPort is the other way about, since datanodes are told of that port by their own settings.
	KeyServiceBindPort = "herdfs.namenode.servicerpc-bind-port"
)

// An Advertised address is where others find a port. What is left zero is as the port has it.
type Advertised struct {
	Host string
	Port uint16
}

// ParseAdvertised reads host:port, or either part alone.
func ParseAdvertised(s string) (a Advertised, err error) {
	if port, alone := strings.CutPrefix(s, ":"); alone && !strings.Contains(port, ":") {
		a.Port, err = parseOpenPort(port)
		return a, err
	}
	host, port, err := net.SplitHostPort(s)
	if err != nil {
		host, port, err = net.SplitHostPort(s + ":")
	} else if a.Port, err = parseOpenPort(port); err != nil {
		return a, err
	}
	if _, bad := parseAddr(net.JoinHostPort(host, cmp.Or(port, "0")), ""); err != nil || bad != nil {
		return a, errors.New("want host:port, host or :port")
	}
	if a.Host = host; net.ParseIP(host).IsUnspecified() {
		return a, errWildcard
	}
	return a, nil
}

var errWildcard = errors.New("want an address that clients can call, not a wildcard")

func parseOpenPort(s string) (uint16, error) {
	port, err := strconv.ParseUint(s, 10, 16)
	if err != nil || port == 0 {
		return 0, fmt.Errorf("want a port from 1 to %d", math.MaxUint16)
	}
	return uint16(port), nil
}

// ParseAdvertisedIP reads a datanode's IP address.
func ParseAdvertisedIP(s string) (string, error) {
	ip, err := netip.ParseAddr(s)
	switch ip = ip.Unmap(); {
	case err != nil || ip.Zone() != "":
		return "", errors.New("want an IP address; a name goes in dfs.datanode.hostname")
	case ip.IsUnspecified():
		return "", errWildcard
	}
	return ip.String(), nil
}

// IsSet reports whether a has either part.
func (a Advertised) IsSet() bool { return a != Advertised{} }

// Of returns where others find a port that they would otherwise seek at a host:port.
func (a Advertised) Of(addr string) string {
	host, port, err := net.SplitHostPort(addr)
	if err != nil {
		return addr
	}
	if a.Port != 0 {
		port = strconv.Itoa(int(a.Port))
	}
	return net.JoinHostPort(cmp.Or(a.Host, host), port)
}

// Advertised reads an address for [ParseAdvertised].
func (r *Reader) Advertised(key string) Advertised {
	return read(r, key, Advertised{}, ParseAdvertised)
}

// AdvertisedPort reads a port alone.
func (r *Reader) AdvertisedPort(key string) Advertised {
	return Advertised{Port: read(r, key, 0, parseOpenPort)}
}

// AdvertisedIP returns a datanode's, or "".
func (r *Reader) AdvertisedIP() string { return read(r, KeyAdvertisedIP, "", ParseAdvertisedIP) }

// AdvertisedRPC returns where others find the namenode's RPC port. That may not be shared,
// since a namenode that joins evicts any other of its address.
func (s Self) AdvertisedRPC() Advertised {
	key := s.Key(KeyAdvertisedRPC)
	a := s.r.Advertised(key)
	if a.Host == "" || s.id.namenode == "" {
		return a
	}
	own := a.Of(s.r.rpcAddr(s.id))
	for _, id := range s.r.members(s.id.nameservice) {
		// A plain key is taken to be this machine's alone.
		if other := s.r.specific(id, KeyAdvertisedRPC); id != s.id && other != KeyAdvertisedRPC && s.r.advertisedRPC(id) == own {
			s.r.Fail(key, fmt.Errorf("the namenode %s has the same; each needs an address of its own", id.namenode))
		}
	}
	return a
}

// advertisedRPC returns where clients find a namenode. A plain key cannot tell of one among several.
func (r *Reader) advertisedRPC(id namenodeID) string {
	key := r.specific(id, KeyAdvertisedRPC)
	if key == KeyAdvertisedRPC && (id.namenode != "" || len(r.Strings(keyNameservices)) > 1) {
		return r.rpcAddr(id)
	}
	return r.Advertised(key).Of(r.rpcAddr(id))
}
