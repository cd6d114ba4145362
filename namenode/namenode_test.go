package namenode

import (
	"errors"
	"maps"
	"net"
	"os"
	"strings"
	"testing"

	"github.com/sirupsen/logrus"
	logtest "github.com/sirupsen/logrus/hooks/test"

	"herdfs/dal"
	"herdfs/internal/ndbrules"
	"herdfs/internal/script"
	"herdfs/ndbschema"
)

func onDisk(t *testing.T, settings map[string]string) Options {
	opts := Options{Log: quietLog(), Settings: map[string]string{"herdfs.store": t.TempDir(), "dfs.namenode.rpc-address": "127.0.0.1:0"}}
	maps.Copy(opts.Settings, settings)
	return opts
}

func wantError(t *testing.T, err error, fragments ...string) {
	t.Helper()
	for _, fragment := range fragments {
		if err == nil || !strings.Contains(err.Error(), fragment) {
			t.Errorf("got the error %v, want one with %q", err, fragment)
		}
	}
}

func TestFormatComesFirstAndDestroysNothing(t *testing.T) {
	opts := onDisk(t, nil)
	if _, err := Start(t.Context(), opts); !errors.Is(err, ErrNotFormatted) {
		t.Fatalf("starting first: %v", err)
	}
	if left, err := os.ReadDir(opts.Settings["herdfs.store"]); len(left) > 0 || err != nil {
		t.Errorf("starting first left %v, %v", left, err)
	}
	must(t, Format(t.Context(), opts))
	node, err := Start(t.Context(), opts)
	must(t, err)
	s := script.NewSession(t, node.Addr())
	s.Run("mkdirs /kept")

	_, err = Start(t.Context(), opts)
	wantError(t, err, "in use")
	must(t, node.Close())
	if err := Format(t.Context(), opts); !errors.Is(err, ErrFormatted) {
		t.Fatalf("formatting again: %v", err)
	}

	node, err = Start(t.Context(), opts)
	must(t, err)
	s.Connect(node.Addr())
	s.Run(`ls / -> ["kept"]`)
	must(t, node.Close())
}

func TestLaterSchemaIsRefused(t *testing.T) {
	c := newCluster(t, ndbrules.New(1, ndbrules.Options{}))
	must(t, c.runner.Update(t.Context(), func(tx *dal.Tx) error {
		ndbschema.Versions.Put(tx, &ndbschema.StoredVersion{Key: ndbschema.Only, Version: ndbschema.Version + 1, Oldest: ndbschema.Version + 1})
		return nil
	}))
	_, err := Start(t.Context(), c.opts)
	wantError(t, err, "schema version 2")
	wantError(t, Format(t.Context(), c.opts), "schema version 2")
}

func TestBadSettingsAreNamed(t *testing.T) {
	for key, value := range map[string]string{
		"dfs.blocksize":                                "1048577",
		"dfs.checksum.type":                            "MD5",
		"dfs.replication":                              "600",
		"dfs.namenode.replication.min":                 "2",
		"dfs.namenode.fs-limits.max-component-length":  "0",
		"fs.protected.directories":                     "/user, apps",
		"hadoop.proxyuser.hive.hosts":                  "10.0.0.1 10.0.0.2",
		"hadoop.security.group.mapping":                "com.example.Groups",
		"dfs.namenode.inode.attributes.provider.class": "com.example.Authorizer",
		"hadoop.security.impersonation.provider.class": "com.example.Proxies",
		"hadoop.security.authentication":               "kerberos",
		"hadoop.user.group.static.mapping.overrides":   "a=b=c",
		"herdfs.balancer.auto.interval":                "0",
		"herdfs.balancer.auto.threshold":               "0.1",
		"herdfs.namenode.heartbeat.interval":           "0",
		"herdfs.namenode.heartbeat.timeout":            "900ms",
		"herdfs.namenode.subtree.inline.limit":         "-1",
		"herdfs.smallfiles.limit":                      "2m",
		"herdfs.smallfiles.memory.limit":               "9k",
		"herdfs.smallfiles.disk.budget":                "-1",
		"herdfs.smallfiles.grace":                      "-1s",
		"herdfs.store.batch.size":                      "0",
		"net.topology.node.switch.mapping.impl":        "com.example.Racks",
		"net.topology.script.file.name":                "/no/such/script",
		"net.topology.table.file.name":                 "/no/such/table",
	} {
		wantError(t, Format(t.Context(), onDisk(t, map[string]string{key: value})), key)
	}
}

func TestIgnoredSettingsDrawAWarning(t *testing.T) {
	c, log := newCluster(t, ndbrules.New(1, ndbrules.Options{})), quietLog()
	entries := logtest.NewLocal(log)
	c.opts.Log = log
	c.start(map[string]string{"hadoop.security.auth_to_local": "DEFAULT"})
	if first := entries.AllEntries()[0]; first.Level != logrus.WarnLevel || first.Data["key"] != "hadoop.security.auth_to_local" {
		t.Errorf("the log starts with %q %v", first.Message, first.Data)
	}
}

func TestUnreachableStoreSendsClientsElsewhere(t *testing.T) {
	store := ndbrules.New(1, ndbrules.Options{})
	s := newCluster(t, store).session()
	s.Run("mkdirs /a")
	must(t, store.Close())
	s.Run("stat /a -> StandbyException\n mkdirs /b -> StandbyException")
}

func TestANamenodePublishesAnAddressThatOthersCanUse(t *testing.T) {
	machine, err := os.Hostname()
	must(t, err)
	for _, c := range []struct{ bound, configured, want string }{
		{"10.0.0.1", "nn1.example", "10.0.0.1:8020"},
		{"0.0.0.0", "nn1.example", "nn1.example:8020"},
		{"::", "0.0.0.0", machine + ":8020"},
		{"0.0.0.0", "", machine + ":8020"},
	} {
		if got := withoutWildcard(&net.TCPAddr{IP: net.ParseIP(c.bound), Port: 8020}, c.configured); got != c.want {
			t.Errorf("bound to %s and configured as %q, it publishes %s and not %s", c.bound, c.configured, got, c.want)
		}
	}
}
