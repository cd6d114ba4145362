//go:build compat

package compat_test

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"os"
	"slices"
	"strings"

	"herdfs/internal/clitest"
	"herdfs/internal/hdfspb"
	"herdfs/internal/zonenet"
)

// large returns the files that are too large for the store.
func large(files []ackedFile) []ackedFile {
	return slices.DeleteFunc(slices.Clone(files), func(f ackedFile) bool { return len(f.content) <= diskLimit })
}

// locate returns a file's blocks, of which there must be some.
func (p pinnedClient) locate(path string) ([]*hdfspb.LocatedBlock, error) {
	var resp hdfspb.GetBlockLocationsResponse
	req := &hdfspb.GetBlockLocationsRequest{Src: &path, Offset: new(uint64(0)), Length: new(uint64(math.MaxInt64))}
	err := p.call("getBlockLocations", req, &resp)
	blocks := resp.GetLocations().GetBlocks()
	if err == nil && len(blocks) == 0 {
		err = fmt.Errorf("%s has no blocks", path)
	}
	return blocks, err
}

// listedIn returns the zone of each of a block's locations, in their order.
func (c *zoneCluster) listedIn(b *hdfspb.LocatedBlock) (zones []string) {
	for _, info := range b.GetLocs() {
		zone := transferAddr(info)
		if d := c.datanode(zone); d != nil {
			zone = d.host.Zone()
		}
		zones = append(zones, zone)
	}
	return zones
}

// heldIn returns the zone of each disk that has a finalized replica with the block's bytes.
func (c *zoneCluster) heldIn(f ackedFile, b *hdfspb.LocatedBlock) (zones []string) {
	size := b.GetB().GetNumBytes()
	want := f.content[b.GetOffset():]
	want = want[:min(size, uint64(len(want)))]
	for _, d := range c.datanodes() {
		for _, file := range replicaFiles(c.t, d.volume(), b) {
			if got, err := os.ReadFile(file); err == nil && uint64(len(got)) == size && bytes.HasPrefix(got, want) {
				zones = append(zones, d.host.Zone())
			}
		}
	}
	return zones
}

// wantOneEach fails unless the list names every zone once.
func (c *zoneCluster) wantOneEach(zones []string) error {
	if !slices.EqualFunc(slices.Sorted(slices.Values(zones)), c.zones, func(name string, z *zone) bool { return name == z.name }) {
		return fmt.Errorf("the zones %v, want each once", zones)
	}
	return nil
}

// checkHeld fails unless the disks of each zone have one replica of each of f's blocks.
func (c *zoneCluster) checkHeld(f ackedFile, blocks []*hdfspb.LocatedBlock) error {
	for i, b := range blocks {
		if err := c.wantOneEach(c.heldIn(f, b)); err != nil {
			return fmt.Errorf("block %d of %s is on disks in %w", i, f.path, err)
		}
	}
	return nil
}

// checkListed fails unless a reader in a zone is given a replica of each of a file's blocks in
// each zone, and its own first.
func (c *zoneCluster) checkListed(reader *zone, path string, blocks []*hdfspb.LocatedBlock) error {
	for i, b := range blocks {
		zones := c.listedIn(b)
		if err := c.wantOneEach(zones); err != nil {
			return fmt.Errorf("block %d of %s is listed in %w", i, path, err)
		}
		if zones[0] != reader.name {
			return fmt.Errorf("a reader in %s is given block %d of %s in the order %v", reader.name, i, path, zones)
		}
	}
	return nil
}

// awaitSpread waits until each block has one replica in each zone, both on the disks and by
// the word of each namenode.
func (c *zoneCluster) awaitSpread(files []ackedFile) {
	c.t.Helper()
	for _, z := range c.zones {
		namenode, left := c.pin(z), large(files)
		clitest.Eventually(c.t, func() error {
			for ; len(left) > 0; left = left[1:] {
				f := left[0]
				blocks, err := namenode.locate(f.path)
				if err := errors.Join(err, c.checkListed(z, f.path, blocks), c.checkHeld(f, blocks)); err != nil {
					return fmt.Errorf("with %d files to go: %w", len(left), err)
				}
			}
			return nil
		})
	}
}

// wantPipelines checks that the open block of each log has a replica in just these zones, and
// three in all.
func (c *zoneCluster) wantPipelines(logs []ackedFile, zones ...*zone) {
	c.t.Helper()
	var want []string
	for _, z := range zones {
		want = append(want, z.name)
	}
	namenode := c.pin(zones[0])
	for _, log := range logs {
		blocks, err := namenode.locate(log.path)
		must(c.t, err)
		got := c.listedIn(blocks[0])
		if len(got) != 3 || !slices.Equal(slices.Compact(slices.Sorted(slices.Values(got))), want) {
			c.t.Errorf("%s is being written in %v, want three replicas over %s", log.path, got, strings.Join(want, ", "))
		}
	}
}

// wantLocalReads has a client of each kind in each zone read the files, and checks that the
// datanodes of other zones send it at most 1% of their bytes.
func (c *zoneCluster) wantLocalReads(files []ackedFile) {
	c.t.Helper()
	for _, z := range c.zones {
		for _, client := range c.newClients(z) {
			before, read := c.network.Traffic(), int64(0)
			for _, f := range large(files) {
				must(c.t, f.check(client))
				read += int64(len(f.content))
			}
			crossed := c.network.Traffic().Since(before).Sum(func(f zonenet.Flow) bool {
				return f.To == z.name && c.datanode(f.Server.String()) != nil
			})
			if crossed > read/100 {
				c.t.Errorf("%v read %d bytes, and %d crossed zones", client, read, crossed)
			}
		}
	}
}
