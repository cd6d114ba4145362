package config_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"herdfs/internal/config"
)

// Of these namenodes only a's two are on this machine.
const twoNameservices = "dfs.nameservices=a,b dfs.ha.namenodes.a=x,y dfs.namenode.rpc-address.a.x=127.0.0.1:1 " +
	"dfs.namenode.rpc-address.a.y=127.0.0.1:2 dfs.namenode.rpc-address.b=192.0.2.1:3 "

func TestSelf(t *testing.T) {
	const keys = "k=plain k.a=of-a k.a.y=of-y "
	for _, tc := range []struct{ settings, nameservice, namenode string }{
		{keys, " [] plain", " [] plain"},
		{keys + twoNameservices, "a [b] of-a", "!dfs.ha.namenode.id: must be set"},
		{keys + twoNameservices + "dfs.ha.namenode.id=y", "a [b] of-y", "a [b] of-y"},
		{keys + twoNameservices + "dfs.nameservice.id=b", "b [a] plain", "b [a] plain"},
		{keys + twoNameservices + "dfs.internal.nameservices=b", "b [] plain", "b [] plain"},
		{keys + twoNameservices + "dfs.nameservice.id=c", "!choose one of a, b", "!choose one of a, b"},
		{keys + twoNameservices + "dfs.namenode.rpc-address.b=127.0.0.1:3", "!dfs.nameservice.id: must be set", "!dfs.nameservice.id: must be set"},
	} {
		for want, find := range map[*string]func(*config.Reader) config.Self{
			&tc.nameservice: (*config.Reader).Nameservice, &tc.namenode: (*config.Reader).Namenode,
		} {
			r := reader(t, strings.Fields(tc.settings)...)
			self := find(r)
			got := fmt.Sprintf("%s %v %s", self.Name(), self.Siblings(), r.String(self.Key("k"), ""))
			if cause, ok := strings.CutPrefix(*want, "!"); ok {
				wantError(t, r.Err(), cause)
			} else if got != *want || r.Err() != nil {
				t.Errorf("%s: got %q, %v; want %q", tc.settings, got, r.Err(), *want)
			}
		}
	}
}

func TestTheCommandLineOutranksASuffix(t *testing.T) {
	dir := t.TempDir()
	site := `<configuration><property name="dfs.nameservices" value="a"/><property name="k.a" value="file"/></configuration>`
	if err := os.WriteFile(filepath.Join(dir, config.HDFSSite), []byte(site), 0o600); err != nil {
		t.Fatal(err)
	}
	for value, want := range map[string]string{"flag": "k", "": "k.a"} {
		conf, err := config.Load(dir, map[string]string{"k": value})
		if err != nil {
			t.Fatal(err)
		}
		if got := conf.Reader().Nameservice().Key("k"); got != want {
			t.Errorf("with -D k=%s the key is %s, want %s", value, got, want)
		}
	}
}

func TestClientSettingsOfAFederation(t *testing.T) {
	const link = "fs.viewfs.mounttable.all.link./b"
	view := twoNameservices + "herdfs.store.a=secret fs.defaultFS=viewfs://all " + link + "=hdfs://b/data"
	for name, want := range map[string]string{"": "viewfs://all", "b": "hdfs://b"} {
		settings, err := reader(t, strings.Fields(view)...).ClientSettings(name, config.ConfiguredFailover)
		if err != nil || settings["fs.defaultFS"] != want || settings[link] != "hdfs://b/data" || settings["herdfs.store.a"] != "" {
			t.Fatalf("%q: got %v, %v", name, settings, err)
		}
		conf, err := config.Load("", settings)
		if err != nil {
			t.Fatal(err)
		}
		for ns, want := range map[string]string{"a": "[127.0.0.1:1 127.0.0.1:2]", "b": "[192.0.2.1:3]"} {
			if addrs, err := conf.Reader().ClientNamenodes(ns); fmt.Sprint(addrs) != want || settings["dfs.client.failover.proxy.provider."+ns] == "" {
				t.Errorf("%q: a client finds %s at %v, %v", name, ns, addrs, err)
			}
		}
	}
	_, err := reader(t, strings.Fields(view)...).ClientNamenodes("")
	wantError(t, err, "ViewFs")
}
