package config_test

import (
	"fmt"
	"strings"
	"testing"

	"herdfs/internal/config"
)

func TestClientNameservice(t *testing.T) {
	const (
		ha = "dfs.nameservices=a dfs.ha.namenodes.a=x,y dfs.namenode.rpc-address.a.x=h1 dfs.namenode.rpc-address.a.y=h2:9000" +
			" dfs.namenode.servicerpc-address.a.x=h1:8022"
		two = ha + " dfs.nameservices=a,b dfs.namenode.rpc-address.b=h3"
	)
	for _, tc := range []struct{ settings, name, want string }{
		{"", "", "{herdfs [127.0.0.1:8020]}"},
		{"fs.defaultFS=hdfs://h1", "my-cluster.v2", "{my-cluster.v2 [h1:8020]}"},
		{ha, "", "{a [h1:8020 h2:9000]}"},
		{two, "b", "{b [h3:8020]}"},
		{two + " fs.defaultFS=hdfs://b", "", "{b [h3:8020]}"},
		{two + " fs.defaultFS=hdfs://b dfs.internal.nameservices=a", "", "{a [h1:8020 h2:9000]}"},
		{two, "", "!choose one of a, b"},
		{ha, "c", `!"c" is not listed`},
		{ha + " dfs.namenode.rpc-address.a.y=", "", "!rpc-address.a.y: not set"},
		{ha + " dfs.namenode.rpc-address.a.y=h1:8020", "", "!listed twice"},
		{"dfs.namenode.rpc-address=0.0.0.0:8020", "", "!that clients can call"},
		{"dfs.namenode.rpc-address=h1:0", "", "!that clients can call"},
		{"", "my_cluster", "!the form of a host name"},
		{"", "prod-", "!the form of a host name"},
		{"", "prod.1", "!the form of a host name"},
	} {
		n, err := reader(t, strings.Fields(tc.settings)...).ClientNameservice(tc.name)
		if cause, ok := strings.CutPrefix(tc.want, "!"); ok {
			wantError(t, err, cause)
		} else if got := fmt.Sprint(n); got != tc.want || err != nil {
			t.Errorf("%q in %q: got %s, %v; want %s", tc.name, tc.settings, got, err, tc.want)
		}
	}
}

func TestParseProxyProvider(t *testing.T) {
	for name, want := range map[string]config.ProxyProvider{
		"failover": config.ConfiguredFailover, "RequestHedgingProxyProvider": config.RequestHedging,
		"org.apache.hadoop.hdfs.server.namenode.ha.ObserverReadProxyProvider": config.ObserverRead,
	} {
		if got, err := config.ParseProxyProvider(name); got != want || err != nil {
			t.Errorf("%s: got %s, %v", name, got, err)
		}
	}
}
