package config

import (
	"net"
	"slices"
)

// NamenodeAddrsAt returns, for each namenode of [Reader.ClientNamenodes], its address under another
// key than the RPC one. Where that is not set or names no host, the host is the RPC address's.
func (r *Reader) NamenodeAddrsAt(authority, base, defaultPort string) ([]string, error) {
	addrs, err := r.ClientNamenodes(authority)
	if err != nil {
		return nil, err
	}
	var known []namenodeID
	for _, nameservice := range r.Strings(keyNameservices) {
		known = append(known, r.members(nameservice)...)
	}
	for i, rpc := range addrs {
		key := base
		if at := slices.IndexFunc(known, func(id namenodeID) bool { return r.namenodeAddr(id.key(keyRPCAddr)) == rpc }); at >= 0 {
			key = r.specific(known[at], base)
		}
		host, port, _ := net.SplitHostPort(r.Addr(key, "0.0.0.0:"+defaultPort))
		// The plain key is about the configuration's own namenode, and this may be another.
		if net.ParseIP(host).IsUnspecified() || key == base && !r.isSoleNamenode(rpc) {
			host, _, _ = net.SplitHostPort(rpc)
		}
		addrs[i] = net.JoinHostPort(host, port)
	}
	return addrs, r.err
}

func (r *Reader) isSoleNamenode(rpc string) bool {
	probe := Reader{conf: r.conf} // whose errors do not count
	return probe.rpcAddr(namenodeID{}) == rpc
}

// AddAddrsAt gives each of f's namenodes its address of [Reader.NamenodeAddrsAt], unless r has no
// such key at all.
func (f ClientFile) AddAddrsAt(r *Reader, base, defaultPort string) {
	if !slices.ContainsFunc(r.Keys(base), r.Has) {
		return
	}
	for _, id := range f.members() {
		if addrs, err := r.NamenodeAddrsAt(f[id.key(keyRPCAddr)], base, defaultPort); err == nil {
			f[id.key(base)] = addrs[0]
		}
	}
}
