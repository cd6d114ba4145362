package devcluster

import (
	"cmp"
	"fmt"
	"net"

	"herdfs/internal/config"
	"herdfs/internal/web"
)

// httpAddrs are a namenode's addresses for HTTP and for HTTPS.
type httpAddrs struct{ plain, secure string }

// planHTTP settles where HTTP is served. As with the other ports, what the files say does not count.
func (p *plan) planHTTP(r *config.Reader, opts Options, host string) error {
	free := net.JoinHostPort(host, "0")
	first := httpAddrs{opts.Settings[web.KeyNamenodeHTTP], opts.Settings[web.KeyNamenodeHTTPS]}
	if web.ReadPolicy(r).Plain {
		first.plain = cmp.Or(opts.HTTPAddr, first.plain)
	} else {
		first.secure = cmp.Or(opts.HTTPAddr, first.secure)
	}
	plain, err := httpSequence(cmp.Or(first.plain, free), len(p.rpcAddrs))
	if err != nil {
		return err
	}
	secure, err := httpSequence(cmp.Or(first.secure, free), len(p.rpcAddrs))
	if err != nil {
		return err
	}
	for i := range plain {
		p.http = append(p.http, httpAddrs{plain[i], secure[i]})
	}
	p.settings[web.KeyDatanodeHTTPS] = free
	p.settings["dfs.namenode.http-bind-host"], p.settings["dfs.namenode.https-bind-host"] = "", ""
	if r.Has(web.KeyPolicy) {
		p.client[web.KeyPolicy] = r.String(web.KeyPolicy, "")
	}
	return nil
}

func httpSequence(first string, n int) ([]string, error) {
	host, port, err := net.SplitHostPort(first)
	if err != nil || host == "" {
		return nil, fmt.Errorf("HTTP address %q: want host:port", first)
	}
	addrs, err := consecutiveAddrs(host, port, n)
	if err != nil {
		return nil, fmt.Errorf("HTTP address %q: %w", first, err)
	}
	return addrs, nil
}

// httpClientSettings returns what tells clients where the namenodes serve HTTP.
func httpClientSettings(namenodes []httpAddrs) map[string]string {
	settings := map[string]string{}
	for i, addrs := range namenodes {
		for key, addr := range map[string]string{web.KeyNamenodeHTTP: addrs.plain, web.KeyNamenodeHTTPS: addrs.secure} {
			if len(namenodes) > 1 {
				key = nameservice(nil).Key(key, i)
			}
			if addr != "" {
				settings[key] = addr
			}
		}
	}
	return settings
}

// HTTPAddr returns the first of [Cluster.HTTPAddrs].
func (c *Cluster) HTTPAddr() string { return c.HTTPAddrs()[0] }

// HTTPAddrs returns the host:port on which each namenode serves HTTP, or HTTPS if
// dfs.http.policy is HTTPS_ONLY.
func (c *Cluster) HTTPAddrs() (addrs []string) {
	for _, a := range c.http {
		addrs = append(addrs, cmp.Or(a.plain, a.secure))
	}
	return addrs
}
