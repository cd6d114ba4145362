//go:build compat

package compat_test

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"herdfs/internal/clitest"
	"herdfs/internal/fsimage"
	"herdfs/internal/hadooptest"
	"herdfs/internal/hdfspb"
)

// TestMigrateImages reads what Apache saves, and has Apache start from what we write. With
// compression, only 3.5 saves sub-sections. Apache's zstd needs a native library that Maven lacks.
func TestMigrateImages(t *testing.T) {
	for jars, codecs := range map[string][]string{
		"hadoop": {"plain", "DefaultCodec", "DeflateCodec", "GzipCodec", "BZip2Codec", "SnappyCodec"},
		"images": {"plain", "DefaultCodec", "DeflateCodec", "GzipCodec", "BZip2Codec", "SnappyCodec", "Lz4Codec"},
	} {
		t.Run(jars, func(t *testing.T) {
			dir := t.TempDir()
			seen := runImages(t, jars, append([]string{"write", dir}, codecs...)...)
			for _, codec := range codecs {
				img := openImage(t, filepath.Join(dir, codec))
				if !strings.HasSuffix(img.Codec, strings.TrimPrefix(codec, "plain")) {
					t.Errorf("%s was written with %q", codec, img.Codec)
				}
				sameLines(t, codec, describeImage(t, img), seen)
			}
			checkFindsWhatIsLacking(t, filepath.Join(dir, "name"))

			back := t.TempDir()
			must(t, os.Rename(filepath.Join(dir, "token"), filepath.Join(back, "token")))
			copyImage(t, dir, filepath.Join(back, "name"))
			sameLines(t, "our image", withoutBulk(runImages(t, jars, "list", back)), asReloaded(seen))
			resaved, err := fsimage.ReadNameDir(filepath.Join(back, "name"))
			must(t, err)
			if got, want := openImage(t, resaved.Image).InodeCount, int64(len(seen))+1+bulkFiles+1; got != want {
				t.Errorf("Apache has %d inodes, want %d", got, want)
			}
			succeed(t, herdfs(t, "migrate", "check", resaved.Current))
		})
	}
}

func runImages(t *testing.T, jars string, args ...string) []string {
	t.Helper()
	conf := t.TempDir()
	for _, app := range []string{"hdfs", "datanode", "static"} {
		must(t, os.MkdirAll(filepath.Join(conf, "webapps", app), 0o755))
	}
	program := filepath.Join(hadooptest.Root(), "compat", "java", "Images.java")
	cmd, err := hadooptest.Java(t.Context(), jars, conf, append([]string{"--add-opens=java.base/java.lang=ALL-UNNAMED", "-XX:TieredStopAtLevel=1", program}, args...)...)
	must(t, err)
	var lines []string
	for line := range strings.Lines(succeed(t, cmd)) {
		if strings.HasPrefix(line, "[/") {
			lines = append(lines, strings.TrimSpace(line))
		}
	}
	return lines
}

func sameLines(t *testing.T, what string, got, want []string) {
	t.Helper()
	for i := range min(len(got), len(want)) {
		if got[i] != want[i] {
			t.Fatalf("%s has\n%s\nwhere the client saw\n%s", what, got[i], want[i])
		}
	}
	if len(got) != len(want) || len(got) < 600 {
		t.Fatalf("%s has %d inodes, and the client saw %d", what, len(got), len(want))
	}
}

func openImage(t *testing.T, file string) *fsimage.Image {
	t.Helper()
	img, err := fsimage.Open(file)
	must(t, err)
	t.Cleanup(func() { must(t, img.Close()) })
	_, err = img.MD5(t.Context())
	must(t, err)
	return img
}

// describeImage words an image as Images.java does a namespace.
func describeImage(t *testing.T, img *fsimage.Image) (lines []string) {
	t.Helper()
	names, words, children := map[int64]string{}, map[int64]string{}, map[int64][]int64{}
	for n, err := range img.Inodes() {
		must(t, err)
		names[n.ID], words[n.ID] = string(n.Name), describeInode(n)
	}
	for l, err := range img.Listings() {
		must(t, err)
		children[l.Parent] = slices.Clone(l.Children)
	}
	var walk func(parent string, id int64)
	walk = func(parent string, id int64) {
		at := path.Join(parent, names[id])
		lines = append(lines, "["+at+" "+words[id]+"]")
		for _, child := range children[id] {
			walk(at, child)
		}
	}
	walk("/", fsimage.RootID)
	return lines
}

func describeInode(n *fsimage.Inode) string {
	text := fmt.Sprintf("%d %s %s %d %d %d", n.ID, n.Owner, n.Group, n.Mode, n.ModTime, n.AccessTime)
	if n.Type == fsimage.Symlink {
		return text + " " + string(n.Target)
	}
	text += fmt.Sprint(" policy=", n.Policy)
	for _, e := range n.ACL {
		text += fmt.Sprintf(" %s%s:%s:%s", map[bool]string{true: "default:"}[e.Default],
			[]string{"user", "group", "mask", "other"}[e.Type], e.Name, os.FileMode(e.Perm).String()[7:])
	}
	for _, x := range slices.SortedFunc(slices.Values(n.XAttrs), func(a, b fsimage.XAttr) int { return strings.Compare(a.Name, b.Name) }) {
		text += " " + x.Name + "=" + base64.StdEncoding.EncodeToString(x.Value)
	}
	if n.Type == fsimage.File {
		text += fmt.Sprintf(" %d %d %t", n.Replication, n.BlockSize, n.Lease == nil)
		for _, b := range n.Blocks {
			text += fmt.Sprintf(" blk_%d_%d:%d", b.ID, b.Stamp, b.Length)
		}
	} else if quota := fsimage.NoQuota(); n.ID != fsimage.RootID {
		if n.Quota != nil {
			quota = *n.Quota
		}
		text += fmt.Sprintf(" %d %d %d", quota.Names, quota.Space, quota.ByType[hdfspb.StorageType_SSD])
	}
	return text
}

func checkFindsWhatIsLacking(t *testing.T, nameDir string) {
	t.Helper()
	r := clitest.Run(t, herdfs(t, "migrate", "check", "--json", nameDir))
	var report struct {
		Findings []struct {
			Check string
			Items []string
		}
	}
	if err := json.Unmarshal([]byte(r.Stdout), &report); err != nil || r.Code != 2 {
		t.Fatalf("%v in %+v", err, r)
	}
	got := map[string][]string{}
	for _, f := range report.Findings {
		got[f.Check] = f.Items
	}
	open, err := filepath.Glob(filepath.Join(nameDir, "current", "edits_inprogress_*"))
	must(t, err)
	want := map[string][]string{
		"unsaved-edits": open, "snapshots": {"/kept/.snapshot/monday"}, "snapshottable": {"/kept"},
		"erasure-coded-files": {"/renamed/striped"}, "erasure-coding-policies": {"/renamed"}, "replication-policies": {"/renamed/plain"},
		"encryption-zones": {"/zone"}, "encrypted-files": {"/zone/secret"}, "open-files": {"/data/open", "/zone/secret"},
		"cache-directives": {"/data"}, "cache-pools": {"pool"},
	}
	if !maps.EqualFunc(got, want, slices.Equal) {
		t.Errorf("the check finds\n%q, want\n%q", got, want)
	}
}

// asReloaded is what a client sees once Apache has started from any image, its own too: a directory
// whose only quotas are by type has gained the greatest quota of names.
func asReloaded(lines []string) []string {
	lines = slices.Clone(lines)
	i := slices.IndexFunc(lines, func(line string) bool { return strings.HasPrefix(line, "[/typed ") })
	lines[i] = strings.Replace(lines[i], " -1 -1 ", fmt.Sprintf(" %d -1 ", math.MaxInt64), 1)
	return lines
}

// bulkFiles are enough for our image to have sub-sections, which Apache then loads in parallel.
const bulkFiles = 1<<20 + 1000

func withoutBulk(lines []string) []string {
	return slices.DeleteFunc(lines, func(line string) bool { return strings.HasPrefix(line, "[/bulk ") })
}

// copyImage writes a name directory from the image that is not compressed, and adds /bulk.
func copyImage(t *testing.T, from, to string) {
	t.Helper()
	dir, err := fsimage.ReadNameDir(filepath.Join(from, "name"))
	must(t, err)
	img := openImage(t, filepath.Join(from, "plain"))
	w, err := fsimage.CreateNameDir(to, dir.Identity)
	must(t, err)
	defer w.Abort()
	for n, err := range img.Inodes() {
		must(t, err)
		must(t, w.AddInode(n))
	}
	bulk, files := img.LastInodeID+1, make([]int64, bulkFiles)
	must(t, w.AddInode(&fsimage.Inode{ID: bulk, Type: fsimage.Directory, Name: []byte("bulk"), Owner: "bulk", Group: "bulk"}))
	for i := range files {
		files[i] = bulk + 1 + int64(i)
		must(t, w.AddInode(&fsimage.Inode{ID: files[i], Type: fsimage.File, Name: fmt.Appendf(nil, "%07d", i), Owner: "bulk", Replication: 1, BlockSize: 512}))
	}
	must(t, w.AddListing(bulk, files))
	for l, err := range img.Listings() {
		if must(t, err); l.Parent == fsimage.RootID {
			l.Children = slices.Insert(l.Children, 0, bulk)
		}
		must(t, w.AddListing(l.Parent, l.Children))
	}
	secrets, err := img.Secrets()
	must(t, err)
	_, err = w.Finish(fsimage.Trailer{Header: img.Header, Secrets: secrets})
	must(t, err)
}
