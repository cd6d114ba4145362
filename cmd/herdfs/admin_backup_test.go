package main

import (
	"encoding/json"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"herdfs/internal/backup"
	"herdfs/internal/clitest"
)

func TestAdminBackupAndRestore(t *testing.T) {
	dir, files := t.TempDir(), t.TempDir()
	old, moved := filepath.Join(dir, "store"), filepath.Join(files, "store")
	live, stopped := filepath.Join(files, "live"), filepath.Join(files, "stopped")
	start := func(store string) (*clitest.Server, string) {
		dev := clitest.Start(t, herdfs(t, "dev", "--dir", dir, "--store", store, "--rpc-addr", "127.0.0.1:0", "--datanodes", "1"))
		return dev, dev.Ready()
	}
	dev, addr := start(old)
	put(t, addr, "/file", "precious")
	wantOutput(t, succeeds(t, herdfs(t, "admin", "backup", live, "--fs", addr)), "cluster CID-", "schema version", "sha256")
	fails(t, herdfs(t, "admin", "backup", live, "--fs", addr), "never replaces")
	fails(t, herdfs(t, "admin", "backup", stopped, "--store", old), "in use")
	stranger := herdfs(t, "admin", "backup", stopped, "--fs", addr)
	stranger.Env = append(stranger.Environ(), envUser+"=stranger")
	fails(t, stranger, "Superuser")
	stopsCleanly(t, dev, syscall.SIGTERM)

	succeeds(t, herdfs(t, "admin", "backup", stopped, "--direct", "-D", keyStore+"="+old))
	var summary backup.Summary
	must(t, json.Unmarshal([]byte(succeeds(t, herdfs(t, "admin", "backup", "--verify", stopped, "--json"))), &summary))
	must(t, os.Truncate(stopped, summary.Bytes-1))
	fails(t, herdfs(t, "admin", "backup", "--verify", stopped), "cut short")
	fails(t, herdfs(t, "admin", "restore", stopped, "--store", moved), "cut short")
	fails(t, herdfs(t, "admin", "restore", live, "--store", old), "already formatted")

	wantOutput(t, succeeds(t, herdfs(t, "admin", "restore", live, "--store", moved, "-Dherdfs.log.level=warn")), "restored")
	dev, addr = start(moved)
	clitest.Eventually(t, func() error { return herdfs(t, "fs", "cat", "hdfs://"+addr+"/file").Run() })
	wantOutput(t, succeeds(t, herdfs(t, "fs", "cat", "hdfs://"+addr+"/file")), "precious")
	stopsCleanly(t, dev, syscall.SIGTERM)
}
