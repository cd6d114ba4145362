package config

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"time"
)

// DefaultNamenodeAddr is where a namenode is when no setting says.
const DefaultNamenodeAddr = "127.0.0.1:" + defaultNamenodePort

const (
	defaultNamenodePort = "8020"

	keyDefaultFS            = "fs.defaultFS"
	keyNameservices         = "dfs.nameservices"
	keyInternalNameservices = "dfs.internal.nameservices"
	keyNameserviceID        = "dfs.nameservice.id"
	keyNamenodeIDs          = "dfs.ha.namenodes"
	keyNamenodeID           = "dfs.ha.namenode.id"
	keyRPCAddr              = "dfs.namenode.rpc-address"
	keyRPCBindHost          = "dfs.namenode.rpc-bind-host"
	keyServiceAddr          = "dfs.namenode.servicerpc-address"
	keyServiceBindHost      = "dfs.namenode.servicerpc-bind-host"
)

// Nameservice is the namenodes of one namespace.
type Nameservice struct {
	ID    string // empty if dfs.nameservices is not set
	Addrs []string
}

// A namenodeID picks one namenode's settings. Either part may be empty.
type namenodeID struct {
	nameservice, namenode string
}

// key returns base with the suffixes of id.
func (id namenodeID) key(base string) string {
	for _, suffix := range []string{id.nameservice, id.namenode} {
		if suffix != "" {
			base += "." + suffix
		}
	}
	return base
}

// Namenodes returns the namenodes that a datanode reports to.
func (r *Reader) Namenodes() []Nameservice {
	var services []Nameservice
	for _, ns := range r.internalNameservices() {
		service := Nameservice{ID: ns}
		for _, id := range r.members(ns) {
			addr := r.namenodeAddr(r.specific(id, keyServiceAddr))
			if addr == "" {
				addr = r.rpcAddr(id)
			}
			service.Addrs = append(service.Addrs, addr)
		}
		services = append(services, service)
	}
	return services
}

// NamenodesForClients is [Reader.Namenodes] with the addresses at which they serve clients,
// wherever those are set.
func (r *Reader) NamenodesForClients() []Nameservice {
	services := r.Namenodes()
	for _, ns := range services {
		for i, id := range r.members(ns.ID) {
			ns.Addrs[i] = cmp.Or(r.namenodeAddr(id.key(keyRPCAddr)), ns.Addrs[i])
		}
	}
	return services
}

// ClientNamenodes returns the addresses that a client tries for the authority
// of an hdfs:// URL, which is a nameservice, a host or host:port. An empty
// authority means that of fs.defaultFS.
func (r *Reader) ClientNamenodes(authority string) ([]string, error) {
	if authority == "" {
		authority = r.DefaultAuthority()
	}
	if !r.IsNameservice(authority) {
		addr, err := parseAddr(authority, defaultNamenodePort)
		if err != nil {
			return nil, cmp.Or(r.err, fmt.Errorf("namenode %q: %w", authority, err))
		}
		return []string{addr}, r.err
	}
	addrs := r.rpcAddrs(authority)
	return addrs, r.err
}

// IsNameservice reports whether the authority of a URL names a nameservice, and not a host.
func (r *Reader) IsNameservice(authority string) bool {
	return slices.Contains(r.Strings(keyNameservices), authority)
}

func (r *Reader) rpcAddrs(nameservice string) (addrs []string) {
	for _, id := range r.members(nameservice) {
		addrs = append(addrs, r.rpcAddr(id))
	}
	return addrs
}

// Addrs returns the addresses that the namenode binds. The service address, for
// datanodes, is empty unless one is set.
func (s Self) Addrs() (rpc, service string) {
	r, id := s.r, s.id
	bind := func(addr, hostKey string) string {
		host := strings.Trim(r.String(r.specific(id, hostKey), ""), "[]")
		if _, port, err := net.SplitHostPort(addr); err == nil && host != "" {
			return net.JoinHostPort(host, port)
		}
		return addr
	}
	service = bind(r.namenodeAddr(r.specific(id, keyServiceAddr)), keyServiceBindHost)
	portKey := s.Key(KeyServiceBindPort)
	if service == "" && r.Has(portKey) {
		r.Fail(portKey, fmt.Errorf("there is no such port unless %s is set", keyServiceAddr))
	}
	return bind(r.rpcAddr(id), keyRPCBindHost), r.AdvertisedPort(portKey).Of(service)
}

// Host returns the host at which clients reach the namenode, if it has an id and so an
// address of its own. Namenodes without ids may share one.
func (s Self) Host() string {
	if s.id.namenode == "" {
		return ""
	}
	return s.RPCHost()
}

// RPCHost returns the host in the namenode's RPC address, whichever it binds.
func (s Self) RPCHost() string {
	host, _, _ := net.SplitHostPort(s.r.rpcAddr(s.id))
	return host
}

// Nameservices returns the names of the cluster's own nameservices, if any are configured.
func (r *Reader) Nameservices() []string {
	return slices.DeleteFunc(r.internalNameservices(), func(ns string) bool { return ns == "" })
}

// internalNameservices returns the nameservices of this cluster, as opposed to
// remote ones listed for clients. A cluster without any has one called "".
func (r *Reader) internalNameservices() []string {
	all, internal := r.Strings(keyNameservices), r.Strings(keyInternalNameservices)
	for _, ns := range internal {
		if !slices.Contains(all, ns) {
			r.Fail(keyInternalNameservices, fmt.Errorf("%q is not in %s", ns, keyNameservices))
		}
	}
	switch {
	case len(internal) > 0:
		return internal
	case len(all) > 0:
		return all
	}
	return []string{""}
}

// members returns the namenodes of a nameservice. There is at least one.
func (r *Reader) members(nameservice string) []namenodeID {
	whole := namenodeID{nameservice: nameservice}
	var ids []namenodeID
	for _, namenode := range r.Strings(whole.key(keyNamenodeIDs)) {
		ids = append(ids, namenodeID{nameservice, namenode})
	}
	if len(ids) == 0 {
		return []namenodeID{whole}
	}
	return ids
}

// specific returns the most specific form of base that is set for id, or base.
func (r *Reader) specific(id namenodeID, base string) string {
	for _, key := range []string{id.key(base), namenodeID{nameservice: id.nameservice}.key(base)} {
		if r.Has(key) {
			return key
		}
	}
	return base
}

func (r *Reader) namenodeAddr(key string) string {
	return read(r, key, "", func(s string) (string, error) { return parseAddr(s, defaultNamenodePort) })
}

// rpcAddr returns the address at which clients reach a namenode. Only a
// cluster's sole namenode can do without a key of its own.
func (r *Reader) rpcAddr(id namenodeID) string {
	if addr := r.namenodeAddr(id.key(keyRPCAddr)); addr != "" {
		return addr
	}
	if id.namenode == "" && len(r.Strings(keyNameservices)) <= 1 {
		if addr := r.namenodeAddr(keyRPCAddr); addr != "" {
			return addr
		}
		if authority := r.DefaultAuthority(); authority != id.nameservice {
			addr, err := parseAddr(authority, defaultNamenodePort)
			if err != nil {
				r.Fail(keyDefaultFS, fmt.Errorf("%q: %w", authority, err))
			}
			return addr
		}
	}
	r.Fail(id.key(keyRPCAddr), fmt.Errorf("not set, though %s or %s lists that namenode", keyNameservices, keyNamenodeIDs))
	return ""
}

// DefaultAuthority returns the nameservice or address in fs.defaultFS. Like
// Hadoop, it takes a value without a scheme for an HDFS address.
func (r *Reader) DefaultAuthority() string {
	return read(r, keyDefaultFS, DefaultNamenodeAddr, func(s string) (string, error) {
		if scheme, rest, isURL := strings.Cut(s, "://"); isURL && strings.EqualFold(scheme, "hdfs") {
			s = rest
		} else if isViewFs(s) {
			return "", errors.New("only Hadoop's clients read ViewFs mount tables; name a nameservice, as in hdfs://NAME")
		} else if strings.Contains(s, ":/") {
			return "", errors.New("want an hdfs:// URL")
		}
		authority, _, _ := strings.Cut(s, "/")
		if _, err := parseAddr(authority, defaultNamenodePort); err != nil {
			return "", err
		}
		return authority, nil
	})
}

// isLocal reports whether the host of addr is this machine.
func isLocal(addr string) bool {
	host, _, err := net.SplitHostPort(addr)
	if err != nil {
		return false
	}
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()
	ips, err := net.DefaultResolver.LookupIP(ctx, "ip", host)
	if err != nil {
		return false
	}
	own, _ := net.InterfaceAddrs() // Without them, loopback still counts.
	return slices.ContainsFunc(ips, func(ip net.IP) bool {
		return ip.IsLoopback() || ip.IsUnspecified() || slices.ContainsFunc(own, func(a net.Addr) bool {
			network, ok := a.(*net.IPNet)
			return ok && network.IP.Equal(ip)
		})
	})
}
