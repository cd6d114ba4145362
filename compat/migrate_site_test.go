//go:build compat

package compat_test

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"herdfs/hadooprpc"
	"herdfs/internal/clitest"
	"herdfs/internal/config"
	"herdfs/internal/hadooptest"
	"herdfs/internal/hdfspb"
)

// A migrationSite is the machines of a cluster that has Apache's usual HA set-up: two namenodes,
// a journal node and three datanodes. Its XML files never change, whichever software reads them.
// The test stands in for ZKFC.
type migrationSite struct {
	t        *testing.T
	service  config.Nameservice
	settings map[string]string
	confDir  string // for clients
	// namenodeDirs have each namenode's configuration, and Apache's name directory.
	namenodeDirs []string
	datanodes    []*mixedNode
	// stops end the namenodes that run.
	stops []func()
}

// newMigrationSite starts only the journal node.
func newMigrationSite(t *testing.T, settings map[string]string) *migrationSite {
	s := &migrationSite{
		t: t, service: config.Nameservice{ID: "warehouse", Addrs: []string{freeAddr(t), freeAddr(t)}},
		confDir: t.TempDir(), namenodeDirs: []string{t.TempDir(), t.TempDir()},
	}
	journal, err := hadooptest.StartJournalnode(t.Context(), hadooptest.Options{Dir: t.TempDir()})
	must(t, err)
	stopWithTest(t, journal)

	s.settings = s.service.ClientSettings(config.ConfiguredFailover)
	for i := range s.service.Addrs {
		for _, key := range []string{"dfs.namenode.servicerpc-address", "dfs.namenode.lifeline.rpc-address", "dfs.namenode.http-address"} {
			s.settings[s.service.Key(key, i)] = freeAddr(t)
		}
	}
	maps.Copy(s.settings, map[string]string{
		"dfs.namenode.shared.edits.dir":     "qjournal://" + journal.Addr + "/" + s.service.ID,
		"dfs.ha.automatic-failover.enabled": "true",
		"dfs.ha.fencing.methods":            "shell(true)",
		"ha.zookeeper.quorum":               freeAddr(t),
		"dfs.ha.standby.checkpoints":        "false",

		"dfs.block.access.token.enable":            "true",
		"dfs.namenode.delegation.token.always-use": "true",
		"dfs.namenode.acls.enabled":                "true",
		"dfs.namenode.accesstime.precision":        "0", // or else looking would change what is seen
		"dfs.namenode.redundancy.considerLoad":     "false",
		"dfs.namenode.redundancy.interval.seconds": "1",
		"dfs.heartbeat.interval":                   "1",
		"dfs.blocksize":                            fmt.Sprint(blockSize),
		"dfs.replication":                          "2",

		// A client outlasts a change of namenodes, and finds the new ones promptly.
		"dfs.client.failover.max.attempts":     "1000",
		"dfs.client.retry.max.attempts":        "1000",
		"dfs.client.failover.sleep.max.millis": "300",
	})
	maps.Copy(s.settings, settings)
	must(t, config.WriteFile(filepath.Join(s.confDir, config.CoreSite), s.settings))
	return s
}

func (s *migrationSite) nameDir(i int) string { return filepath.Join(s.namenodeDirs[i], "name") }

func (s *migrationSite) namenodeConf(i int) string { return filepath.Join(s.namenodeDirs[i], "conf") }

func (s *migrationSite) startApacheNamenode(i int) {
	s.t.Helper()
	settings := maps.Clone(s.settings)
	settings["dfs.ha.namenode.id"] = namenodeID(i)
	daemon, err := hadooptest.StartNamenode(s.t.Context(), hadooptest.Options{Dir: s.namenodeDirs[i], Addr: s.service.Addrs[i], Settings: settings, Symlinks: true})
	must(s.t, err)
	stopWithTest(s.t, daemon)
	s.stops = append(s.stops, daemon.Stop)
}

// activate makes the first of Apache's namenodes active, as ZKFC would.
func (s *migrationSite) activate() {
	s.t.Helper()
	client, err := hadooprpc.Dial(s.t.Context(), s.service.Addrs[0], hadooprpc.ClientOptions{User: config.UserName(), Protocol: hdfspb.HAServiceProtocol})
	must(s.t, err)
	defer client.Close()
	req := &hdfspb.TransitionToActiveRequest{ReqInfo: &hdfspb.HAStateChangeRequestInfo{ReqSource: hdfspb.HARequestSource_REQUEST_BY_ZKFC.Enum()}}
	must(s.t, client.Call(s.t.Context(), "transitionToActive", req, new(hdfspb.TransitionToActiveResponse)))
}

// startApache formats the cluster and starts all of it.
func (s *migrationSite) startApache() {
	s.t.Helper()
	s.startApacheNamenode(0)
	must(s.t, os.CopyFS(filepath.Join(s.nameDir(1), "current"), os.DirFS(filepath.Join(s.nameDir(0), "current"))))
	s.startApacheNamenode(1)
	s.activate()
	for range 3 {
		s.datanodes = append(s.datanodes, startMixedNode(s.t, true, s.settings))
	}
	awaitDatanodes(s.t, len(s.datanodes), s.service.Addrs[0])
}

// startHerdFS starts a namenode in the place of each of Apache's, or of the first on an embedded store.
func (s *migrationSite) startHerdFS(store string) {
	s.t.Helper()
	var servers []*clitest.Server
	for i := range s.namenodeDirs {
		if i == 0 || strings.HasPrefix(store, "mysql://") {
			servers = append(servers, clitest.Start(s.t, herdfs(s.t, "namenode", "--conf", s.namenodeConf(i), "--store", store,
				"-D", keyGrace+"=1", "-D", "herdfs.namenode.drain.time=0",
				"-D", "dfs.namenode.safemode.extension=30000"))) // Hadoop's default, which the files override
		}
	}
	for _, server := range servers {
		server.Ready()
		s.stops = append(s.stops, func() {
			if code := server.Stop(os.Interrupt); code != 0 {
				s.t.Errorf("herdfs namenode ended with %d", code)
			}
		})
	}
}

// stopNamenodes stops the standby first.
func (s *migrationSite) stopNamenodes() {
	for _, stop := range slices.Backward(s.stops) {
		stop()
	}
	s.stops = nil
}

// replicas returns the names of the finalized replicas on each datanode.
func (s *migrationSite) replicas() (names []string) {
	s.t.Helper()
	for i, node := range s.datanodes {
		must(s.t, filepath.WalkDir(filepath.Join(node.dir, "data"), func(path string, entry fs.DirEntry, err error) error {
			if errors.Is(err, fs.ErrNotExist) {
				return nil // A datanode deleted it during the walk.
			}
			if err == nil && strings.Contains(path, "/finalized/") && strings.HasPrefix(entry.Name(), "blk_") && !strings.HasSuffix(path, ".meta") {
				names = append(names, fmt.Sprintf("%s on %d", entry.Name(), i))
			}
			return err
		}))
	}
	return names
}
