//go:build compat

package compat_test

import (
	"bytes"
	"crypto/md5"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"herdfs/internal/clitest"
	"herdfs/internal/config"
	"herdfs/internal/hadooptest"
)

// TestShell drives HerdFS with Hadoop's own `hdfs dfs`.
func TestShell(t *testing.T) {
	eachCluster(t, func(t *testing.T, c cluster) {
		t.Run("file of several blocks", c.testBigFile)
		t.Run("Go source tree", c.testSourceTree)
		t.Run("herdfs fs agrees", c.testShellsAgree)
	})
}

// dfs runs `hdfs dfs` as user, or as the superuser if that is empty.
func (c cluster) dfs(t *testing.T, user string, args ...string) clitest.Result {
	t.Helper()
	cmd, err := hadooptest.Shell(t.Context(), c.confDir, args...)
	must(t, err)
	if isolated(cmd); user != "" {
		cmd.Env = append(cmd.Env, "HADOOP_USER_NAME="+user)
	}
	return clitest.Run(t, cmd)
}

// ok runs `hdfs dfs`, which must succeed, and returns its output. The client must
// not have had to work around a failure, except a block reported late.
func (c cluster) ok(t *testing.T, args ...string) string {
	t.Helper()
	start := time.Now()
	r := c.dfs(t, "", args...)
	t.Logf("hdfs dfs %s took %.1f s", args[0], time.Since(start).Seconds())
	if r.Code != 0 || strings.Count(r.Stderr, "Exception") > strings.Count(r.Stderr, "NotReplicatedYetException") {
		t.Fatalf("hdfs dfs %s: exit code %d\n%s", strings.Join(args, " "), r.Code, r.Stderr[:min(len(r.Stderr), 8<<10)])
	}
	return r.Stdout
}

func (c cluster) testBigFile(t *testing.T) {
	content := randomBytes("big", 5*blockSize+12345)
	local := t.TempDir()
	must(t, os.WriteFile(local+"/big", content, 0o644))
	must(t, os.WriteFile(local+"/small", content[:700], 0o644))

	c.ok(t, "-mkdir", "-p", "/a/b")
	c.ok(t, "-put", local+"/big", local+"/small", "/a")
	if got, want := len(c.blockFiles(t)), 2*(6+1)*c.replicas; got != want {
		t.Errorf("the datanodes hold %d block and checksum files, want %d", got, want)
	}
	if got := c.ok(t, "-cat", "/a/big", "/a/small"); got != string(content)+string(content[:700]) {
		t.Errorf("-cat gave %d bytes that differ from those put", len(got))
	}

	c.ok(t, "-cp", "/a/big", "/a/copy")
	c.ok(t, "-mv", "/a/copy", "/a/b")
	c.ok(t, "-get", "/a/b/copy", local+"/back")
	back, err := os.ReadFile(local + "/back")
	must(t, err)
	if !bytes.Equal(back, content) {
		t.Errorf("-get gave %d bytes that differ from those put", len(back))
	}

	wantLines(t, "-checksum", c.ok(t, "-checksum", "/a/big", "/a/b/copy", "/a/small"),
		"/a/big "+fileChecksum(content), "/a/b/copy "+fileChecksum(content), "/a/small "+fileChecksum(content[:700]))
	size := len(content)
	wantLines(t, "-du", c.ok(t, "-du", "/a"),
		fmt.Sprint(size, size*c.replicas, " /a/b"), fmt.Sprint(size, size*c.replicas, " /a/big"), fmt.Sprint(700, 700*c.replicas, " /a/small"))

	c.ok(t, "-chmod", "-R", "750", "/a/b")
	c.ok(t, "-chown", "-R", "alice:staff", "/a/b")
	wantLines(t, "-ls -R", c.ok(t, "-ls", "-R", "/a"),
		"drwxr-x--- - alice staff 0 TIME /a/b",
		fmt.Sprintf("-rwxr-x--- %d alice staff %d TIME /a/b/copy", c.replicas, size),
		fmt.Sprintf("-rw-r--r-- %d %s supergroup %d TIME /a/big", c.replicas, config.UserName(), size),
		fmt.Sprintf("-rw-r--r-- %d %s supergroup 700 TIME /a/small", c.replicas, config.UserName()))
	if r := c.dfs(t, "alice", "-cat", "/a/b/copy"); r.Stdout != string(content) {
		t.Errorf("the new owner cannot read: %s", r.Stderr)
	}
	if r := c.dfs(t, "bob", "-cat", "/a/b/copy"); r.Code != 1 || r.Stdout != "" || !strings.Contains(r.Stderr, "Permission denied: user=bob") {
		t.Errorf("another user got exit code %d, %d bytes and %q", r.Code, len(r.Stdout), r.Stderr)
	}

	wantLines(t, "-rm", c.ok(t, "-rm", "/a/big"), "Deleted /a/big")
	c.awaitBlockFiles(t, 2*(6+1)*c.replicas) // those of the copy and the small file
	wantLines(t, "-rm -r", c.ok(t, "-rm", "-r", "/a"), "Deleted /a")
	c.awaitBlockFiles(t, 0)
	if r := c.dfs(t, "", "-ls", "/a"); r.Code != 1 || !strings.Contains(r.Stderr, "ls: `/a': No such file or directory") {
		t.Errorf("-ls of a deleted directory gave exit code %d and %q", r.Code, r.Stderr)
	}
}

func (c cluster) testSourceTree(t *testing.T) {
	goroot, err := exec.Command("go", "env", "GOROOT").Output()
	must(t, err)
	src, err := filepath.EvalSymlinks(filepath.Join(strings.TrimSpace(string(goroot)), "src"))
	must(t, err)
	want := readTree(t, src)
	if len(want) < 5000 {
		t.Fatalf("%s has only %d entries", src, len(want))
	}

	c.ok(t, "-put", "-t", "8", src, "/go")

	sizes, total := make(map[string]int), 0
	for name, file := range want {
		sizes[name] = file.size
		total += max(file.size, 0)
	}
	listed := make(map[string]int)
	for line := range strings.Lines(c.ok(t, "-ls", "-R", "/go")) {
		_, name, _ := strings.Cut(strings.TrimSuffix(line, "\n"), " /go/")
		listed[name] = isDir
		if line[0] != 'd' {
			listed[name], err = strconv.Atoi(strings.Fields(line)[4])
			must(t, err)
		}
	}
	wantSame(t, "-ls -R", listed, sizes)
	wantLines(t, "-du -s", c.ok(t, "-du", "-s", "/go"), fmt.Sprint(total, total*c.replicas, " /go"))

	back := filepath.Join(t.TempDir(), "go")
	c.ok(t, "-get", "-t", "8", "/go", back)
	wantSame(t, "-get", readTree(t, back), want)

	wantLines(t, "-rm -r", c.ok(t, "-rm", "-r", "/go"), "Deleted /go")
	c.awaitBlockFiles(t, 0)
	t.Logf("stored and read back %d files and directories, %d bytes", len(want), total)
}

func (c cluster) awaitBlockFiles(t *testing.T, want int) {
	t.Helper()
	clitest.Eventually(t, func() error {
		if got := len(c.blockFiles(t)); got != want {
			return fmt.Errorf("the datanodes hold %d block and checksum files, want %d", got, want)
		}
		return nil
	})
}

// randomBytes returns the same bytes whenever it is given the same seed.
func randomBytes(seed string, n int) []byte {
	b := make([]byte, n)
	_, _ = rand.NewChaCha8(sha256.Sum256([]byte(seed))).Read(b) // It cannot fail.
	return b
}

// fileChecksum works out what -checksum prints for content: the MD5 of each
// block's MD5 of the CRC32C of each 512 bytes.
func fileChecksum(content []byte) string {
	const chunkSize = 512
	var digests []byte
	for block := range slices.Chunk(content, blockSize) {
		var crcs []byte
		for chunk := range slices.Chunk(block, chunkSize) {
			crcs = binary.BigEndian.AppendUint32(crcs, crc32.Checksum(chunk, crc32.MakeTable(crc32.Castagnoli)))
		}
		digest := md5.Sum(crcs)
		digests = append(digests, digest[:]...)
	}
	// Hadoop hashes its whole buffer, which starts at 32 bytes and doubles.
	capacity := 32
	for capacity < len(digests) {
		capacity *= 2
	}
	digests = append(digests, make([]byte, capacity-len(digests))...)
	crcsPerBlock := 0 // for a file of one block
	if len(content) > blockSize {
		crcsPerBlock = blockSize / chunkSize
	}
	return fmt.Sprintf("MD5-of-%dMD5-of-%dCRC32C %08x%016x%x", crcsPerBlock, chunkSize, chunkSize, crcsPerBlock, md5.Sum(digests))
}

// A treeEntry is a file's size and digest, or a directory.
type treeEntry struct {
	size   int
	digest string
}

const isDir = -1 // as a size

// readTree returns all that is below root, by relative path.
func readTree(t *testing.T, root string) map[string]treeEntry {
	t.Helper()
	tree, fsys := make(map[string]treeEntry), os.DirFS(root)
	must(t, fs.WalkDir(fsys, ".", func(name string, d fs.DirEntry, err error) error {
		if err != nil || name == "." {
			return err
		}
		if d.IsDir() {
			tree[name] = treeEntry{size: isDir}
			return nil
		}
		content, err := fs.ReadFile(fsys, name)
		tree[name] = treeEntry{len(content), fmt.Sprintf("%x", sha256.Sum256(content))}
		return err
	}))
	return tree
}

// wantSame fails with the first difference between two maps.
func wantSame[V comparable](t *testing.T, what string, got, want map[string]V) {
	t.Helper()
	for _, name := range slices.Sorted(maps.Keys(want)) {
		if value, ok := got[name]; !ok || value != want[name] {
			t.Fatalf("%s: %s is %v (present: %t), want %v", what, name, value, ok, want[name])
		}
	}
	if len(got) != len(want) {
		t.Fatalf("%s: %d entries, want %d", what, len(got), len(want))
	}
}

var listedTime = regexp.MustCompile(`20\d\d-\d\d-\d\d \d\d:\d\d`)

// wantLines compares output with want, but not its padding or its times.
func wantLines(t *testing.T, what, output string, want ...string) {
	t.Helper()
	var got []string
	for line := range strings.Lines(listedTime.ReplaceAllString(output, "TIME")) {
		got = append(got, strings.Join(strings.Fields(line), " "))
	}
	if !slices.Equal(got, want) {
		t.Errorf("%s printed\n%s\nwant\n%s", what, strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}
