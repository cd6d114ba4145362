package devcluster

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"net"
	"slices"
	"strconv"
	"sync"

	"herdfs/internal/config"
	"herdfs/internal/host"
	"herdfs/internal/web"
)

// datanodePorts has the keys that bind and advertise each of a datanode's ports, in the order
// of [Options.DatanodePort].
var datanodePorts = [...]struct{ bind, advertise string }{
	{"dfs.datanode.address", config.KeyAdvertisedTransferPort},
	{"dfs.datanode.ipc.address", config.KeyAdvertisedIPCPort},
	{web.KeyDatanodeHTTP, config.KeyAdvertisedHTTPPort},
	{web.KeyDatanodeHTTPS, config.KeyAdvertisedHTTPSPort},
}

// advertisingKeys are among those that a cluster sets itself.
var advertisingKeys = []string{
	config.KeyAdvertisedRPC, config.KeyAdvertisedHTTP, config.KeyAdvertisedHTTPS, config.KeyAdvertisedIP,
	config.KeyAdvertisedTransferPort, config.KeyAdvertisedIPCPort, config.KeyAdvertisedHTTPPort, config.KeyAdvertisedHTTPSPort,
	config.KeyServiceBindPort,
}

// A mapping is how the cluster's ports look from outside. The zero value is as they are.
type mapping struct {
	host  string
	shift int
}

// planAddresses needs the namenodes' addresses to be settled.
func (p *plan) planAddresses(r *config.Reader, opts Options) (err error) {
	if opts.DatanodePort != 0 {
		if p.datanodeAddrs, err = consecutiveAddrs(hostOf(p.rpcAddrs[0]), strconv.Itoa(opts.DatanodePort), p.datanodes*len(datanodePorts)); err != nil {
			return fmt.Errorf("datanode port %d: %w", opts.DatanodePort, err)
		}
	}
	if opts.AdvertisedAddr == "" {
		return nil
	}
	if err := p.planMapping(opts.AdvertisedAddr, web.ReadPolicy(r)); err != nil {
		return fmt.Errorf("advertised address %q: %w", opts.AdvertisedAddr, err)
	}
	if public := p.outside.host; net.ParseIP(public) != nil {
		p.settings[config.KeyAdvertisedIP] = public
	} else {
		p.settings[keyHostname], p.client["dfs.client.use.datanode.hostname"] = public, "true"
	}
	return nil
}

func (p *plan) planMapping(advertised string, policy web.Policy) error {
	a, err := config.ParseAdvertised(advertised)
	if p.outside.host = hostOf(a.Of(reachable(p.rpcAddrs[0]))); err != nil || a.Port == 0 || int(a.Port) == portOf(p.rpcAddrs[0]) {
		return err
	}
	bound := slices.Concat(p.rpcAddrs, p.datanodeAddrs)
	for _, addrs := range p.http {
		if policy.Plain {
			bound = append(bound, addrs.plain)
		}
		if policy.Secure {
			bound = append(bound, addrs.secure)
		}
	}
	p.outside.shift = int(a.Port) - portOf(p.rpcAddrs[0])
	for _, addr := range bound {
		public := portOf(addr) + p.outside.shift
		switch {
		case portOf(addr) == 0 || p.datanodeAddrs == nil:
			return errors.New("its port moves every other, so the RPC, HTTP and datanode ports must all be fixed")
		case public < 1 || public > math.MaxUint16:
			return fmt.Errorf("it would move %s to the port %d", addr, public)
		case slices.ContainsFunc(bound, func(other string) bool { return portOf(other) == public }):
			return fmt.Errorf("it would move %s to the port %d, which the cluster uses too", addr, public)
		}
	}
	return nil
}

func hostOf(addr string) string {
	name, _, _ := net.SplitHostPort(addr)
	return name
}

func portOf(addr string) int {
	_, text, _ := net.SplitHostPort(addr)
	port, _ := strconv.Atoi(text)
	return port
}

// advertise returns a setting's value for a port that is to be bound at addr.
func (m mapping) advertise(addr string) string {
	if m.shift != 0 && portOf(addr) != 0 {
		return net.JoinHostPort(m.host, strconv.Itoa(portOf(addr)+m.shift))
	}
	if ip := net.ParseIP(m.host); ip != nil && ip.To4() == nil {
		return "[" + m.host + "]"
	}
	return m.host
}

// outward returns where clients find a port that is bound at addr, or "" if that is.
func (m mapping) outward(addr string) string {
	return config.Advertised{Host: m.host, Port: uint16(portOf(addr) + m.shift)}.Of(addr)
}

// A switchboard lets the cluster's servers find each other at their advertised addresses, which
// they may not be able to reach.
type switchboard struct {
	mapping
	inward sync.Map // from an address that is handed out to the one that it leads to
}

func (s *switchboard) listen(ctx context.Context, addr string) (net.Listener, error) {
	l, err := host.Host{}.OrReal().Listen(ctx, addr)
	if err == nil {
		inside := reachable(l.Addr().String())
		outside := s.outward(inside)
		s.inward.Store(outside, inside)
		// A datanode that advertises a name is also listed at the IP address that it calls from.
		s.inward.Store(config.Advertised{Host: hostOf(inside)}.Of(outside), inside)
	}
	return l, err
}

func (s *switchboard) leadsTo(addr string) string {
	if inside, known := s.inward.Load(addr); known {
		return inside.(string)
	}
	return addr
}

func (s *switchboard) dial(ctx context.Context, addr string) (net.Conn, error) {
	return host.Host{}.OrReal().Dial(ctx, s.leadsTo(addr))
}

func (p *plan) advertiseNamenode(i int, settings map[string]string) {
	maps.Copy(settings, map[string]string{
		config.KeyAdvertisedRPC:   p.outside.advertise(p.rpcAddrs[i]),
		config.KeyAdvertisedHTTP:  p.outside.advertise(p.http[i].plain),
		config.KeyAdvertisedHTTPS: p.outside.advertise(p.http[i].secure),
	})
}

func (p *plan) placeDatanode(i int, settings map[string]string) {
	if p.datanodeAddrs == nil {
		return
	}
	for j, keys := range datanodePorts {
		addr := p.datanodeAddrs[i*len(datanodePorts)+j]
		settings[keys.bind], settings[keys.advertise] = addr, strconv.Itoa(portOf(p.outside.outward(addr)))
	}
}

// writeClientConf gives clients the advertised addresses.
func (c *Cluster) writeClientConf(p *plan) error {
	var rpc []string
	var http []httpAddrs
	for i, addr := range c.addrs {
		rpc = append(rpc, p.outside.outward(addr))
		http = append(http, httpAddrs{p.outside.outward(c.http[i].plain), p.outside.outward(c.http[i].secure)})
	}
	maps.Copy(p.client, httpClientSettings(http))
	return p.writeClientConf(rpc)
}
