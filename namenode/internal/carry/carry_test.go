package carry

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"path"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"herdfs/internal/config"
	"herdfs/internal/disk"
	"herdfs/internal/fsimage"
	"herdfs/internal/fsimage/editstest"
	"herdfs/internal/storetest"
	"herdfs/namenode/internal/blocks"
	"herdfs/ndbschema"
)

func TestMain(m *testing.M) { storetest.Main(m) }

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A cluster is an Apache namespace that is being made up. Its image ends at transaction 10.
type cluster struct {
	t        *testing.T
	inodes   []*fsimage.Inode
	byPath   map[string]*fsimage.Inode
	children map[int64][]int64
	fsimage.Trailer
}

func newCluster(t *testing.T) *cluster {
	root := &fsimage.Inode{ID: fsimage.RootID, Type: fsimage.Directory, Owner: "hdfs"}
	c := &cluster{t: t, inodes: []*fsimage.Inode{root}, byPath: map[string]*fsimage.Inode{"/": root}, children: map[int64][]int64{}}
	c.Header.TxID = 10
	return c
}

func (c *cluster) add(at string, typ fsimage.Type) *fsimage.Inode {
	if c.byPath[at] == nil {
		parent := c.dir(path.Dir(at))
		n := &fsimage.Inode{ID: fsimage.RootID + int64(len(c.inodes)), Type: typ, Name: []byte(path.Base(at)), Owner: "alice"}
		c.inodes, c.byPath[at], c.children[parent.ID] = append(c.inodes, n), n, append(c.children[parent.ID], n.ID)
	}
	return c.byPath[at]
}

func (c *cluster) dir(at string) *fsimage.Inode  { return c.add(at, fsimage.Directory) }
func (c *cluster) file(at string) *fsimage.Inode { return c.add(at, fsimage.File) }

// save writes a name directory. Parents are listed before their children, which takes most passes to climb.
func (c *cluster) save() (dir string) {
	dir = c.t.TempDir()
	w, err := fsimage.CreateNameDir(dir, fsimage.Identity{Layout: fsimage.NewestLayout, ClusterID: "CID-1", PoolID: "BP-1"})
	must(c.t, err)
	defer w.Abort()
	for _, n := range c.inodes {
		must(c.t, errors.Join(w.AddInode(n), w.AddListing(n.ID, c.children[n.ID])))
	}
	_, err = w.Finish(c.Trailer)
	must(c.t, err)
	return dir
}

func check(t *testing.T, at string, opts Options) (*Report, error) {
	t.Helper()
	src, err := Open(at)
	must(t, err)
	defer func() { must(t, src.Close()) }()
	return Check(t.Context(), src, opts)
}

// findings has the items of each, under its status and name.
type findings = map[string][]string

func finds(t *testing.T, at string, opts Options, want findings) *Report {
	t.Helper()
	report, err := check(t, at, opts)
	must(t, err)
	got, blocked := findings{}, false
	for _, f := range report.Findings {
		got[fmt.Sprint(f.Status, " ", f.Check)] = f.Items
		blocked = blocked || f.Status == Blocker
		for _, item := range f.Items {
			if f.Status == Blocker && !strings.Contains(report.Err().Error(), item) {
				t.Errorf("%v leaves out %s", report.Err(), item)
			}
		}
	}
	if !maps.EqualFunc(got, want, slices.Equal) || blocked != errors.Is(report.Err(), ErrBlocked) {
		t.Errorf("got  %.100q\nwant %.100q\nand %.300v", got, want, report.Err())
	}
	return report
}

func xattr(name, value string) []fsimage.XAttr {
	return []fsimage.XAttr{{Name: name, Value: []byte(value)}}
}

// atLimits makes inodes and tokens that pass each limit by excess.
func atLimits(t *testing.T, excess int) *cluster {
	c := newCluster(t)
	long := func(limit int) string { return strings.Repeat("x", limit+excess) }
	c.file("/" + long(ndbschema.MaxName))
	c.file("/owner").Owner = long(ndbschema.MaxText)
	c.file("/group").Group = long(ndbschema.MaxText)
	c.file("/acl/name").ACL = []fsimage.ACLEntry{{Name: long(ndbschema.MaxText)}}
	const lines = 99
	c.file("/acl/size").ACL = append(slices.Repeat([]fsimage.ACLEntry{{Name: strings.Repeat("x", 170)}}, lines),
		fsimage.ACLEntry{Name: long(ndbschema.MaxACL - lines*len("user::---\n") - lines*170 - len("user::---"))})
	c.file("/xattr/count").XAttrs = slices.Repeat(xattr("user.a", ""), 128+excess)
	c.file("/xattr/name").XAttrs = xattr("user."+long(ndbschema.MaxXAttrName-len("user.")), "")
	c.file("/xattr/value").XAttrs = xattr("user.a", long(ndbschema.MaxXAttrValue))
	c.add("/link", fsimage.Symlink).Target = []byte(long(ndbschema.MaxLinkTarget))
	c.file("/block/size").BlockSize = blocks.MaxLength + int64(excess)
	c.file("/block/length").Blocks = []fsimage.Block{{ID: 1, Length: blocks.MaxLength + int64(excess)}}
	c.Header.LegacyStampLimit, c.Header.LastBlockID = 5, 1<<31
	c.file("/id/high").Blocks = []fsimage.Block{{ID: 1<<31 + int64(excess)}}
	c.file("/id/low").Blocks = []fsimage.Block{{ID: 1 - int64(excess)}}
	c.file("/open/client").Lease = &fsimage.Lease{Client: long(ndbschema.MaxText - len(` as "alice"`))}
	c.file("/open/machine").Lease = &fsimage.Lease{Machine: long(ndbschema.MaxIPText)}
	c.Secrets.Keys = []fsimage.Key{{ID: 1, Secret: []byte(long(ndbschema.MaxSecret))}}
	c.Secrets.Tokens = []fsimage.Token{{Sequence: 2, Owner: "bob", Renewer: long(ndbschema.MaxText)}}
	return c
}

func TestLimits(t *testing.T) {
	open := []string{"/open/client", "/open/machine"}
	finds(t, atLimits(t, 0).save(), Options{}, findings{"note open-files": open})
	finds(t, atLimits(t, 1).save(), Options{}, findings{
		"note open-files":      open,
		"blocker leases":       open,
		"blocker names":        {"/" + strings.Repeat("x", 256)},
		"blocker owners":       {"/group", "/owner"},
		"blocker acls":         {"/acl/name", "/acl/size"},
		"blocker xattrs":       {"/xattr/count", "/xattr/name", "/xattr/value"},
		"blocker link-targets": {"/link"},
		"blocker block-sizes":  {"/block/length", "/block/size"},
		"blocker block-ids":    {"/id/high", "/id/low"},
		"blocker tokens":       {"key 1", "token 2, of bob"},
	})
}

func TestFeatures(t *testing.T) {
	c := newCluster(t)
	striped := c.file("/a/b/c/d/striped")
	striped.Striped, striped.Blocks = true, []fsimage.Block{{ID: -1 << 63}}
	c.dir("/a/b").XAttrs = xattr(xattrStriping, "\x00\x00\x00\x0cRS-6-3-1024k")
	c.dir("/").XAttrs = xattr(xattrStriping, replicationPolicy)
	c.dir("/zone").XAttrs = xattr(xattrZone, "")
	c.file("/zone/f").XAttrs = xattr(xattrEncrypted, "")
	c.dir("/moving").XAttrs = xattr(xattrSatisfy, "")
	c.dir("/provided").Policy, c.file("/odd").Policy, c.file("/cold").Policy = 1, 3, 2
	const small = "user.herdfs.smallfiles"
	c.dir("/small/on").XAttrs, c.dir("/small/yes").XAttrs, c.file("/small/file").XAttrs = xattr(small, "on"), xattr(small, "yes"), xattr(small, "on")
	c.file("/acl").ACL = []fsimage.ACLEntry{{Name: "two\nlines"}}
	c.file("/dots").Name = []byte("..")
	c.Snapshots = fsimage.Snapshots{
		Allowed: []int64{fsimage.RootID, c.dir("/a").ID},
		Taken:   []fsimage.Snapshot{{Directory: fsimage.RootID, Name: "s0"}, {Directory: c.dir("/a").ID, Name: "s1"}},
	}
	deleted := c.file("/held/deleted") // which only a snapshot still has
	deleted.Striped, c.children[c.dir("/held").ID] = true, nil
	c.Cache = fsimage.Cache{Pools: []string{"pool"}, Directives: []fsimage.Directive{{Path: "/a"}}}
	c.Header.RollingUpgradeStart = 1000
	finds(t, c.save(), Options{}, findings{
		"blocker erasure-coded-files":     {fmt.Sprintf("(inode %d) deleted", deleted.ID), "/a/b/c/d/striped"},
		"blocker erasure-coding-policies": {"/a/b"},
		"blocker encryption-zones":        {"/zone"},
		"blocker encrypted-files":         {"/zone/f"},
		"blocker provided-storage":        {"/provided"},
		"blocker storage-policies":        {"/odd"},
		"blocker reserved-xattrs":         {"/small/file", "/small/yes"},
		"blocker acls":                    {"/acl"},
		"blocker names":                   {"/.."},
		"blocker snapshots":               {"/.snapshot/s0", "/a/.snapshot/s1"},
		"blocker upgrade":                 {"a rolling upgrade began at 1970-01-01T00:00:01Z"},
		"note snapshottable":              {"/", "/a"},
		"note replication-policies":       {"/"},
		"note satisfier-requests":         {"/moving"},
		"note cache-directives":           {"/a"},
		"note cache-pools":                {"pool"},
	})
}

func TestCountsAndTheReport(t *testing.T) {
	c := newCluster(t)
	for i := range int64(5) {
		f := c.file(fmt.Sprint("/d/\x1b", i))
		f.Replication, f.Blocks, f.Lease = 3, []fsimage.Block{{ID: 2*i + 1, Length: 100}, {ID: 2*i + 2, Length: 1}}, &fsimage.Lease{}
	}
	c.add("/l", fsimage.Symlink).Target, c.dir("/d").XAttrs = []byte("/d"), xattr("user.a", "b")
	report := finds(t, c.save(), Options{Paths: 2}, findings{"note open-files": {"/d/\x1b0", "/d/\x1b1"}})
	want := Counts{Files: 5, Directories: 2, Symlinks: 1, Blocks: 10, Replicas: 30, Bytes: 505, XAttrs: 1, nameBytes: 12, valueBytes: 9}
	if report.Counts != want {
		t.Errorf("got %+v, want %+v", report.Counts, want)
	}
	if text := report.String(); !strings.HasSuffix(text, "and 3 more\n\n0 blockers, 1 note\n") || strings.Contains(text, "\x1b") {
		t.Errorf("the report is %q", text)
	}
	// docs/ndb.md has ten million such files take 14 GB, and half as much again.
	const n = 10_000_000
	if got := (&Counts{Files: n, Blocks: n, Replicas: 3 * n, nameBytes: 32 * n}).sizes().NDB; got/1e8 != 209 {
		t.Errorf("NDB needs %d bytes", got)
	}
}

func TestTheTree(t *testing.T) {
	build := func() (c *cluster, a, f int64) {
		c = newCluster(t)
		f = c.file("/a/f").ID
		c.file("/z")
		return c, c.dir("/a").ID, f
	}
	c, a, _ := build()
	c.file("/a/f").Lease, c.children[fsimage.RootID] = &fsimage.Lease{}, c.children[fsimage.RootID][1:]
	top := fmt.Sprintf("(inode %d) a", a)
	if report := finds(t, c.save(), Options{}, findings{"note unlisted-inodes": {top}, "note open-files": {top + "/f"}}); report.Counts.Unlisted != 1 {
		t.Errorf("%d are unlisted", report.Counts.Unlisted)
	}

	for want, damage := range map[string]func(c *cluster, a, f int64){
		"section INODE: it lacks inode 99999, an entry of directory 16386": func(c *cluster, a, _ int64) { c.children[a] = append(c.children[a], 99_999) },
		"section INODE: it lacks inode 5, an":                              func(c *cluster, a, _ int64) { c.children[a] = []int64{5} },
		"section INODE: two inodes have the id 16387":                      func(c *cluster, _, f int64) { c.file("/z").ID = f },
		"section INODE_DIR: inode 16387 is an entry of both 16385 and 16386": func(c *cluster, _, f int64) {
			c.children[fsimage.RootID] = append(c.children[fsimage.RootID], f)
		},
	} {
		c, a, f := build()
		damage(c, a, f)
		if _, err := check(t, c.save(), Options{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}

	c, a, _ = build() // A loop is for an import to refuse, but must not trap the search for a path.
	c.file("/a/f").Lease = &fsimage.Lease{}
	c.children[fsimage.RootID], c.children[a] = c.children[fsimage.RootID][1:], append(c.children[a], a)
	if report, err := check(t, c.save(), Options{}); err != nil || !strings.HasSuffix(report.Findings[0].Items[0], "a/f") {
		t.Errorf("got %v, %v", report, err)
	}
}

func load(t *testing.T, settings map[string]string) *config.Config {
	t.Helper()
	conf, err := config.Load("", settings)
	must(t, err)
	return conf
}

func TestEdits(t *testing.T) {
	const start, mkdir, end = editstest.Start, editstest.Mkdir, editstest.End
	const quorum = "qjournal://127.0.0.1:1;127.0.0.1:2/prod"
	type files = map[string][]byte
	seen := func(n int) []byte { return fmt.Appendln(nil, n) }
	pair := map[string]string{"dfs.namenode.shared.edits.dir": quorum, "dfs.journalnode.edits.dir": "journal"}
	for name, test := range map[string]struct {
		files    files
		settings map[string]string
		want     findings
	}{
		"just saved": {files: files{"current/seen_txid": seen(11), "current/edits_inprogress_11": editstest.Segment(11, start)}},
		"restarted": {files: files{
			"current/seen_txid": seen(13), "current/edits_11-12": editstest.Segment(11, start, end), "current/edits_inprogress_13": editstest.Segment(13, start),
		}},
		"changed": {
			files: files{"current/edits_inprogress_11": editstest.Segment(11, start, mkdir)},
			want:  findings{"blocker unsaved-edits": {"current/edits_inprogress_11"}},
		},
		"kept elsewhere": {
			files: files{"current/seen_txid": seen(11)},
			want:  findings{"blocker missing-edits": {"the namenode reached transaction 11, but no edit log here has 11"}},
		},
		"found elsewhere": {
			files:    files{"current/seen_txid": seen(11), "edits/current/edits_inprogress_11": editstest.Segment(11, start)},
			settings: map[string]string{"dfs.namenode.edits.dir": "absent, edits"},
		},
		"a gap": {
			files: files{"current/edits_inprogress_13": editstest.Segment(13, start)},
			want:  findings{"blocker missing-edits": {"the namenode reached transaction 12, but no edit log here has 11"}},
		},
		"torn": {
			files: files{"current/edits_inprogress_11": editstest.Segment(11, start, mkdir)[:30]},
			want:  findings{"blocker missing-edits": {"edit log current/edits_inprogress_11: transaction 12: it ends too soon"}},
		},
		"a standby": {settings: pair, want: findings{"blocker missing-edits": {"no edit log here follows transaction 10, as on a standby"}}},
		"a journal node knows more": {
			files: files{
				"current/edits_inprogress_11": editstest.Segment(11, start), "journal/prod/current/edits_inprogress_11": editstest.Segment(11, start, mkdir),
			},
			settings: pair,
			want:     findings{"blocker unsaved-edits": {"journal/prod/current/edits_inprogress_11"}, "note journal": {quorum}},
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Chdir(newCluster(t).save())
			for file, data := range test.files {
				must(t, errors.Join(os.MkdirAll(filepath.Dir(file), 0o700), os.WriteFile(file, data, 0o600)))
			}
			finds(t, ".", Options{Conf: load(t, test.settings)}, test.want)
		})
	}
}

func TestTheNameDirectory(t *testing.T) {
	dir := newCluster(t).save()
	whole := finds(t, dir, Options{}, nil)
	if byFile := finds(t, whole.Image, Options{}, nil); !reflect.DeepEqual(byFile, whole) || whole.ClusterID != "CID-1" {
		t.Errorf("the image gives %+v, and its directory %+v", byFile, whole)
	}
	lockFile, previous := filepath.Join(dir, "in_use.lock"), filepath.Join(dir, "previous")
	lock, err := disk.Real{}.Lock(lockFile)
	must(t, errors.Join(err, os.Mkdir(previous, 0o700)))
	finds(t, dir, Options{}, findings{"note running": {lockFile}, "blocker upgrade": {previous}})
	must(t, lock.Close())

	fetched := filepath.Join(t.TempDir(), "fetched")
	must(t, os.Rename(whole.Image, fetched))
	finds(t, fetched, Options{}, findings{"blocker name-directory": {fetched}, "note checksum": {fetched}})
	must(t, os.WriteFile(fetched+fsimage.MD5Suffix, []byte(strings.Repeat("0", 32)+" *fetched\n"), 0o600))
	if _, err := check(t, fetched, Options{}); err == nil || !strings.Contains(err.Error(), "its MD5 sum is "+whole.MD5) {
		t.Errorf("with a wrong sum: %v", err)
	}
}

func TestTheManualHasEveryKind(t *testing.T) {
	page, err := os.ReadFile("../../../docs/migrate-check.md")
	must(t, err)
	blockers, notes, _ := strings.Cut(string(page), "## Notes")
	for _, k := range kinds {
		if !strings.Contains(map[Status]string{Blocker: blockers, Note: notes}[k.status], "| `"+k.name+"` |") {
			t.Errorf("the %s %s has no row", k.status, k.name)
		}
	}
}
