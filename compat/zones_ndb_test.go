//go:build compat

package compat_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"herdfs/internal/clitest"
	"herdfs/internal/config"
	"herdfs/internal/mysqltest"
	"herdfs/internal/ndbconfig"
	"herdfs/internal/ndbtest"
)

// TestZonesNDB starts NDB from what `herdfs config ndb` prints, and takes zones away
// from it under Hadoop's client.
func TestZonesNDB(t *testing.T) {
	t.Run("two zones", func(t *testing.T) {
		testNDBZones(t, ndbtest.Options{Zones: []string{"a", "b"}, Arbitrator: "c", NodeGroups: 2})
	})
	t.Run("three zones", func(t *testing.T) {
		testNDBZones(t, ndbtest.Options{Zones: []string{"a", "b", "c"}, NodeGroups: 1})
	})
}

func testNDBZones(t *testing.T, opts ndbtest.Options) {
	opts.INI = func(spec ndbconfig.Spec) (string, error) { return succeed(t, herdfs(t, configNDBArgs(spec)...)), nil }
	ndb := ndbtest.ForTest(t, opts)
	wantNDBLayout(t, ndb, opts)

	t.Setenv(mysqltest.EnvStore, ndb.StoreURL("herdfs"))
	var defines []string
	for i := range 3 {
		defines = append(defines, fmt.Sprintf("%s.%s.nn%d=%s", config.KeyZone, config.DefaultNameservice, i+1, opts.Zones[i%len(opts.Zones)]))
	}
	c := startHACluster(t, startDatabase(t), defines...)
	c.startDatanodes()
	w := c.startWorkload(startJVM(t, c.confDir))

	// In the end, what was written while a was away is read without b.
	ndb.Kill("a", ndbconfig.Data)
	awaitDataNodes(t, ndb, "b", len(opts.Zones)*opts.NodeGroups-opts.NodeGroups)
	w.awaitProgress()
	must(t, ndb.Restart(t.Context(), "a"))
	w.awaitProgress()

	ndb.Kill("b")
	awaitDataNodes(t, ndb, "a", len(opts.Zones)*opts.NodeGroups-opts.NodeGroups)
	w.finish()
}

func configNDBArgs(spec ndbconfig.Spec) []string {
	args := []string{"config", "ndb", "--name", spec.Name, "--data-dir", spec.DataDir}
	add := func(flag, zone string, addrs ...ndbconfig.Addr) {
		for _, addr := range addrs {
			args = append(args, flag, zone+"="+addr.String())
		}
	}
	for _, zone := range spec.Zones {
		add("--data", zone.Name, zone.Data...)
		add("--sql", zone.Name, zone.SQL...)
		add("--management", zone.Name, zone.Management)
	}
	if a := spec.Arbitrator; a != nil {
		add("--arbitrator", a.Zone, a.Addr)
	}
	for _, s := range spec.Settings {
		args = append(args, "--set", s.Name+"="+s.Value)
	}
	return args
}

// wantNDBLayout checks what the running data nodes say of themselves.
func wantNDBLayout(t *testing.T, ndb *ndbtest.Cluster, opts ndbtest.Options) {
	t.Helper()
	const query = "SELECT group_id, config_value, arbitrator FROM ndbinfo.membership JOIN ndbinfo.config_values USING (node_id)" +
		" JOIN ndbinfo.config_params ON param_number = config_param WHERE param_name = 'LocationDomainId' AND node_id = ?"
	managers := ndb.Nodes(ndbconfig.Management)
	groups := make([][]string, opts.NodeGroups)
	for _, n := range ndb.Nodes(ndbconfig.Data) {
		var group, domain, arbitrator int
		must(t, ndb.DB(n.Zone).QueryRowContext(t.Context(), query, n.ID).Scan(&group, &domain, &arbitrator))
		groups[group] = append(groups[group], n.Zone)
		if want := slices.Index(opts.Zones, n.Zone) + 1; domain != want {
			t.Errorf("the data node %d in %s has the LocationDomainId %d, want %d", n.ID, n.Zone, domain, want)
		}
		i := slices.IndexFunc(managers, func(m ndbconfig.Node) bool { return m.ID == arbitrator })
		if i < 0 || opts.Arbitrator != "" && managers[i].Zone != opts.Arbitrator {
			t.Errorf("the data node %d takes the node %d for the arbitrator", n.ID, arbitrator)
		}
	}
	for group, zones := range groups {
		if !slices.Equal(zones, opts.Zones) {
			t.Errorf("the node group %d is in the zones %s", group, strings.Join(zones, ", "))
		}
	}
}

// awaitDataNodes waits until a zone's SQL node sees so many data nodes at work.
func awaitDataNodes(t *testing.T, ndb *ndbtest.Cluster, zone string, want int) {
	t.Helper()
	clitest.Eventually(t, func() error {
		var started int
		err := ndb.DB(zone).QueryRowContext(t.Context(), "SELECT COUNT(*) FROM ndbinfo.nodes WHERE status = 'STARTED'").Scan(&started)
		if err == nil && started != want {
			err = fmt.Errorf("%d data nodes are at work, want %d", started, want)
		}
		return err
	})
}
