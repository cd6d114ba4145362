package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"herdfs/devcluster"
	"herdfs/internal/clitest"
	"herdfs/internal/config"
)

// clientOrder says in which order a client of a printed file tries a nameservice's namenodes.
func clientOrder(t *testing.T, printed, nameservice string) string {
	t.Helper()
	dir := t.TempDir()
	must(t, os.WriteFile(filepath.Join(dir, config.CoreSite), []byte(printed), 0o644))
	conf, err := config.Load(dir, nil)
	must(t, err)
	r := conf.Reader()
	addrs, err := r.ClientNamenodes(nameservice)
	must(t, err)
	if r.RandomOrder(nameservice) {
		addrs = append(addrs, "shuffled")
	}
	return r.Zone() + ": " + strings.Join(addrs, " ")
}

func TestConfigClientTakesZonesFromTheConfiguration(t *testing.T) {
	args := strings.Fields(`config client -Dfs.defaultFS=hdfs://x -Ddfs.nameservices=x,y -Ddfs.ha.namenodes.x=p,q,r -Ddfs.ha.namenodes.y=p,q
		-Ddfs.namenode.rpc-address.x.p=h1:1 -Ddfs.namenode.rpc-address.x.q=h2:1 -Ddfs.namenode.rpc-address.x.r=h3:1
		-Ddfs.namenode.rpc-address.y.p=h4:1 -Ddfs.namenode.rpc-address.y.q=h5:1
		-Dherdfs.zone=elsewhere -Dherdfs.zone.x=b -Dherdfs.zone.x.p=a -Dherdfs.zone.y=a`)
	with := func(more ...string) []string { return append(args[:len(args):len(args)], more...) }
	for _, tc := range []struct{ zone, nameservice, want string }{
		{"a", "x", "a: h1:1 h2:1 h3:1"},
		{"b", "x", "b: h2:1 h3:1 h1:1"},
		{"a", "y", "a: h4:1 h5:1 shuffled"},
		{"b", "y", "b: h4:1 h5:1 shuffled"},
	} {
		if got := clientOrder(t, succeeds(t, herdfs(t, with("--zone", tc.zone)...)), tc.nameservice); got != tc.want {
			t.Errorf("%s from %s: got %q, want %q", tc.nameservice, tc.zone, got, tc.want)
		}
	}
	fails(t, herdfs(t, with("--zone", "A")...), `--zone "A": none of the listed namenodes is in that zone; choose one of a, b`)
	fails(t, herdfs(t, with("--zone", "")...), `--zone "": want a zone's name`)
	fails(t, herdfs(t, with("--zone", "a", "--provider", "hedging")...), "whatever their order")
	fails(t, herdfs(t, with("--zone", "a", "-Dherdfs.zone.x.q=/b")...), `herdfs.zone.x.q: "/b"`)
}

func TestConfigClientAsksForZones(t *testing.T) {
	start := func(zone string) string {
		c, err := devcluster.Start(t.Context(), devcluster.Options{Dir: t.TempDir(), Datanodes: 1, Settings: map[string]string{config.KeyZone: zone}})
		must(t, err)
		t.Cleanup(func() { must(t, c.Close()) })
		return c.Addr()
	}
	zoneless, inA := start(""), start("a")
	down, _ := hangUpServer(t)

	r := clitest.Run(t, herdfs(t, "config", "client", "--zone", "a", "--namenodes", down+","+zoneless+","+inA))
	if r.Code != 0 || strings.Count(r.Stderr, "\n") != 1 || !strings.Contains(r.Stderr, "warning: the zone of "+down+" is unknown") {
		t.Fatalf("got %+v, want one warning", r)
	}
	if got, want := clientOrder(t, r.Stdout, config.DefaultNameservice), "a: "+inA+" "+down+" "+zoneless; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
	fails(t, herdfs(t, "config", "client", "--zone", "a", "--namenodes", zoneless), "no namenode is known to have a zone")
}
