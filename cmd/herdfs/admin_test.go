package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"herdfs/internal/admin"
	"herdfs/internal/clitest"
)

func wantOutput(t *testing.T, got string, wants ...string) {
	t.Helper()
	for _, want := range wants {
		if !strings.Contains(strings.Join(strings.Fields(got), " "), want) {
			t.Errorf("no %q in\n%s", want, got)
		}
	}
}

func awaitRemoval(t *testing.T, file string) {
	t.Helper()
	clitest.Eventually(t, func() error {
		if _, err := os.Stat(file); !errors.Is(err, fs.ErrNotExist) {
			return errors.New(file + " is still there")
		}
		return nil
	})
}

// A store that is put back from a backup has lost a file, whose replica is kept until
// an operator says otherwise.
func TestAdminAfterARestore(t *testing.T) {
	dir, backup := t.TempDir(), t.TempDir()
	store := filepath.Join(dir, "store")
	start := func() (*clitest.Server, string) {
		dev := clitest.Start(t, herdfs(t, "dev", "--dir", dir, "--rpc-addr", "127.0.0.1:0", "--datanodes", "1",
			"-Dherdfs.quarantine.hold.floor=1", "-Ddfs.heartbeat.interval=50ms", onDatanodes))
		return dev, dev.Ready()
	}
	dev, addr := start()
	put(t, addr, "/kept", "kept")
	stopsCleanly(t, dev, syscall.SIGTERM)
	must(t, os.CopyFS(backup, os.DirFS(store)))
	dev, addr = start()
	put(t, addr, "/lost", "precious")
	stopsCleanly(t, dev, syscall.SIGTERM)
	must(t, errors.Join(os.RemoveAll(store), os.CopyFS(store, os.DirFS(backup))))
	dev, addr = start()

	// The first namenode of the two is down.
	down, _ := hangUpServer(t)
	conf := t.TempDir()
	must(t, os.WriteFile(filepath.Join(conf, "core-site.xml"), []byte(succeeds(t, herdfs(t, "config", "client", "--namenodes", down+","+addr))), 0o644))
	run := func(args ...string) string {
		return succeeds(t, herdfs(t, append([]string{"admin", "--conf", conf, "-Ddfs.client.failover.random.order.herdfs=false"}, args...)...))
	}
	var holds admin.Holds
	clitest.Eventually(t, func() error {
		if must(t, json.Unmarshal([]byte(run("holds", "list", "--json")), &holds)); len(holds) != 1 {
			return fmt.Errorf("the holds are %+v", holds)
		}
		return nil
	})
	node := holds[0].Datanode
	wantOutput(t, run("holds", "list"), node.Address+" 1 2 8 ", "Releasing a hold lets them be deleted")
	wantOutput(t, run("quarantine", "list"), node.UUID, node.Address+" 1 8 held")
	listing := run("quarantine", "list", node.Address)
	wantOutput(t, listing, " 8 7d0h after the hold is released")
	fails(t, herdfs(t, "admin", "quarantine", "release", node.UUID, "--fs", addr), "is held")

	block := regexp.MustCompile(`blk_\S+`).FindString(listing)
	files, err := filepath.Glob(filepath.Join(dir, "datanode*/volume*/current/BP-*/current/finalized/*/*", block))
	if err != nil || len(files) != 1 {
		t.Fatalf("%s is at %v, %v", block, files, err)
	}
	wantOutput(t, run("holds", "release", node.UUID), "1 replica on "+node.UUID, "will be deleted when the quarantine ends")
	wantOutput(t, run("quarantine", "release", node.UUID, block), "will be deleted now")
	awaitRemoval(t, files[0])
	wantOutput(t, run("quarantine", "list", "--json"), "[]")
	wantOutput(t, succeeds(t, herdfs(t, "fs", "cat", "hdfs://"+addr+"/kept")), "kept")
	wantOutput(t, dev.Log(), "datanode held", "hold released")
}

func TestAdminBadInput(t *testing.T) {
	down, _ := hangUpServer(t)
	for want, args := range map[string][]string{
		`unknown command "relase"`:      {"holds", "relase"},
		"accepts 1 arg(s), received 0":  {"holds", "release", "--fs", down},
		"--fs is empty":                 {"holds", "list", "--fs", ""},
		"no answer from hdfs://" + down: {"holds", "list", "--fs", down},
	} {
		fails(t, herdfs(t, append([]string{"admin"}, args...)...), want)
	}
}
