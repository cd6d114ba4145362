package config_test

import (
	"fmt"
	"strings"
	"testing"
)

func TestAnAdvertisedAddressReplacesWhatItGives(t *testing.T) {
	for value, want := range map[string]string{
		"": "in:1", "out": "out:1", "out:2": "out:2", ":2": "in:2", "[::1]": "[::1]:1", "[::1]:2": "[::1]:2",
		"0.0.0.0": "!wildcard", "[::]:2": "!wildcard", "out:0": "!from 1 to 65535", ":70000": "!from 1 to 65535", "out:": "!from 1 to 65535",
		"::1": "!want host:port", "a,b": "!want host:port", "http://out": "!want", "[]": "!want host:port",
	} {
		t.Run(value, func(t *testing.T) {
			r := reader(t, "k="+value)
			check(t, r, r.Advertised("k").Of("in:1"), want)
		})
	}
	for value, want := range map[string]string{"::ffff:192.0.2.1": "192.0.2.1", "dn": "!dfs.datanode.hostname", "0.0.0.0": "!wildcard"} {
		r := reader(t, "herdfs.datanode.advertised.ip="+value)
		check(t, r, r.AdvertisedIP(), want)
	}
}

func TestAdvertisedNamenodes(t *testing.T) {
	const (
		key = " herdfs.namenode.advertised.rpc-address"
		ha  = "dfs.nameservices=c dfs.ha.namenodes.c=x,y dfs.ha.namenode.id=x dfs.namenode.rpc-address.c.x=x:1 dfs.namenode.rpc-address.c.y=y:1"
	)
	for _, tc := range []struct{ settings, own, clients string }{
		{"dfs.namenode.rpc-address=0.0.0.0:1" + key + "=out", "{out 0}", "[out:1]"},
		{ha + key + ".c.x=out:2" + key + ".c.y=out:3", "{out 2}", "[out:2 out:3]"},
		{ha + key + ".c=:2", "{ 2}", "[x:2 y:2]"},
		{ha + key + "=out:2", "{out 2}", "[x:1 y:1]"},
		{ha + key + ".c=out", "!the namenode y has the same", "!listed twice"},
	} {
		t.Run(tc.settings, func(t *testing.T) {
			r := reader(t, strings.Fields(tc.settings)...)
			check(t, r, fmt.Sprint(r.Namenode().AdvertisedRPC()), tc.own)

			r = reader(t, strings.Fields(tc.settings)...)
			service, err := r.ClientNameservice("")
			if err != nil {
				r.Fail("", err)
			}
			check(t, r, fmt.Sprint(service.Addrs), tc.clients)
		})
	}
}

func TestTheServicePortIsBoundApart(t *testing.T) {
	const port = "herdfs.namenode.servicerpc-bind-port=3"
	r := reader(t, port, "dfs.namenode.servicerpc-address=out:2", "dfs.namenode.servicerpc-bind-host=in")
	_, bound := r.Namenode().Addrs()
	check(t, r, fmt.Sprint(bound, r.Namenodes()), "in:3[{ [out:2]}]")
	r = reader(t, port)
	_, bound = r.Namenode().Addrs()
	check(t, r, bound, "!there is no such port")
}
