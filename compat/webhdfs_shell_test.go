//go:build compat

package compat_test

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"herdfs/internal/config"
)

// TestWebhdfsShell has Hadoop's shell use webhdfs:// on a nameservice of two namenodes, with a datanode of
// each kind. What it reads so must be what it reads by RPC, before and after a namenode is killed.
func TestWebhdfsShell(t *testing.T) {
	spec := clusterSpec{datanodes: 2, settings: map[string]string{
		"dfs.datanode.hostname": "localhost", "dfs.datanode.http.address": "127.0.0.1:0", "dfs.ls.limit": "3",
	}}
	for i := range 2 {
		spec.settings["dfs.namenode.http-address."+config.DefaultNameservice+"."+namenodeID(i)] = freeAddr(t)
	}
	c := spec.startMixed(t, 2, (*mixedCluster).startProcesses)
	startMixedNode(t, false, c.settings)
	startMixedNode(t, true, c.settings)
	awaitDatanodes(t, 2, c.namenodeAddrs...)

	local := t.TempDir()
	files := map[string][]byte{"empty": nil, "big": randomBytes("big", 3*blockSize+5)}
	for _, name := range []string{"100%", "%41", "a+b", "a b", "k=v", "a;b", "a&b", "größe 日本語 🐘"} {
		files[name] = randomBytes(name, 700)
	}
	must(t, os.Mkdir(filepath.Join(local, "tree"), 0o755))
	for name, content := range files {
		must(t, os.WriteFile(filepath.Join(local, "tree", name), content, 0o644))
	}
	run := func(t *testing.T, dir string) {
		web, rpc := "webhdfs://"+config.DefaultNameservice+dir, "hdfs://"+config.DefaultNameservice+dir
		changes := []string{
			"-mkdir -p @/a/b", "-put tree @", "-get @/tree " + dir[1:], "-cp @/tree/big @/tree/k=v @/a", "-mv @/a/k=v @/a/b/moved",
			"-appendToFile tree/big @/a/b/moved", "-truncate -w 1048580 @/a/big", "-touchz @/a/touched", "-touch -m -t 20200102:030405 @/a/touched",
			"-chmod -R 750 @/a", "-chown alice:staff @/a/big", "-setrep 1 @/a/big", "-setfacl -m user:bob:r-x,default:group:ops:rwx @/a",
			"-setfattr -n user.origin -v 0x00ff @/a", "-put tree/a+b @/gone", "-rm @/gone",
		}
		reads := []string{
			"-ls -R @", "-cat @/a/b/moved @/a/big", "-tail @/tree/big", "-checksum @/tree/*", "-du @", "-count -q @/a", "-getfacl -R @/a",
			"-getfattr -d -e hex @/a", "-stat %F:%a:%u:%g:%r:%b:%o:%Y @/a/touched @/a/big", "-find @ -name m*",
		}
		var commands [][]string
		add := func(root string, lines []string) {
			for _, line := range lines {
				commands = append(commands, strings.Fields(strings.ReplaceAll(line, "@", root)))
			}
		}
		add(web, changes)
		add(web, reads)
		add(rpc, reads)
		add(web, []string{"-cat @/gone"})
		results := c.runInOneJVM(t, local, commands)

		last := len(results) - 1
		for i, r := range results[:last] {
			if r.Code != 0 {
				t.Fatalf("%v: exit code %d\n%s", commands[i], r.Code, r.Stderr)
			}
		}
		if r := results[last]; r.Code != 1 || !strings.Contains(r.Stderr, "No such file") {
			t.Errorf("a file that was removed: exit code %d, %s", r.Code, r.Stderr)
		}
		for i, line := range reads {
			got, want := results[len(changes)+i].Stdout, results[len(changes)+len(reads)+i].Stdout
			if got = strings.ReplaceAll(got, web, rpc); got != want || got == "" {
				t.Errorf("%s: by WebHDFS\n%.2000s\nby RPC\n%.2000s", line, got, want)
			}
		}
		if got, want := results[len(changes)+1].Stdout, fmt.Sprintf("%s%s%s", files["k=v"], files["big"], files["big"][:1048580]); got != want {
			t.Errorf("the files that were appended to and cut have %d bytes that differ from the %d wanted", len(got), len(want))
		}
		for name, want := range files {
			if got, err := os.ReadFile(filepath.Join(local, dir, name)); err != nil || !bytes.Equal(got, want) {
				t.Errorf("%q came back as %d other bytes: %v", name, len(got), err)
			}
		}
	}
	t.Run("both namenodes", func(t *testing.T) { run(t, "/before") })
	c.lose(0)
	t.Run("the first is dead", func(t *testing.T) { run(t, "/after") })
}
