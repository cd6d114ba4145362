package storm

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"
	"time"

	"herdfs/dal"
	"herdfs/ndbschema"
)

// A replica is a finalized one, as a disk has it and as the tables should.
type replica struct {
	ip                   string
	block, stamp, length int64
}

func (r replica) String() string {
	return fmt.Sprintf("blk_%d_%d of %d bytes on %s", r.block, r.stamp, r.length, r.ip)
}

// replicasAreSound requires each block to have just its replication, in replicas that are alike
// to the byte, and the disks to hold nothing else. A block that has lost bytes to a power cut is
// let off, since it keeps any stale replica that may have them.
func (s *storm) replicasAreSound(ctx context.Context, runner *dal.Runner) error {
	blocks, errBlocks := rowsOf(ctx, runner, ndbschema.Blocks)
	repairs, errRepairs := rowsOf(ctx, runner, ndbschema.Repairs)
	if err := errors.Join(errBlocks, errRepairs); err != nil {
		return err
	}
	letOff := map[int64]bool{}
	blocks = slices.DeleteFunc(blocks, func(b *ndbschema.Block) bool {
		letOff[b.ID] = b.Shortened && s.losses.exposes(s.began, time.Now())
		return letOff[b.ID]
	})
	for _, r := range repairs {
		if !letOff[r.BlockID] {
			return fmt.Errorf("repairs still has %+v", *r)
		}
	}
	onDisks, err := s.cluster.readDisks(letOff)
	if err != nil {
		return err
	}
	placed, reported, err := readReplicas(ctx, runner, letOff)
	if err != nil {
		return err
	}
	for table, rows := range map[string][]replica{"replicas": placed, "reported_replicas": reported} {
		unlisted := maps.Clone(onDisks)
		for _, r := range rows {
			if _, found := unlisted[r]; !found {
				return fmt.Errorf("%s has %v, and the disk does not", table, r)
			}
			delete(unlisted, r)
		}
		for r := range unlisted {
			return fmt.Errorf("%s lacks %v", table, r)
		}
	}
	return checkBlocks(ctx, runner, blocks, onDisks)
}

func checkBlocks(ctx context.Context, runner *dal.Runner, blocks []*ndbschema.Block, onDisks map[replica][]byte) error {
	inodes, err := rowsOf(ctx, runner, ndbschema.Inodes)
	if err != nil {
		return err
	}
	replication, byBlock := map[int64]int{}, map[int64][]replica{}
	for _, inode := range inodes {
		replication[inode.ID] = int(inode.Replication)
	}
	for r := range onDisks {
		byBlock[r.block] = append(byBlock[r.block], r)
	}
	for _, b := range blocks {
		found, want := byBlock[b.ID], replication[b.Inode]
		if b.Tier != ndbschema.OnDatanodes {
			want = 0
		}
		if len(found) != want || slices.ContainsFunc(found, func(r replica) bool { return r.stamp != b.Stamp || r.length != b.Length }) {
			return fmt.Errorf("%+v should have %d replicas, and has %v", *b, want, found)
		}
		if slices.ContainsFunc(found, func(r replica) bool { return !bytes.Equal(onDisks[r], onDisks[found[0]]) }) {
			return fmt.Errorf("the bytes of %v differ", found)
		}
	}
	return nil
}

// readReplicas returns those that blocks are said to have, and those that datanodes have reported.
func readReplicas(ctx context.Context, runner *dal.Runner, letOff map[int64]bool) (placed, reported []replica, _ error) {
	datanodes, errDatanodes := rowsOf(ctx, runner, ndbschema.Datanodes)
	storages, errStorages := rowsOf(ctx, runner, ndbschema.Storages)
	placedRows, errPlaced := rowsOf(ctx, runner, ndbschema.Replicas)
	reportedRows, errReported := rowsOf(ctx, runner, ndbschema.ReportedReplicas)
	errs := []error{errDatanodes, errStorages, errPlaced, errReported}
	datanodeAt, storageAt := map[int64]string{}, map[int64]string{}
	for _, d := range datanodes {
		datanodeAt[d.ID] = d.IP
	}
	for _, s := range storages {
		storageAt[s.ID] = datanodeAt[s.Datanode]
	}
	for _, r := range slices.DeleteFunc(placedRows, func(r *ndbschema.Replica) bool { return letOff[r.BlockID] }) {
		if placed = append(placed, replica{storageAt[r.Storage], r.BlockID, r.Stamp, r.Length}); r.State != ndbschema.Finalized || r.Corrupt {
			errs = append(errs, fmt.Errorf("replicas has %+v", *r))
		}
	}
	for _, r := range slices.DeleteFunc(reportedRows, func(r *ndbschema.ReportedReplica) bool { return letOff[r.BlockID] }) {
		if reported = append(reported, replica{storageAt[r.Storage], r.BlockID, r.Stamp, r.Length}); r.State != ndbschema.Finalized {
			errs = append(errs, fmt.Errorf("reported_replicas has %+v", *r))
		}
	}
	return placed, reported, errors.Join(errs...)
}

// readDisks returns the bytes of every replica. Any block file that is not one of a finalized pair,
// or is a datanode's second of its block, is an error.
func (c *cluster) readDisks(letOff map[int64]bool) (map[replica][]byte, error) {
	found := map[replica][]byte{}
	for _, m := range c.datanodes {
		files, held := m.disk.Files(), map[int64]bool{}
		maps.DeleteFunc(files, func(name string, _ int64) bool {
			var block int64
			_, err := fmt.Sscanf(strings.ReplaceAll(path.Base(name), "_", " "), "blk %d", &block)
			return err != nil || letOff[block]
		})
		for _, meta := range slices.Sorted(maps.Keys(files)) {
			r, name, ok := m.finalizedWith(meta)
			if !ok || held[r.block] {
				continue
			}
			if data, err := m.disk.ReadFile(name); err == nil {
				r.length = int64(len(data))
				found[r], held[r.block] = data, true
				delete(files, meta)
				delete(files, name)
			}
		}
		for name := range files {
			return nil, fmt.Errorf("%s has the stray file %s", m.name, name)
		}
	}
	return found, nil
}

// finalizedWith returns the replica that a file is the meta file of, less its length, and the
// name of its data.
func (m *machine) finalizedWith(meta string) (r replica, name string, ok bool) {
	if !strings.Contains(meta, "/finalized/") || !strings.HasSuffix(meta, ".meta") {
		return r, "", false
	}
	r.ip = m.ip
	_, err := fmt.Sscanf(path.Base(meta), "blk_%d_%d.meta", &r.block, &r.stamp)
	return r, path.Join(path.Dir(meta), fmt.Sprint("blk_", r.block)), err == nil
}

// copiesOf returns the fewest datanodes that have any block of a file, under its newest stamp.
// It knows blocks by their bytes, so it cannot tell if one is very short.
func (c *cluster) copiesOf(data []byte) (copies int, known bool) {
	const distinctive = 8
	copies = len(c.datanodes)
	for block := range slices.Chunk(data, blockSize) {
		if len(block) < distinctive {
			return 0, false
		}
		copies = min(copies, c.holdersOf(block))
	}
	return copies, true
}

func (c *cluster) holdersOf(block []byte) int {
	var newest int64
	holders := map[int64]map[string]bool{} // by stamp
	for _, m := range c.datanodes {
		files := m.disk.Files()
		for meta := range files {
			r, name, ok := m.finalizedWith(meta)
			if !ok || files[name] != int64(len(block)) {
				continue
			}
			if data, err := m.disk.ReadFile(name); err == nil && bytes.Equal(data, block) {
				if holders[r.stamp] == nil {
					holders[r.stamp] = map[string]bool{}
				}
				holders[r.stamp][r.ip], newest = true, max(newest, r.stamp)
			}
		}
	}
	return len(holders[newest])
}
