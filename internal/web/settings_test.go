package web_test

import (
	"context"
	"fmt"
	"net"
	"testing"

	"herdfs/internal/config"
	"herdfs/internal/security"
	"herdfs/internal/web"
	"herdfs/internal/web/webtest"
)

var pair = settings{
	"dfs.nameservices": "ns", "dfs.ha.namenodes.ns": "a,b", "dfs.ha.namenode.id": "b", "fs.defaultFS": "hdfs://ns",
	"dfs.namenode.rpc-address.ns.a": "nna:8020", "dfs.namenode.rpc-address.ns.b": "nnb:8020",
	"dfs.namenode.http-address.ns.a": "weba:1", "dfs.namenode.http-address.ns.b": "0.0.0.0:2",
}

func TestNamenodeAddresses(t *testing.T) {
	for _, c := range []struct {
		settings  settings
		rpc, want string
	}{
		{nil, "127.0.0.1:8020", "{dfs.namenode.http-address 127.0.0.1:9870 { 0} true}"},
		{nil, "[::1]:0", "{dfs.namenode.http-address [::1]:0 { 0} true}"},
		{settings{"dfs.http.address": "nn:1"}, "nn:8020", "{dfs.namenode.http-address nn:1 {nn 0} false}"},
		{with(pair, settings{web.KeyFindPort: "true"}), "nnb:8020", "{dfs.namenode.http-address.ns.b 0.0.0.0:2 { 0} true}"},
		{with(pair, settings{"dfs.ha.namenode.id": "a", "dfs.namenode.http-bind-host.ns": "::"}), "nna:8020", "{dfs.namenode.http-address.ns.a [::]:1 {weba 0} false}"},
	} {
		r := webtest.Reader(t, c.settings)
		wantText(t, fmt.Sprint(web.ReadNamenode(r, security.Settings{}, r.Namenode(), c.rpc).Plain), c.want)
		must(t, r.Err())
	}
}

func TestNamenodeURLs(t *testing.T) {
	sole := settings{"fs.defaultFS": "hdfs://nn:8020", web.KeyNamenodeHTTP: "web:1"}
	for _, c := range []struct {
		settings        settings
		authority, want string
	}{
		{nil, "", "[http://127.0.0.1:9870]"},
		{settings{web.KeyPolicy: "http_and_https"}, "nn", "[https://nn:9871]"},
		{sole, "", "[http://web:1]"},
		{sole, "other:8020", "[http://other:1]"},
		{pair, "", "[http://weba:1 http://nnb:2]"},
		{pair, "nnb:8020", "[http://nnb:2]"},
	} {
		urls, err := web.NamenodeURLs(webtest.Reader(t, c.settings), c.authority)
		must(t, err)
		wantText(t, fmt.Sprint(urls), c.want)
	}
}

func TestAClientsFileHasTheAddresses(t *testing.T) {
	r := webtest.Reader(t, pair)
	file, err := r.ClientSettings("", config.ConfiguredFailover)
	must(t, err)
	web.AddClientAddrs(file, r)
	urls, err := web.NamenodeURLs(webtest.Reader(t, file), "")
	must(t, err)
	wantText(t, fmt.Sprint(urls), "[http://weba:1 http://nnb:2]")
}

func TestBadSettingsAreNamed(t *testing.T) {
	for key, value := range (settings{
		web.KeyPolicy: "TLS", web.KeyDatanodeHTTP: "9864", "dfs.xframe.value": "never", "hadoop.ssl.enabled.protocols": "TLSv1.1",
		"ssl.server.exclude.cipher.list": "(", "ssl.server.include.cipher.list": "RC4.*",
	}) {
		_, err := newRig(t, with(settings{web.KeyPolicy: "HTTPS_ONLY"}, settings{key: value}))
		wantError(t, err, key)
	}
}

func TestABusyPort(t *testing.T) {
	busy, _ := startRig(t, nil).Addrs()
	r, err := newRig(t, settings{web.KeyDatanodeHTTP: busy})
	must(t, err)
	wantError(t, r.Listen(t.Context()), web.KeyDatanodeHTTP)

	r = startRig(t, settings{web.KeyDatanodeHTTP: busy, web.KeyFindPort: "true"})
	r.want("/users", "200")
	wantText(t, r.log(), "a free one is used")
}

func TestAListenerForEveryAddressIsLeftAlone(t *testing.T) {
	only, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	must(t, err)
	r, err := newRig(t, nil, func(o *web.Options) {
		o.Host.Listen = func(context.Context, string) (net.Listener, error) { return only, nil }
	})
	must(t, err)
	must(t, r.Listen(t.Context(), only.Addr()))
	r.Shutdown(t.Context())
	if url := r.URL("h"); url != "" {
		t.Errorf("it serves %s", url)
	}
	must(t, only.Close())
}
