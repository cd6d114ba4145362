package main

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"herdfs/internal/admin"
	"herdfs/internal/clitest"
	"herdfs/internal/config"
	"herdfs/ndbschema"
)

func decoded[T any](t *testing.T, printed string) (result T) {
	t.Helper()
	must(t, json.Unmarshal([]byte(printed), &result))
	return result
}

func TestAdminOfACluster(t *testing.T) {
	conf, logs := t.TempDir(), t.TempDir()
	configure := func(settings map[string]string) {
		must(t, config.WriteFile(filepath.Join(conf, config.CoreSite), settings))
	}
	configure(nil)
	addr := clitest.Start(t, herdfs(t, "dev", "--dir", t.TempDir(), "--conf", conf, "--rpc-addr", "127.0.0.1:0", "--namenodes", "2", "--datanodes", "1",
		"-Dhadoop.log.dir="+logs, onDatanodes)).Ready()
	command := func(line string) *exec.Cmd {
		return herdfs(t, append([]string{"admin", "--fs", addr}, strings.Fields(line)...)...)
	}
	run := func(t *testing.T, line string) string { t.Helper(); return succeeds(t, command(line)) }
	put(t, addr, "/f", "four")

	t.Run("report", func(t *testing.T) {
		var node admin.ReportedNode
		clitest.Eventually(t, func() error {
			if node = decoded[admin.Report](t, run(t, "report --json")).Datanodes[0]; *node.Blocks != 1 {
				return fmt.Errorf("the datanode has %d blocks", *node.Blocks)
			}
			return nil
		})
		wantOutput(t, run(t, "report --state live,decommissioning"), "Safe mode is OFF Capacity: ", node.Datanode.Address, "/default-rack live in-service")
		wantOutput(t, run(t, "report --state dead --json"), `"datanodes": []`)
		wantOutput(t, run(t, "topology"), "/default-rack "+node.Datanode.Address)
		wantOutput(t, run(t, "open-files --json"), "[]")
	})
	t.Run("upgrade", func(t *testing.T) {
		wantOutput(t, run(t, "upgrade finalize"), fmt.Sprintf("The store has schema version %d. No upgrade is pending.", ndbschema.Version), "NAMENODE RELEASE SCHEMA")
		got := decoded[admin.Versions](t, run(t, "upgrade status --json"))
		if got.State != "complete" || len(got.Namenodes) != 2 || got.Namenodes[1].Schema != ndbschema.Version ||
			len(got.Datanodes) != 1 || got.Datanodes[0].Release == "" || got.Datanodes[0].Release != got.Namenodes[0].Release {
			t.Errorf("got %+v", got)
		}
	})
	t.Run("safemode", func(t *testing.T) {
		wantOutput(t, run(t, "safemode enter"), "Safe mode is ON")
		fails(t, command("quota set / --names 9"), "Name node is in safe mode")
		fails(t, command("safemode wait --timeout 200ms"), "200ms have passed")
		wantOutput(t, run(t, "safemode get --json"), `"safeMode": true`)
		wantOutput(t, run(t, "safemode leave"), "Safe mode is OFF")
		wantOutput(t, run(t, "safemode wait"), "Safe mode is OFF")
	})
	t.Run("quota", func(t *testing.T) {
		succeeds(t, herdfs(t, "fs", "mkdir", "hdfs://"+addr+"/d"))
		r := clitest.Run(t, command("quota set /missing /d --names 5 --space 1g"))
		if wantOutput(t, r.Stdout+r.Stderr, "/d names 5 1 /d space 1.0 GiB 0 B", "/missing: Directory does not exist"); r.Code != 1 {
			t.Errorf("exit code %d, want 1", r.Code)
		}
		wantOutput(t, run(t, "quota set /d --type ssd --space 2k"), "/d names 5 1 /d space 1.0 GiB 0 B /d SSD 2.0 KiB")
		wantOutput(t, run(t, "quota set /d --names none"), "/d names - 1 /d space 1.0 GiB")
		if q := decoded[admin.Quotas](t, run(t, "quota clear /d --json"))[0]; q.Space.Limit != nil || len(q.Types) != 0 || q.Names.Used != 1 {
			t.Errorf("the cleared quota is %+v", q)
		}
	})
	t.Run("every namenode", func(t *testing.T) {
		clitest.Eventually(t, func() error {
			if states := run(t, "service-state"); strings.Count(states, "active  healthy") != 2 {
				return fmt.Errorf("want two namenodes in\n%s", states)
			}
			return nil
		})
		configure(map[string]string{"hadoop.user.group.static.mapping.overrides": "ann=staff,ops", "dfs.block.invalidate.limit": "5"})
		wantOutput(t, run(t, "refresh groups"), addr+" refreshed")
		wantOutput(t, run(t, "groups ann"), "ann : staff ops")
		wantOutput(t, run(t, "reconfig --list"), "dfs.block.invalidate.limit")
		wantOutput(t, run(t, "reconfig --namenode "+addr), addr+" dfs.block.invalidate.limit - 5")
		wantOutput(t, run(t, "reconfig"), addr+" no change", "dfs.block.invalidate.limit - 5")
		stranger := command("reconfig")
		stranger.Env = append(stranger.Env, envUser+"=bob")
		wantOutput(t, clitest.Run(t, stranger).Stdout, addr+" failed")

		r := clitest.Run(t, command("refresh service-acl --json"))
		if got := decoded[admin.Refreshes](t, r.Stdout); r.Code != 1 || len(got) != 2 || !strings.Contains(got[1].Error, "not enabled") {
			t.Errorf("exit code %d, and %+v", r.Code, got)
		}
	})
	t.Run("orders", func(t *testing.T) {
		wantOutput(t, run(t, "balancer-bandwidth 3m --json"), `"bytesPerSecond": 3145728`)
		wantOutput(t, run(t, "checkpoint"), "on the store's disk")
		wantOutput(t, run(t, "metasave meta.txt"), addr+" has written meta.txt")
		saved, err := os.ReadFile(filepath.Join(logs, "meta.txt"))
		must(t, err)
		wantOutput(t, string(saved), "1 blocks")
	})
	t.Run("bad input", func(t *testing.T) {
		for line, want := range map[string]string{
			"report --state alive":                        `state "alive": want one of live, dead`,
			"service-state --namenode nn1":                "want host:port",
			"balancer-bandwidth 0":                        "from 1 up",
			"quota set /d":                                "give --names or --space",
			"quota set /d --names 0":                      "from 1 up",
			"quota set /d --space lots":                   "want a size",
			"quota set /d --space 1g --type tape":         "want a storage type",
			"quota set /d --names 1 --space 1 --type ssd": "limits only space",
			"open-files relative":                         "an absolute path is required",
		} {
			fails(t, command(line), want)
		}
	})
}
