package namenode

import (
	"archive/zip"
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"herdfs/ndbschema"
)

var keepStoredCluster = flag.Bool("keep-stored-cluster", false, "have TestWriteAStoredCluster write to testdata/formats")

// TestWriteAStoredCluster keeps its work only if it is told to. It still runs, so that it works
// when the next version needs it.
func TestWriteAStoredCluster(t *testing.T) {
	out := t.TempDir()
	if *keepStoredCluster {
		out = formatDir(ndbschema.Version)
		if _, err := os.Stat(out); err == nil {
			t.Fatalf("%s exists. Remove it only if its version has never been released", out)
		}
	}
	m := manifest{StoppedAt: time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC), Settings: map[string]string{
		"hadoop.user.group.static.mapping.overrides": storedAdmin + "=supergroup;owner1=staff;owner2=staff",
		"dfs.block.access.token.enable":              "true",
		"dfs.namenode.delegation.token.always-use":   "true",
		"dfs.namenode.accesstime.precision":          "0",
		"dfs.namenode.fs-limits.min-block-size":      "0",
		"dfs.namenode.redundancy.interval.seconds":   "100ms",
		"dfs.heartbeat.interval":                     "100ms",
		"dfs.namenode.stale.datanode.interval":       "8m",
		"dfs.datanode.hostname":                      "localhost",
		"herdfs.smallfiles.enabled":                  "true",
		"herdfs.store.reserve":                       "0",
		"herdfs.undelete.retention":                  "30d",
		"herdfs.undelete.headroom":                   "0",
	}}
	dir, hosts := t.TempDir(), newHostFile(t)
	hosts.write(t, "127.0.0.1")
	start := func(t *testing.T, format bool) *exhibit {
		c := clusterOf(t, m, openStoreIn(t, dir, ndbschema.Layouts()))
		if c.opts.Settings["dfs.hosts"] = string(hosts); format {
			must(t, Format(t.Context(), c.opts))
		}
		t.Cleanup(func() { m.StoppedAt = c.opts.Now().Add(time.Second).UTC().Truncate(time.Second) })
		return c.exhibit(dir)
	}
	// A restart between the halves leaves some rows in Pebble's tables, and some in its log.
	written := t.Run("closed files", func(t *testing.T) { start(t, true).fill() }) &&
		t.Run("the rest", func(t *testing.T) {
			addStray(t, filepath.Join(dir, storedVolumes[0]))
			e := start(t, false)
			e.finish(&m)
			var backup bytes.Buffer
			must(t, Backup(t.Context(), e.opts, &backup))
			must(t, os.WriteFile(filepath.Join(dir, backupFile), backup.Bytes(), 0o600))
			// No server may see the others or the writer go.
			must(t, e.namenode.Close())
		})
	if !written {
		return
	}
	archive := zipOf(t, dir)
	m.Tables = describeStore(t, openStoreIn(t, dir, ndbschema.Layouts()), ndbschema.Version)
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", "\t")
	must(t, encoder.Encode(m))
	must(t, os.MkdirAll(out, 0o755))
	must(t, os.WriteFile(filepath.Join(out, archiveFile), archive, 0o644))
	must(t, os.WriteFile(filepath.Join(out, manifestFile), text.Bytes(), 0o644))
	if len(archive) > 300<<10 {
		t.Errorf("the archive has %d bytes", len(archive))
	}
}

// storedContent packs well, and yet no two of its lines are alike.
func storedContent(path string, size int) (content []byte) {
	for len(content) < size {
		content = fmt.Appendf(content, "%-250s%d\n", path, len(content))
	}
	return content[:size]
}

func (e *exhibit) do(lines string) {
	e.t.Helper()
	for line := range strings.Lines(strings.TrimSpace(lines)) {
		if got := e.ask(strings.TrimSpace(line)); got != "ok" && got != "true" {
			e.t.Fatalf("%s: %s", line, got)
		}
	}
}

func (e *exhibit) fill() {
	e.session.Run("chown / owner=" + storedAdmin)
	e.do(`
		mkdirs /files/été
		mkdirs /shared mode=1770
		mkdirs /gone/tree
		mkdirs /cold
		setquota /files names=100 space=100000000
		setquota /files type=SSD space=50000000
		modifyacl /shared user:owner2:rwx default:user:owner2:r-x default:group:staff:rwx`)
	for path, size := range map[string]int{
		"/files/empty": 0, "/files/in-memory": 700, "/files/on-disk": 20000, "/files/blocks": 150000, "/files/été/一": 1, "/files/scarce": 70000,
		"/shared/inherited": 30, "/gone/tree/small": 5000, "/gone/tree/large": 70000, "/cold/blocks": 70000,
	} {
		must(e.t, e.files.WriteFile(path, storedContent(path, size), 0o640))
	}
	e.do(`
		chown /files/blocks owner=owner1 group=staff
		chown /shared owner=owner2
		settimes /files/blocks mtime=1000000 atime=2000000
		modifyacl /files/on-disk user:owner1:rw-
		setxattr /files/blocks user.colour blue
		setxattr /files/blocks trusted.bytes "\x00\xff'"
		setxattr /shared user.bare
		symlink /files/relative blocks
		symlink /absolute /files/été
		setrep /files/scarce replication=3
		setpolicy /cold COLD`)
}

// finish leaves work of every kind in hand, and fills in the manifest.
func (e *exhibit) finish(m *manifest) {
	see := func(questions ...string) (seen []string) {
		for _, question := range questions {
			seen = append(seen, question+" -> "+e.ask(question))
		}
		return seen
	}
	walk := func(root string) (seen []string) {
		must(e.t, e.files.Walk(root, func(path string, info fs.FileInfo, err error) error {
			must(e.t, err)
			commands := "lstat identity"
			switch {
			case info.IsDir():
				commands += " acl xattrs policy ls usage summary"
			case info.Mode().IsRegular() && path != "/open":
				commands += " acl xattrs policy sha256"
			}
			for command := range strings.FieldsSeq(commands) {
				seen = append(seen, see(command+" "+path)...)
			}
			return nil
		}))
		return seen
	}
	kept := walk("/gone/tree")
	e.do("delete /gone/tree recursive=true")

	flushed := storedContent("/open", 70000)
	writer, err := e.files.Create("/open")
	must(e.t, err)
	_, err = writer.Write(flushed)
	must(e.t, err)
	must(e.t, writer.Sync())
	e.do("ask renewLease client_name:'" + e.files.Name() + "'")

	token, _ := e.lineOf("owner1").issue("owner2")
	m.Token, err = proto.Marshal(token)
	must(e.t, err)
	eventually(e.t, "the background work", func() bool {
		return !strings.Contains(e.ask("kept / sizes=true"), ":0/") && len(rows(e.cluster, ndbschema.Repairs)) > 0 && len(rows(e.cluster, ndbschema.QuarantinedReplicas)) > 0
	})
	m.Seen = slices.Concat(walk("/"), see("openfiles /", "kept / sizes=true"),
		[]string{"restore /gone/tree -> ok"}, kept,
		[]string{"reclaim /open -> ok", fmt.Sprintf("sha256 /open -> %x", sha256.Sum256(flushed))})
}

// addStray copies a replica under an id that no file has.
func addStray(t *testing.T, volume string) {
	metas, err := filepath.Glob(filepath.Join(volume, "current", "BP-*", "current", "finalized", "*", "*", "*.meta"))
	must(t, err)
	dir, name := filepath.Split(metas[0])
	var id, stamp int64
	_, err = fmt.Sscanf(name, "blk_%d_%d.meta", &id, &stamp)
	must(t, err)
	for _, suffix := range []string{"", fmt.Sprintf("_%d.meta", stamp)} {
		content, err := os.ReadFile(fmt.Sprint(dir, "blk_", id, suffix))
		must(t, err)
		must(t, os.WriteFile(fmt.Sprint(dir, "blk_", id|0xff, suffix), content, 0o600))
	}
}

// zipOf leaves out the volumes' locks, which name the machine.
func zipOf(t *testing.T, dir string) []byte {
	for _, volume := range storedVolumes {
		must(t, os.RemoveAll(filepath.Join(dir, volume, "in_use.lock")))
	}
	var archive bytes.Buffer
	w := zip.NewWriter(&archive)
	must(t, w.AddFS(os.DirFS(dir)))
	must(t, w.Close())
	return archive.Bytes()
}
