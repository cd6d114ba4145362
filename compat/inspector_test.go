//go:build compat

package compat_test

import (
	"context"
	"fmt"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"herdfs/hadooprpc"
	"herdfs/internal/config"
	"herdfs/internal/hdfspb"
)

const (
	keyGrace = "herdfs.smallfiles.grace"
	// keySmallFiles is turned off by the suites whose subject is replicas.
	keySmallFiles = "herdfs.smallfiles.enabled"
)

// An inspector asks one of HerdFS's namenodes where small files are, and changes nothing.
type inspector struct {
	t                *testing.T
	client, operator *hadooprpc.Client
}

func (c cluster) inspect(t *testing.T) inspector {
	t.Helper()
	dial := func(protocol string) *hadooprpc.Client {
		rpc, err := hadooprpc.Dial(t.Context(), c.namenodeAddrs[0], hadooprpc.ClientOptions{User: config.UserName(), Protocol: protocol})
		must(t, err)
		t.Cleanup(func() { rpc.Close() })
		return rpc
	}
	return inspector{t, dial(hdfspb.ClientProtocol), dial(hdfspb.OperatorProtocol)}
}

// blocksOf returns those of a closed file. Unlike opening it, that sets no access time.
func (i inspector) blocksOf(path string) ([]*hdfspb.LocatedBlock, error) {
	var resp hdfspb.GetLocatedFileInfoResponse
	err := i.client.Call(i.t.Context(), "getLocatedFileInfo", &hdfspb.GetLocatedFileInfoRequest{Src: &path}, &resp)
	if located := resp.GetFs().GetLocations(); !located.GetUnderConstruction() {
		return located.GetBlocks(), err
	}
	return nil, err
}

func isStored(b *hdfspb.LocatedBlock) bool { return slices.Contains(b.GetStorageIds(), "herdfs-store") }

// replicaFiles returns the finalized replicas of b that match a pattern for volumes.
func replicaFiles(t *testing.T, volumes string, b *hdfspb.LocatedBlock) []string {
	t.Helper()
	files, err := filepath.Glob(filepath.Join(volumes, "current/BP-*/current/finalized/*/*", fmt.Sprint("blk_", b.GetB().GetBlockId())))
	must(t, err)
	return files
}

// stored returns how many files the store has in memory, and on disk.
func (i inspector) stored(ctx context.Context) (inMemory, onDisk int64, _ error) {
	var resp hdfspb.GetSmallFilesResponse
	err := i.operator.Call(ctx, "getSmallFiles", new(hdfspb.GetSmallFilesRequest), &resp)
	return resp.GetMemory().GetFiles(), resp.GetDisk().GetFiles(), err
}

// wantSomeStored watches the store until the function that it returns is called. By then
// each tier must have held a file.
func (i inspector) wantSomeStored() (check func()) {
	ctx, cancel := context.WithCancel(i.t.Context())
	var mostInMemory, mostOnDisk int64
	var watcher sync.WaitGroup
	watcher.Go(func() {
		for ctx.Err() == nil {
			inMemory, onDisk, _ := i.stored(ctx) // A failure counts as none.
			mostInMemory, mostOnDisk = max(mostInMemory, inMemory), max(mostOnDisk, onDisk)
			time.Sleep(100 * time.Millisecond)
		}
	})
	return func() {
		cancel()
		watcher.Wait()
		i.t.Logf("the store held up to %d files in memory and %d on disk", mostInMemory, mostOnDisk)
		if mostInMemory == 0 || mostOnDisk == 0 {
			i.t.Error("a tier of the store was never used")
		}
	}
}
