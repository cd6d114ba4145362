package main

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"herdfs/internal/admin"
	"herdfs/internal/clitest"
)

func TestAdminUndelete(t *testing.T) {
	dev := clitest.Start(t, herdfs(t, "dev", "--dir", t.TempDir(), "--rpc-addr", "127.0.0.1:0", "--datanodes", "1",
		"-Dherdfs.undelete.retention=2d", "-Dherdfs.undelete.headroom=0"))
	addr := dev.Ready()
	undelete := func(args ...string) []string {
		return slices.Concat([]string{"admin", "undelete"}, args, []string{"--fs", addr})
	}
	fs := func(args ...string) string {
		t.Helper()
		return succeeds(t, herdfs(t, slices.Concat([]string{"fs", args[0], "-Dfs.defaultFS=hdfs://" + addr}, args[1:])...))
	}
	list := func(want string, args ...string) (list admin.KeptList) {
		t.Helper()
		must(t, json.Unmarshal([]byte(succeeds(t, herdfs(t, undelete(append([]string{"list", "--json"}, args...)...)...))), &list))
		var paths []string
		for _, entry := range list.Entries {
			paths = append(paths, entry.Path)
		}
		if got := strings.Join(paths, " "); got != want {
			t.Fatalf("list %v gives %q, want %q", args, got, want)
		}
		return list
	}
	refused := func(fragment string, args ...string) string {
		t.Helper()
		result := clitest.Run(t, herdfs(t, undelete(args...)...))
		if result.Code == 0 || !strings.Contains(result.Stderr, fragment) {
			t.Errorf("%v gives %+v, want a failure with %q", args, result, fragment)
		}
		return result.Stdout
	}

	fs("mkdir", "/d")
	for _, text := range []string{"first", "second"} {
		put(t, addr, "/d/f", text)
		fs("rm", "-skipTrash", "/d/f")
	}
	put(t, addr, "/d/\x1bodd", "odd")
	put(t, addr, "/data", "other")
	fs("rm", "-skipTrash", "/d/\x1bodd", "/data")
	fs("rm", "-skipTrash", "-r", "/d")

	page := list("/d/f /d/f", "/d/", "--limit", "2")
	first := page.Entries[0]
	if first.Type != "file" || first.User == "" || first.ExpiresAt.Sub(first.DeletedAt) != 48*time.Hour {
		t.Errorf("the first entry is %+v", first)
	}
	list("/d/\x1bodd /d", "/d", "--after", page.Next)
	list("/d", "/d/deep/inside", "--since", "1h", "--user", first.User)
	list("", "--older-than", "1d")
	list("", "--user", "nobody-of-this-name")
	wantOutput(t, succeeds(t, herdfs(t, undelete("list", "--limit", "3")...)), "ID TYPE NAMES SIZE HOW BY AT EXPIRES PATH", `/d/\x1bodd`, "--after")

	refused("deleted more than once", "restore", "/d/f")
	refused("nothing of the kind is kept as /none", "restore", "/none")
	refused("Parent directory doesn't exist: /d", "restore", fmt.Sprint(first.ID))
	refused("want an absolute path, or an id", "purge", "data")
	refused("want an absolute path, or an id", "purge", "--all", "")
	refused("want 1s or more", "purge", "--all", "/", "--older-than", "7")
	refused("want a name", "purge", "--all", "/", "--user", "")
	refused("--to is empty", "restore", "/data", "--to", "")
	refused("not where a list left off", "list", "--after", "7")

	put(t, addr, "/data", "newer")
	wantOutput(t, refused("1 of 4 refused", "restore", "--all", "/"), "/d (id", "is restored.", "was refused: /data already exists")
	wantOutput(t, succeeds(t, herdfs(t, undelete("restore", fmt.Sprint(first.ID), "--to", "/d/g")...)), "is restored to /d/g")
	if got := fs("cat", "/d/f", "/d/g", "/d/\x1bodd", "/data"); got != "secondfirstoddnewer" {
		t.Errorf("the files hold %q", got)
	}
	wantOutput(t, succeeds(t, herdfs(t, undelete("purge", "--all", "/data")...)), "is purged, for good.")
	list("")
	stopsCleanly(t, dev, syscall.SIGTERM)
}
