package client_test

import (
	"bytes"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"testing/iotest"

	"google.golang.org/protobuf/types/known/emptypb"

	"herdfs/client"
	"herdfs/hadooprpc"
)

// writeInPieces writes a file through a FileWriter.
func writeInPieces(t *testing.T, c *client.Client, name string, data []byte) {
	t.Helper()
	w := try(c.Create(name)).must(t)
	write(t, w, data[:len(data)/2])
	write(t, w, data[len(data)/2:])
	must(t, w.Close())
}

func TestSmallFiles(t *testing.T) {
	namenode := startCluster(t, settings())
	direct := connect(t, client.ClientOptions{}, namenode)
	through := func(t *testing.T, methods []string) (*client.Client, *proxy) {
		p := startProxy(t, namenode, methods)
		return connect(t, client.ClientOptions{}, p.addr), p
	}

	for _, size := range []int{1, 1023, 1024, 1025, 64<<10 - 1, 64 << 10} {
		t.Run(fmt.Sprint(size, " bytes take one call"), func(t *testing.T) {
			c, p := through(t, allMethods)
			name, data, local := fmt.Sprint("/", size), randomBytes(size), filepath.Join(t.TempDir(), "f")
			must(t, c.WriteFile(name, data, 0o600))
			want(t, "WriteFile", p.seen(), "createWithData")
			must(t, c.CopyToLocal(name, local))
			want(t, "CopyToLocal", p.seen(), "openWithData")
			wantBytes(t, "the local copy", try(os.ReadFile(local)).must(t), data)
			must(t, c.CopyToRemote(local, name+".copied"))
			want(t, "CopyToRemote", p.seen(), "createWithData")
			wantFile(t, c, name+".copied", data)
			want(t, "ReadFile", p.seen(), "openWithData")
			writeInPieces(t, c, name+".created", data)
			want(t, "Create and Close", p.seen(), "getServerDefaults create completeWithData")
			wantFile(t, c, name+".created", data)
		})
	}

	t.Run("an empty file takes one call", func(t *testing.T) {
		c, p := through(t, allMethods)
		must(t, c.CreateEmptyFile("/empty"))
		wantFile(t, c, "/empty", nil)
		want(t, "calls", p.seen(), "createWithData openWithData")
	})

	t.Run("one byte more takes blocks", func(t *testing.T) {
		c, p := through(t, allMethods)
		data := randomBytes(64<<10 + 1)
		must(t, c.WriteFile("/over", data, 0o644))
		want(t, "WriteFile", p.seen(), "getServerDefaults create addBlock complete")
		writeInPieces(t, c, "/outgrown", data)
		want(t, "Create and Close", p.seen(), "create addBlock complete")
		wantFile(t, c, "/over", data)
		wantFile(t, c, "/outgrown", data)
		want(t, "ReadFile", p.seen(), "openWithData openWithData")
	})

	t.Run("a flush takes blocks", func(t *testing.T) {
		c, p := through(t, allMethods)
		w := try(c.Create("/flushed")).must(t)
		write(t, w, []byte("a"))
		must(t, w.Flush())
		write(t, w, []byte("b"))
		must(t, w.Close())
		want(t, "calls", p.seen(), "getServerDefaults create addBlock fsync complete")
		wantFile(t, c, "/flushed", []byte("ab"))
	})

	data := randomBytes(3000)
	t.Run("declined bytes go to blocks", func(t *testing.T) {
		must(t, direct.Mkdir("/off", 0o755))
		must(t, direct.SetXAttr("/off", "user.herdfs.smallfiles", "off"))
		c, p := through(t, allMethods)
		must(t, c.WriteFile("/off/a", data, 0o644))
		want(t, "WriteFile", p.seen(), "createWithData addBlock complete")
		writeInPieces(t, c, "/off/b", data)
		want(t, "Create and Close", p.seen(), "getServerDefaults create completeWithData addBlock complete")
		wantFile(t, c, "/off/a", data)
		wantFile(t, c, "/off/b", data)
	})

	t.Run("Put shows no half of a file", func(t *testing.T) {
		c, p := through(t, allMethods)
		put := func(name string, data []byte, size int64, overwrite bool) error {
			return c.Put(name, bytes.NewReader(data), size, 0o640, client.PutOptions{Overwrite: overwrite})
		}
		must(t, direct.MkdirAll("/put/off", 0o755))
		must(t, direct.SetXAttr("/put/off", "user.herdfs.smallfiles", "off"))
		for i, step := range []struct {
			name       string
			size, told int
			calls      string
		}{
			{"/put/f", 3000, 3000, "createWithData"},
			{"/put/f", 10, 10, "createWithData createWithData rename2"},
			{"/put/f", 20, -1, "getServerDefaults create completeWithData rename2"},
			{"/put/f", 100_000, 5, "create addBlock complete rename2"},
			{"/put/off/f", 30, 30, "createWithData createWithData addBlock complete rename2"},
		} {
			must(t, put(step.name, randomBytes(step.size), int64(step.told), true))
			want(t, fmt.Sprint("step ", i), p.seen(), step.calls)
			wantFile(t, direct, step.name, randomBytes(step.size))
			want(t, "mode", try(direct.Stat(step.name)).must(t).Mode(), 0o640)
		}

		wantError(t, "a small file over another", put("/put/f", data, 3000, false), fs.ErrExist)
		wantError(t, "a large file over another", put("/put/f", data, -1, false), fs.ErrExist)
		broken := io.MultiReader(bytes.NewReader(randomBytes(blockSize)), iotest.ErrReader(iotest.ErrTimeout))
		want(t, "a failed read", c.Put("/put/f", broken, -1, 0o640, client.PutOptions{Overwrite: true}), iotest.ErrTimeout)
		wantFile(t, direct, "/put/f", randomBytes(100_000))
		want(t, "files left", try(direct.GetContentSummary("/put")).must(t).FileCount(), 2)
	})

	// Each of the three calls may be the one that finds out.
	must(t, direct.WriteFile("/stored", data, 0o644))
	for name, first := range map[string]func(*testing.T, *client.Client){
		"createWithData":   func(t *testing.T, c *client.Client) { must(t, c.WriteFile("/createWithData", data, 0o644)) },
		"completeWithData": func(t *testing.T, c *client.Client) { writeInPieces(t, c, "/completeWithData", data) },
		"openWithData": func(t *testing.T, c *client.Client) {
			wantFile(t, c, "/stored", data)
			must(t, c.WriteFile("/openWithData", data, 0o644))
		},
	} {
		t.Run("a namenode without "+name+" is asked once", func(t *testing.T) {
			c, p := through(t, stockMethods)
			first(t, c)
			p.seen()
			wantFile(t, c, "/"+name, data)
			must(t, c.WriteFile("/"+name+".2", data, 0o644))
			writeInPieces(t, c, "/"+name+".3", data)
			want(t, "later calls", p.seen(), "getFileInfo getBlockLocations create addBlock complete create addBlock complete")
		})
	}

	t.Run("bytes damaged on the way are read again", func(t *testing.T) {
		c, p := through(t, allMethods)
		p.meddle(func(_ string, resp *emptypb.Empty, err error) error {
			if wire := resp.ProtoReflect().GetUnknown(); bytes.Contains(wire, data) {
				wire[bytes.Index(wire, data)]++
			}
			return err
		})
		wantFile(t, c, "/stored", data)
		want(t, "calls", p.seen(), "openWithData getBlockLocations")
	})

	t.Run("a write whose answer is lost takes effect once", func(t *testing.T) {
		failing := startProxy(t, namenode, allMethods)
		failing.meddle(func(string, *emptypb.Empty, error) error { return &hadooprpc.Error{Class: hadooprpc.StandbyException} })
		c := connect(t, client.ClientOptions{}, failing.addr, namenode)
		must(t, c.CreateEmptyFile("/once"))
		want(t, "calls that were lost", failing.seen(), "createWithData")
		wantError(t, "another call", c.CreateEmptyFile("/once"), fs.ErrExist)
	})

	t.Run("a stored file takes an append", func(t *testing.T) {
		must(t, direct.WriteFile("/grown", data, 0o644))
		w := try(direct.Append("/grown")).must(t)
		write(t, w, randomBytes(blockSize))
		must(t, w.Close())
		wantFile(t, direct, "/grown", append(bytes.Clone(data), randomBytes(blockSize)...))
	})

	t.Run("one client serves many goroutines", func(t *testing.T) {
		var workers sync.WaitGroup
		for i := range 16 {
			workers.Go(func() {
				name, data := fmt.Sprint("/worker", i), randomBytes(1+i*7001)
				if err := direct.WriteFile(name, data, 0o644); err != nil {
					t.Error(err)
				} else if got, err := direct.ReadFile(name); err != nil || !bytes.Equal(got, data) {
					t.Errorf("%s: got %d bytes and %v", name, len(got), err)
				}
			})
		}
		workers.Wait()
	})
}

func TestTheNamenodesLimitIsLearnt(t *testing.T) {
	for limit, second := range map[string]string{"2k": "getServerDefaults create addBlock complete", "128k": "createWithData"} {
		s := settings()
		s["herdfs.smallfiles.limit"] = limit
		p := startProxy(t, startCluster(t, s), allMethods)
		c := connect(t, client.ClientOptions{}, p.addr)
		must(t, c.WriteFile("/first", randomBytes(3000), 0o644))
		p.seen()
		data := randomBytes(map[string]int{"2k": 3000, "128k": 100_000}[limit])
		must(t, c.WriteFile("/second", data, 0o644))
		want(t, "calls under a limit of "+limit, p.seen(), second)
		wantFile(t, c, "/first", randomBytes(3000))
		wantFile(t, c, "/second", data)
	}
}
