//go:build compat

package compat_test

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"herdfs/hadooprpc"
	"herdfs/internal/clitest"
	"herdfs/internal/config"
	"herdfs/internal/hdfspb"
)

// TestDatanodeHealing has Apache's namenode mend blocks by what HerdFS datanodes tell
// it, with copies going both ways between them and Apache's datanode.
func TestDatanodeHealing(t *testing.T) {
	c := startApacheNamenode(t, map[string]string{
		"dfs.namenode.redundancy.interval.seconds":        "1",
		"dfs.namenode.heartbeat.recheck-interval":         "1000",
		"dfs.namenode.reconstruction.pending.timeout-sec": "5",
		"dfs.datanode.directoryscan.interval":             "500ms",
		"dfs.datanode.scan.period.hours":                  "500ms",
		"dfs.block.scanner.volume.bytes.per.second":       "100000000",
		"dfs.datanode.failed.volumes.tolerated":           "-1",
	})
	c.startOwnDatanode(t, "a1", "a2")
	c.joinApacheDatanode(t, "apache")
	h := healing{cluster: c, t: t, files: map[string]smallFile{}}
	var err error
	h.namenode, err = hadooprpc.Dial(t.Context(), c.addr, hadooprpc.ClientOptions{User: config.UserName(), Protocol: hdfspb.ClientProtocol})
	must(t, err)
	defer h.namenode.Close()

	for len(h.on("apache")) < 5 || len(h.on("a1")) < 2 || len(h.on("a2")) < 2 {
		h.write(fmt.Sprint("/", len(h.files)))
	}
	rotten := h.on("apache")[0]
	h.flip("apache", rotten)
	c.startOwnDatanode(t, "b")
	for name := range h.files {
		must(t, h.namenode.Call(t.Context(), "setReplication",
			&hdfspb.SetReplicationRequest{Src: &name, Replication: new(uint32(3))}, new(hdfspb.SetReplicationResponse)))
	}
	clitest.Eventually(t, func() error {
		if !h.locate(rotten).GetCorrupt() {
			return fmt.Errorf("no target has accused Apache's replica of %s", rotten)
		}
		return nil
	})
	delete(h.files, rotten)
	h.awaitHealth("copies down chains of both kinds")

	c.startOwnDatanode(t, "c")
	held := h.on("b")
	h.flip("b", held[0])
	must(t, os.Remove(h.replica("b", held[1])))
	must(t, os.Truncate(h.replica("b", held[2]), 1000))
	h.awaitHealth("a flipped bit, a lost file and a short one")

	must(t, os.Rename(filepath.Join(c.dataDir, "a1"), filepath.Join(t.TempDir(), "a1")))
	h.awaitHealth("a failed volume")
}

// healing holds files of one block each.
type healing struct {
	cluster
	t        *testing.T
	namenode *hadooprpc.Client
	files    map[string]smallFile
}

type smallFile struct {
	block   uint64
	content []byte
}

func (h healing) write(name string) {
	content := randomBytes(name, 300_001)
	w, err := connect(h.t, h.addr).CreateFile(name, 1, blockSize, 0o644)
	must(h.t, err)
	_, err = w.Write(content)
	must(h.t, err)
	clitest.Eventually(h.t, w.Close)
	h.files[name] = smallFile{h.locate(name).GetB().GetBlockId(), content}
}

func (h healing) locate(name string) *hdfspb.LocatedBlock {
	var resp hdfspb.GetBlockLocationsResponse
	req := &hdfspb.GetBlockLocationsRequest{Src: &name, Offset: new(uint64), Length: new(uint64(1))}
	must(h.t, h.namenode.Call(h.t.Context(), "getBlockLocations", req, &resp))
	return resp.GetLocations().GetBlocks()[0]
}

// replicas returns the finalized block files of a file, on the volumes that match.
func (h healing) replicas(volumes, name string) []string {
	paths, err := filepath.Glob(filepath.Join(h.dataDir, volumes, fmt.Sprint("current/*/current/finalized/*/*/blk_", h.files[name].block)))
	must(h.t, err)
	return paths
}

func (h healing) replica(volume, name string) string { return h.replicas(volume, name)[0] }

// on returns the files that a volume holds.
func (h healing) on(volume string) []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(h.files)), func(name string) bool { return h.replicas(volume, name) == nil })
}

func (h healing) flip(volume, name string) {
	f, err := os.OpenFile(h.replica(volume, name), os.O_WRONLY, 0)
	must(h.t, err)
	_, err = f.WriteAt([]byte{h.files[name].content[5000] ^ 1}, 5000)
	must(h.t, errors.Join(err, f.Close()))
}

// awaitHealth waits until each file has three sound replicas and no other, both on
// disk and in the namenode's eyes.
func (h healing) awaitHealth(after string) {
	h.t.Helper()
	clitest.Eventually(h.t, func() error {
		for name, file := range h.files {
			paths := h.replicas("*", name)
			for _, path := range paths {
				if got, err := os.ReadFile(path); err != nil || !bytes.Equal(got, file.content) {
					return fmt.Errorf("after %s, %s is damaged or gone", after, path)
				}
			}
			if listed := len(h.locate(name).GetLocs()); listed != 3 || len(paths) != 3 {
				return fmt.Errorf("after %s, %s has %d replicas listed and these on disk: %s", after, name, listed, strings.Join(paths, " "))
			}
		}
		return nil
	})
}
