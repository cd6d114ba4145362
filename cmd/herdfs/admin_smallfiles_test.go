package main

import (
	"encoding/json"
	"fmt"
	"strings"
	"syscall"
	"testing"

	"herdfs/internal/admin"
	"herdfs/internal/clitest"
)

func TestAdminSmallFiles(t *testing.T) {
	dev := clitest.Start(t, herdfs(t, "dev", "--dir", t.TempDir(), "--rpc-addr", "127.0.0.1:0", "--datanodes", "1",
		"-Dherdfs.smallfiles.memory.budget=1m", "-Dherdfs.smallfiles.disk.budget=2000"))
	addr := dev.Ready()
	put(t, addr, "/tiny", "tiny")
	put(t, addr, "/small", strings.Repeat("x", 2000))

	var got admin.SmallFiles
	clitest.Eventually(t, func() error {
		must(t, json.Unmarshal([]byte(succeeds(t, herdfs(t, "admin", "smallfiles", "--json", "--fs", addr))), &got))
		if got.Memory.Files+got.Disk.Files != 2 || got.MovesDue > 0 {
			return fmt.Errorf("the store has %+v", got)
		}
		return nil
	})
	if want := (admin.Tier{Limit: 1024, Files: 1, Bytes: 4, Budget: 1 << 20}); got.Memory != want {
		t.Errorf("the memory tier is %+v, want %+v", got.Memory, want)
	}
	wantOutput(t, succeeds(t, herdfs(t, "admin", "smallfiles", "--fs", addr)), "TIER LIMIT FILES BYTES BUDGET STATE",
		"memory 1024 1 4 1048576 open", "disk 65536 1 4096 2000 closed:", "herdfs.smallfiles.disk.budget", "0 moves due now")

	wantOutput(t, succeeds(t, herdfs(t, "admin", "smallfiles", "evict", "--fs", addr)), "memory 1024 0 0 1048576 closed: evicted", "disk 65536 0 0")
	wantOutput(t, succeeds(t, herdfs(t, "admin", "smallfiles", "allow", "--fs", addr)), "memory 1024 0 0 1048576 open")
	taken := clitest.Run(t, herdfs(t, "admin", "smallfiles", "take", "/tiny", "--fs", addr))
	if taken.Code != 0 {
		t.Fatalf("exit code %d\n%s", taken.Code, taken.Stderr)
	}
	wantOutput(t, taken.Stdout, "memory 1024 1 4", "done 1 1 0 /tiny")
	wantOutput(t, taken.Stderr, "no earlier backup has their")
	stopsCleanly(t, dev, syscall.SIGTERM)
}
