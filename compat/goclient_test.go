//go:build compat

package compat_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"herdfs/client"
	"herdfs/hadooprpc"
	"herdfs/internal/blockio"
	"herdfs/internal/clitest"
	"herdfs/internal/config"
	"herdfs/internal/hadooptest"
	"herdfs/internal/hdfspb"
)

// A goClientRig is package client before Apache's namenode and three of its datanodes. Files
// have two replicas, which leaves a datanode to replace one that dies.
type goClientRig struct {
	cluster
	client    *client.Client
	rpc       *hadooprpc.Client
	datanodes map[string]*hadooptest.Daemon // by address
}

// TestGoClient runs package client against Apache HDFS. Its own tests run it against HerdFS.
func TestGoClient(t *testing.T) {
	spec := clusterSpec{bare: true, datanodes: 3, settings: map[string]string{
		"dfs.replication": "2", "dfs.ls.limit": "2",
		// Beside two dead datanodes, the third can seem too busy to be given a block.
		"dfs.namenode.redundancy.considerLoad": "false",
	}}
	r := goClientRig{cluster: spec.startApache(t), datanodes: map[string]*hadooptest.Daemon{}}
	options, err := client.LoadClientOptions(r.confDir, "", nil)
	must(t, err)
	options.User = config.UserName()
	r.client, err = client.NewClient(options)
	must(t, err)
	defer func() { must(t, r.client.Close()) }()
	r.rpc, err = hadooprpc.Dial(t.Context(), r.addr, hadooprpc.ClientOptions{User: options.User, Protocol: hdfspb.ClientProtocol})
	must(t, err)
	defer r.rpc.Close()

	for i := range spec.datanodes {
		datanode, err := hadooptest.StartDatanode(t.Context(), r.addr, hadooptest.Options{Dir: filepath.Join(r.dataDir, fmt.Sprint(i)), Settings: spec.allSettings()})
		must(t, err)
		t.Cleanup(datanode.Stop)
		r.datanodes[datanode.Addr] = datanode
	}
	clitest.Eventually(t, func() error {
		must(t, r.client.RemoveAll("/probe"))
		w, err := r.client.CreateFile("/probe", spec.datanodes, 0, 0o644)
		must(t, err)
		_, err = w.Write([]byte{1})
		if err = errors.Join(err, w.Close()); err == nil && len(r.holders(t, "/probe")) < spec.datanodes {
			err = errors.New("a datanode has not registered")
		}
		return err
	})

	t.Run("files", r.testFiles)
	t.Run("namespace", r.testNamespace)
	t.Run("flush and append", r.testFlushAndAppend)
	t.Run("corrupt replica", r.testCorruptReplica)
	t.Run("dying datanodes", r.testDyingDatanodes)
}

func (r goClientRig) lastBlock(t *testing.T, name string) (blockio.Block, []blockio.Replica) {
	var resp hdfspb.GetBlockLocationsResponse
	must(t, r.rpc.Call(t.Context(), "getBlockLocations", &hdfspb.GetBlockLocationsRequest{Src: &name, Offset: new(uint64), Length: new(uint64)}, &resp))
	return blockio.Unpack(resp.GetLocations().GetLastBlock())
}

// holders returns the addresses of the datanodes that have a file's last block.
func (r goClientRig) holders(t *testing.T, name string) (addrs []string) {
	_, replicas := r.lastBlock(t, name)
	for _, replica := range replicas {
		addrs = append(addrs, fmt.Sprint(replica.Node.Id.GetIpAddr(), ":", replica.Node.Id.GetXferPort()))
	}
	return addrs
}

func (r goClientRig) wantFile(t *testing.T, name string, want []byte) {
	t.Helper()
	if got, err := r.client.ReadFile(name); err != nil || !bytes.Equal(got, want) {
		t.Errorf("%s: got %d bytes and %v, want the %d written", name, len(got), err, len(want))
	}
}

func (r goClientRig) testFiles(t *testing.T) {
	var names []string
	var all []byte
	for _, size := range []int{0, 1, 1025, 64 << 10, 64<<10 + 1, blockSize, 2*blockSize + 700} {
		name := fmt.Sprint("/", size)
		content := randomBytes(name, size)
		must(t, r.client.WriteFile(name, content, 0o644))
		r.wantFile(t, name, content)
		names, all = append(names, name), append(all, content...)

		f, err := r.client.Open(name)
		must(t, err)
		if got, err := io.ReadAll(io.NewSectionReader(f, int64(size/3), int64(size/2))); err != nil || !bytes.Equal(got, content[size/3:][:size/2]) {
			t.Errorf("%s: a range gave %d bytes and %v", name, len(got), err)
		}
		if sum, err := f.Checksum(); err != nil || !strings.HasSuffix(fileChecksum(content), fmt.Sprintf("%032x", sum)) {
			t.Errorf("%s: got the checksum %x and %v, want %s", name, sum, err, fileChecksum(content))
		}
		must(t, f.Close())
	}
	if r.ok(t, append([]string{"-cat"}, names...)...) != string(all) {
		t.Error("Hadoop's client reads other bytes")
	}
}

func (r goClientRig) testNamespace(t *testing.T) {
	c := r.client
	must(t, errors.Join(c.MkdirAll("/tree/a/b", 0o755), c.CreateEmptyFile("/tree/x"), c.WriteFile("/tree/y", []byte("y"), 0o600),
		c.Rename("/tree/y", "/tree/z"), c.Chmod("/tree/z", 0o640), c.Chown("/tree/z", "ann", ""), c.SetXAttr("/tree/z", "user.k", "v")))
	must(t, fstest.TestFS(c.DirFS("/tree"), "a/b", "x", "z"))
	if attrs, err := c.ListXAttrs("/tree/z"); err != nil || fmt.Sprint(attrs) != "map[user.k:v]" {
		t.Errorf("got the attributes %v and %v", attrs, err)
	}
	if err := c.CreateEmptyFile("/tree/x"); !os.IsExist(err) {
		t.Errorf("a second create gave %v", err)
	}
	if _, err := c.Open("/tree/y"); !os.IsNotExist(err) {
		t.Errorf("the old name gave %v", err)
	}

	// A file of ours is replicated even where the default is erasure coding.
	must(t, r.rpc.Call(t.Context(), "setErasureCodingPolicy", &hdfspb.SetErasureCodingPolicyRequest{Src: new("/tree/a")}, new(hdfspb.SetErasureCodingPolicyResponse)))
	must(t, c.WriteFile("/tree/a/plain", []byte("plain"), 0o644))
	r.wantFile(t, "/tree/a/plain", []byte("plain"))
	r.ok(t, "-touchz", "/tree/a/striped")
	if _, err := c.Open("/tree/a/striped"); !errors.Is(err, errors.ErrUnsupported) {
		t.Errorf("an erasure-coded file gave %v", err)
	}
}

// writeFlushed writes content[from:to] and flushes it.
func writeFlushed(t *testing.T, w *client.FileWriter, content []byte, from, to int) {
	t.Helper()
	_, err := w.Write(content[from:to])
	must(t, errors.Join(err, w.Flush()))
}

func (r goClientRig) testFlushAndAppend(t *testing.T) {
	content := randomBytes("log", blockSize+5000)
	// Hadoop's client begins the file, with checksums that are not ours.
	local := filepath.Join(t.TempDir(), "log")
	must(t, os.WriteFile(local, content[:150], 0o644))
	r.ok(t, "-D", "dfs.bytes-per-checksum=256", "-D", "dfs.checksum.type=CRC32", "-put", local, "/log")
	written := 150
	for _, end := range []int{160, 160, 300_001, blockSize, len(content)} {
		w, err := r.client.Append("/log")
		must(t, err)
		for _, next := range []int{min(written+3, end), end} {
			writeFlushed(t, w, content, written, next)
			r.wantFile(t, "/log", content[:next])
			written = next
		}
		must(t, errors.Join(w.Sync(), w.Close()))
	}
	if r.ok(t, "-cat", "/log") != string(content) {
		t.Error("Hadoop's client reads other bytes")
	}
}

func (r goClientRig) testCorruptReplica(t *testing.T) {
	content := randomBytes("rot", 200_000)
	must(t, r.client.WriteFile("/rot", content, 0o644))
	clitest.Eventually(t, func() error {
		if len(r.holders(t, "/rot")) < 2 {
			return errors.New("a datanode has yet to report")
		}
		return nil
	})
	b, _ := r.lastBlock(t, "/rot")
	var victim string
	must(t, filepath.WalkDir(r.dataDir, func(path string, d fs.DirEntry, err error) error {
		if err == nil && d.Name() == fmt.Sprint("blk_", b.ID) {
			victim = path
		}
		return nil // A datanode may delete what the walk is about to visit.
	}))
	rotten := slices.Clone(content)
	rotten[150_000]++
	must(t, os.WriteFile(victim, rotten, 0o644))
	// Once it is reported, the namenode has it replaced and deleted.
	clitest.Eventually(t, func() error {
		r.wantFile(t, "/rot", content)
		if held, _ := os.ReadFile(victim); bytes.Equal(held, rotten) {
			return errors.New("the corrupt replica is still there")
		}
		return nil
	})
}

func (r goClientRig) testDyingDatanodes(t *testing.T) {
	content := randomBytes("survivor", blockSize+1000)
	w, err := r.client.Create("/survivor")
	must(t, err)
	closing, err := r.client.CreateFile("/closing", 3, 0, 0o644)
	must(t, err)
	writeFlushed(t, closing, content, 0, 1000)
	writeFlushed(t, w, content, 0, 100_001)

	for i, wantHolders := range []int{2, 1} { // There is a replacement only the first time.
		victim := r.holders(t, "/survivor")[0]
		r.datanodes[victim].Stop()
		end := (i+2)*100_000 + 1
		writeFlushed(t, w, content, end-100_000, end)
		if holders := r.holders(t, "/survivor"); len(holders) != wantHolders || slices.Contains(holders, victim) {
			t.Errorf("the pipeline is %v after the death of %s", holders, victim)
		}
		r.wantFile(t, "/survivor", content[:end])
	}
	_, err = w.Write(content[300_001:])
	must(t, errors.Join(err, w.Close(), closing.Close(), r.client.WriteFile("/late", content, 0o644)))
	r.wantFile(t, "/survivor", content)
	r.wantFile(t, "/closing", content[:1000])
	r.wantFile(t, "/late", content)
}
