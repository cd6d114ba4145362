package main

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"herdfs/internal/clitest"
	"herdfs/internal/fsck"
)

func TestFsck(t *testing.T) {
	const blockSize = 1 << 20
	dir := t.TempDir()
	dev := clitest.Start(t, herdfs(t, "dev", "--dir", dir, "--rpc-addr", "127.0.0.1:0", "--datanodes", "1",
		"-Ddfs.blocksize=1m", "-Ddfs.heartbeat.interval=100ms", "-Ddfs.block.access.token.enable=true"))
	addr := dev.Ready()
	runAs := func(user string, args ...string) clitest.Result {
		cmd := herdfs(t, slices.Concat([]string{"fsck", "--fs", addr}, args)...)
		cmd.Env = append(cmd.Env, envUser+"="+user)
		return clitest.Run(t, cmd)
	}
	check := func(code int, args ...string) string {
		t.Helper()
		r := runAs("", args...)
		if r.Code != code {
			t.Fatalf("fsck %q gives %+v, want the exit code %d", args, r, code)
		}
		return r.Stdout
	}
	report := func(code int, args ...string) (report fsck.Report) {
		t.Helper()
		must(t, json.Unmarshal([]byte(check(code, append(args, "--json")...)), &report))
		return report
	}
	fs := func(args ...string) string {
		t.Helper()
		return succeeds(t, herdfs(t, slices.Concat([]string{"fs", args[0], "-Dfs.defaultFS=hdfs://" + addr}, args[1:])...))
	}

	fs("mkdir", "/d")
	fs("chmod", "700", "/d")
	first, last := strings.Repeat("a", blockSize), strings.Repeat("c", 100)
	local := filepath.Join(t.TempDir(), "big")
	must(t, os.WriteFile(local, []byte(first+strings.Repeat("b", blockSize)+last), 0o600))
	fs("put", "-Ddfs.blocksize=1m", local, "/d/big")
	put(t, addr, "/d/tiny", "tiny")

	text := check(0, "/d/../d/", "-files", "--blocks", "-replicaDetails", "-includeSnapshots")
	wantOutput(t, text, "/d/big 2097252 bytes", "DatanodeInfoWithStorage[", "[IN DATABASE]")
	if !strings.HasSuffix(text, "path '/d' is HEALTHY\n") {
		t.Errorf("the report ends wrongly:\n%s", text)
	}
	if s := report(0).Summary; s.Files != 2 || s.DatabaseBlocks != 1 || s.Tables == nil || s.Tables.Rows == 0 {
		t.Errorf("the root's summary is %+v", s)
	}
	if report(0, "--tables=false").Summary.Tables != nil || report(0, "/d", "--tables").Summary.Tables == nil {
		t.Error("--tables is not obeyed")
	}
	if r := runAs("bob", "/d"); r.Code != exitUnchecked || !strings.Contains(r.Stderr, "Permission denied: user=bob") {
		t.Errorf("a stranger gets %+v", r)
	}
	if r := runAs("bob", "none"); r.Code != exitUnchecked || !strings.HasSuffix(r.Stdout, "Path '/user/bob/none' does not exist\n") {
		t.Errorf("a relative path that does not exist gives %+v", r)
	}

	blocks := report(0, "hdfs://"+addr+"/d/big", "--files").Entries[0].Blocks
	sound, lost := fmt.Sprint("blk_", blocks[0].ID), fmt.Sprint("blk_", blocks[1].ID)
	wantOutput(t, check(0, "-blockId", sound, lost), "Block belongs to: /d/big")
	check(exitUnchecked, "--block-id", "seven,"+sound)
	must(t, filepath.WalkDir(dir, func(path string, _ os.DirEntry, _ error) error {
		if filepath.Base(path) != lost {
			return nil
		}
		return os.WriteFile(path, make([]byte, blockSize), 0o600)
	}))
	if clitest.Run(t, herdfs(t, "fs", "cat", "hdfs://"+addr+"/d/big")).Code == 0 {
		t.Fatal("a corrupt file can be read")
	}
	clitest.Eventually(t, func() error {
		if r := runAs("", "-list-corruptfileblocks"); r.Code != 1 || !strings.Contains(r.Stdout, lost) {
			return fmt.Errorf("the list of lost blocks is %+v", r)
		}
		return nil
	})
	check(1, "-blockId", lost, sound)

	if e := report(1, "/d", "-move", "-delete").Entries; len(e) != 1 || e[0].SalvagedTo != "/lost+found/d/big" || !e[0].Deleted {
		t.Fatalf("giving the file up comes to %+v", e)
	}
	if got := fs("cat", "/lost+found/d/big/*"); got != first+last {
		t.Errorf("the remains have %d bytes, want the %d of the first and last blocks", len(got), len(first+last))
	}
	check(0)
	stopsCleanly(t, dev, syscall.SIGTERM)
}

func TestFsckRefusesABadCommandLine(t *testing.T) {
	addr, _ := hangUpServer(t)
	for want, args := range map[string][]string{
		"the path is empty":      {"", "-delete"},
		"want one path":          {"/a", "/b"},
		"unknown flag: --remove": {"--remove"},
		"names no block":         {"-blockId", "-files"},
		"and not both":           {"--block-id", "blk_1", "-list-corruptfileblocks"},
		"only look blocks up":    {"-list-corruptfileblocks", "-delete"},
		"scheme s3a":             {"s3a://bucket/a"},
		"--fs is empty":          {"--fs", ""},
	} {
		r := clitest.Run(t, herdfs(t, append([]string{"fsck", "--fs", addr}, args...)...))
		if r.Code != exitUnchecked || r.Stdout != "" || !strings.Contains(r.Stderr, want) {
			t.Errorf("fsck %q gives %+v, want the exit code %d and %q", args, r, exitUnchecked, want)
		}
	}
	wantOutput(t, succeeds(t, herdfs(t, "fsck", "-help")), "--replica-details")
}
