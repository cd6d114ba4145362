package namenode

import (
	"archive/zip"
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"herdfs/client"
	"herdfs/dal"
	"herdfs/dal/embedded"
	"herdfs/datanode"
	"herdfs/hadooprpc"
	"herdfs/internal/hdfspb"
	"herdfs/internal/script"
	"herdfs/internal/storetest"
	"herdfs/namenode/internal/upgrade/upgradetest"
	"herdfs/ndbschema"
)

// A stored cluster is a manifest, and an archive of a store, its backup and two volumes.
const (
	manifestFile, archiveFile = "manifest.json", "cluster.zip"
	storeDir, backupFile      = "store", "backup"

	// storedAdmin is a superuser, whoever runs the tests.
	storedAdmin = "admin1"
)

var storedVolumes = []string{"datanode1", "datanode2"}

func formatDir(version int64) string {
	return filepath.Join("..", "testdata", "formats", fmt.Sprint("v", version))
}

// A manifest says what a stored cluster holds.
type manifest struct {
	// StoppedAt is where its clock goes on from, so that nothing in it ever expires.
	StoppedAt time.Time         `json:"stoppedAt"`
	Settings  map[string]string `json:"settings"`
	// Tables are as [describeTable] gives them.
	Tables []string `json:"tables"`
	// Token is a delegation token that must be accepted.
	Token []byte `json:"token"`
	// Seen are questions for [exhibit.ask], each with an arrow and its answer.
	Seen []string `json:"seen"`
}

func readManifest(t *testing.T, version int64) (m manifest) {
	text, err := os.ReadFile(filepath.Join(formatDir(version), manifestFile))
	if err != nil {
		t.Fatalf("%v: make stored-cluster writes the current version's", err)
	}
	must(t, json.Unmarshal(text, &m))
	return m
}

func entriesOf(t *testing.T, store dal.Store, table *dal.Layout) []dal.Entry {
	results, err := store.Read(t.Context(), dal.Step{Range: dal.Range{Prefix: table.Prefix(), Limit: math.MaxInt16}})
	must(t, err)
	return results[0].Entries
}

// describeTable gives a table's layout, and the number and a digest of its rows.
func describeTable(t *testing.T, store dal.Store, table *dal.Layout) string {
	var columns []string
	for _, c := range slices.Concat(table.Key, table.Values) {
		columns = append(columns, strings.TrimSuffix(fmt.Sprint(c.Name, ":", c.MaxLen), ":0"))
	}
	entries := entriesOf(t, store, table)
	digest := sha256.Sum256(fmt.Appendf(nil, "%x", entries))
	return fmt.Sprintf("%d %s %v rows=%d digest=%x", table.ID, table.Name, columns, len(entries), digest[:8])
}

// describeStore describes the tables that a version has.
func describeStore(t *testing.T, store dal.Store, version int64) (tables []string) {
	for _, table := range ndbschema.Current().LayoutsAt(version) {
		tables = append(tables, describeTable(t, store, table))
	}
	return slices.Sorted(slices.Values(tables))
}

// unpack returns a copy of a version's stored cluster.
func unpack(t *testing.T, version int64) (dir string) {
	archive, err := zip.OpenReader(filepath.Join(formatDir(version), archiveFile))
	must(t, err)
	dir = t.TempDir()
	must(t, os.CopyFS(dir, archive))
	must(t, archive.Close())
	return dir
}

func openStoreIn(t *testing.T, dir string, layouts []*dal.Layout) dal.Store {
	store, err := embedded.Open(filepath.Join(dir, storeDir), layouts, embedded.Options{CacheSize: 8 << 20, Log: quietLog()})
	must(t, err)
	t.Cleanup(func() { must(t, store.Close()) })
	return store
}

// An exhibit is a stored cluster that is running.
type exhibit struct {
	*cluster
	namenode  *Node
	datanodes []*datanode.Node
	session   *script.Session
	files     *client.Client
	admin     line
}

// clusterOf returns the cluster of a manifest, on a store that is left as it is.
func clusterOf(t *testing.T, m manifest, store dal.Store) *cluster {
	c := clusterOn(t, store, m.Settings)
	c.skew.Store(int64(time.Until(m.StoppedAt)))
	return c
}

func (c *cluster) exhibit(dir string) *exhibit {
	e := &exhibit{cluster: c, namenode: c.start(nil)}
	addrs := []string{e.namenode.Addr()}
	for _, volume := range storedVolumes {
		e.datanodes = append(e.datanodes, startDatanodeOf(c.t, addrs, filepath.Join(dir, volume), datanode.Options{Now: c.opts.Now, Settings: c.opts.Settings}))
	}
	files, err := client.NewClient(client.ClientOptions{Addresses: addrs, User: storedAdmin, Replication: 2, BlockSize: 64 << 10})
	must(c.t, err)
	c.t.Cleanup(func() { must(c.t, files.Close()) })
	e.session, e.files, e.admin = script.NewSession(c.t, addrs[0]), files, e.lineOf(storedAdmin)
	return e
}

// ask answers a command of package script, or one of these: `sha256 PATH`; `identity PATH`,
// with its id, times and block size; and `reclaim PATH`, which takes a file from its writer.
func (e *exhibit) ask(question string) string {
	switch command, path, _ := strings.Cut(question, " "); command {
	case "sha256":
		content, err := e.files.ReadFile(path)
		must(e.t, err)
		return fmt.Sprintf("%x", sha256.Sum256(content))
	case "identity":
		resp := new(hdfspb.GetFileLinkInfoResponse)
		must(e.t, e.admin.Call(e.t.Context(), "getFileLinkInfo", &hdfspb.GetFileLinkInfoRequest{Src: &path}, resp))
		status := resp.GetFs()
		return fmt.Sprint(status.GetFileId(), status.GetModificationTime(), status.GetAccessTime(), status.GetBlocksize())
	case "reclaim":
		e.ask("recover " + path)
		eventually(e.t, path+" to be closed", func() bool { return e.ask("closed "+path) == "true" })
		return "ok"
	}
	return e.session.Do(question + " as=" + storedAdmin)
}

// checkWhole holds the cluster to its manifest, and then writes to it.
func (e *exhibit) checkWhole(m manifest) {
	for _, line := range m.Seen {
		question, want, _ := strings.Cut(line, " -> ")
		if got := e.ask(question); got != want {
			e.t.Errorf("%s\n got: %s\nwant: %s", question, got, want)
		}
	}
	token := new(hdfspb.Token)
	must(e.t, proto.Unmarshal(m.Token, token))
	must(e.t, tryToken(e.t, e.namenode.Addr(), token))

	content := bytes.Repeat([]byte("later"), 20000)
	must(e.t, e.files.WriteFile("/later", content, 0o644))
	if got, want := e.ask("sha256 /later"), fmt.Sprintf("%x", sha256.Sum256(content)); got != want {
		e.t.Errorf("a new file has the digest %s, want %s", got, want)
	}
	e.checkTables()
}

func (e *exhibit) lineOf(user string) line {
	return dialLine(e.t, e.namenode.Addr(), hadooprpc.ClientOptions{User: user, Protocol: hdfspb.ClientProtocol})
}

func eachFormat(t *testing.T, test func(t *testing.T, version int64, m manifest)) {
	for version := int64(1); version <= ndbschema.Version; version++ {
		t.Run(fmt.Sprint("v", version), func(t *testing.T) { test(t, version, readManifest(t, version)) })
	}
}

// If this fails, add a migration. A version that has been released is never written again.
func TestEveryVersionHasAStoredClusterWithItsSchema(t *testing.T) {
	eachFormat(t, func(t *testing.T, version int64, m manifest) {
		got := describeStore(t, openStoreIn(t, unpack(t, version), ndbschema.Layouts()), version)
		if !slices.Equal(got, m.Tables) {
			without := func(a, b []string) string {
				return strings.Join(slices.DeleteFunc(slices.Clone(a), func(s string) bool { return slices.Contains(b, s) }), "\n")
			}
			t.Errorf("the version has changed without a new number. It had\n%s\nand has\n%s", without(m.Tables, got), without(got, m.Tables))
		}
	})
}

func TestStoredClustersOpenWhole(t *testing.T) {
	eachFormat(t, func(t *testing.T, version int64, m manifest) {
		t.Run("directory", func(t *testing.T) {
			dir := unpack(t, version)
			clusterOf(t, m, openStoreIn(t, dir, ndbschema.Layouts())).exhibit(dir).checkWhole(m)
		})
		t.Run("backup", func(t *testing.T) {
			storetest.EachPlain(t, ndbschema.Layouts(), func(t *testing.T, store dal.Store) {
				dir, c := unpack(t, version), clusterOf(t, m, store)
				must(t, Restore(t.Context(), c.opts, filepath.Join(dir, backupFile)))
				c.exhibit(dir).checkWhole(m)
			})
		})
		// The version's own tables and rows, opened by a release that has yet to be made.
		t.Run("later", func(t *testing.T) {
			upgradetest.Each(t, func(t *testing.T, open upgradetest.Opener) {
				dir, layouts, later := unpack(t, version), ndbschema.Current().LayoutsAt(version), upgradetest.Schema(upgradetest.Last)
				copyStore(t, open(layouts), openStoreIn(t, dir, layouts), layouts)
				store := open(later.Layouts)
				c := clusterOf(t, m, store)
				c.opts.schema = later
				e := c.exhibit(dir)
				finishUpgrade(t, e.namenode.Addr())
				upgradetest.CheckRewritten(t, store, upgradetest.Last, len(rows(c, ndbschema.Symlinks)))
				e.checkWhole(m)
			})
		})
	})
}

func copyStore(t *testing.T, to, from dal.Store, layouts []*dal.Layout) {
	must(t, to.CreateTables(t.Context()))
	var writes []dal.Write
	for _, table := range layouts {
		for _, entry := range entriesOf(t, from, table) {
			writes = append(writes, dal.Write{Action: dal.Replace, Key: entry.Key, Row: entry.Row})
		}
	}
	// The outcome of a commit may be hidden, and this one can be repeated.
	eventually(t, "the rows to be copied", func() bool {
		tx, err := to.Begin(t.Context())
		must(t, err)
		if err = tx.Commit(t.Context(), writes); !errors.Is(err, dal.ErrCommitUnknown) {
			must(t, err)
		}
		return err == nil
	})
}
