package namenode

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"herdfs/dal"
	"herdfs/internal/blockio"
	"herdfs/internal/hdfspb"
	"herdfs/internal/ndbrules"
	"herdfs/internal/script"
	"herdfs/internal/transfer"
	"herdfs/ndbschema"
)

func TestOnlyASoundReplicaIsTakenIntoTheStore(t *testing.T) {
	// Repair would remove the first replica to be found corrupt, while the other passes for sound.
	eachDepot(t, map[string]string{"dfs.namenode.redundancy.interval.seconds": "1h"}, func(t *testing.T, d *depot) {
		d.run("mkdirs /off \n setxattr /off user.herdfs.smallfiles off")
		data := d.write("/off/f", 30_000)
		d.awaitReplicas(depotReplication)
		var paths []string
		for dir := range d.datanodes {
			found, err := filepath.Glob(filepath.Join(dir, "current/BP-*/current/finalized/*/*/blk_*[0-9]"))
			must(t, err)
			paths = append(paths, found...)
			flipBit(t, found[0])
		}
		d.run("rename /off/f /f")
		must(t, d.append("/f", nil))
		d.wantTiers("/f", onDatanodes)
		if replicas := rows(d.cluster, ndbschema.Replicas); !replicas[0].Corrupt || !replicas[1].Corrupt {
			t.Errorf("the replicas are not known to be corrupt: %+v, %+v", replicas[0], replicas[1])
		}

		must(t, os.WriteFile(paths[0], data, 0o600))
		d.advance(time.Minute)
		d.wantTiers("/f", onPages)
		d.want("/f", data)
	})
}

// Readers must never see a block between two places, or half changed.
func TestReadsRaceWithMoves(t *testing.T) {
	eachDepot(t, nil, func(t *testing.T, d *depot) {
		whole := randomBytes(9000)
		d.offer("/f", whole[:1000])
		first, _ := blockio.Unpack(d.locate("/f")[0])
		done := make(chan struct{})
		var readers sync.WaitGroup
		defer readers.Wait()
		defer close(done)
		keepReading := func(read func() ([]byte, error)) {
			readers.Go(func() {
				for tick := time.Tick(time.Millisecond); !t.Failed(); <-tick {
					if got, err := read(); err != nil || !bytes.HasPrefix(whole, got) {
						t.Errorf("a reader was given %d bytes, some of them wrong, or %v", len(got), err)
					}
					select {
					case <-done:
						return
					default:
					}
				}
			})
		}
		keepReading(func() ([]byte, error) {
			got := make([]byte, first.Length)
			_, err := d.transfers.ReadFull(t.Context(), d.node.Addr(), first, 0, got)
			return got, err
		})
		client, err := d.dial(hdfspb.ClientProtocol)
		must(t, err)
		t.Cleanup(func() { must(t, client.Close()) })
		keepReading(func() ([]byte, error) {
			opened := new(hdfspb.OpenWithDataResponse)
			err := client.Call(t.Context(), "openWithData", &hdfspb.OpenWithDataRequest{Src: new("/f")}, opened)
			return opened.GetData().GetBytes(), err
		})
		for length := 1000; length < len(whole); length += 2000 {
			must(t, d.append("/f", whole[length:length+2000]))
			d.wantTiers("/f", onPages)
		}
		for length := len(whole) - 1000; length >= 1000; length -= 1000 {
			d.run(fmt.Sprintf("truncate /f length=%d -> false", length))
		}
	})
}

func TestLeavingTheStoreTrustsNoOldReplica(t *testing.T) {
	eachDepot(t, nil, func(t *testing.T, d *depot) {
		data := d.write("/f", 3000)
		d.wantTiers("/f", onPages)
		d.awaitReplicas(depotReplication)
		old := rows(d.cluster, ndbschema.Replicas)
		d.advance(pastGrace)
		d.awaitReplicas(0)

		// A database that has lost its last commits may have either row of a replica that is gone.
		d.edit(func(tx *dal.Tx) {
			ndbschema.Replicas.Insert(tx, old[0])
			ndbschema.Deletions.Put(tx, &ndbschema.Deletion{
				DeletionKey: ndbschema.DeletionKey{Datanode: old[1].Datanode, BlockID: old[1].BlockID}, Storage: old[1].Storage, Stamp: old[1].Stamp,
			})
		})
		data = append(data, d.deposit("/g", 10)...)
		d.run("concat /f /g")
		d.wantTiers("/f", onDatanodes, onDatanodes)
		d.awaitReplicas(2 * depotReplication)
		d.want("/f", data)
		if stamp := d.locate("/f")[0].GetB().GetGenerationStamp(); int64(stamp) <= old[0].Stamp {
			t.Errorf("the copies have the stamp %d, which an order to delete the old replicas names", stamp)
		}
	})
}

func TestNoReplicaOfAStoredBlockIsFreedOnDoubt(t *testing.T) {
	eachDepot(t, nil, func(t *testing.T, d *depot) {
		damaged := d.write("/damaged", 3000)
		d.wantTiers("/damaged", onPages)
		page := rows(d.cluster, ndbschema.ContentPages)[0]
		page.Data = strings.Repeat("x", len(page.Data))
		d.edit(func(tx *dal.Tx) { ndbschema.ContentPages.Put(tx, page) })

		lost := d.write("/lost", 100)
		d.wantTiers("/lost", inMemory)
		lostID := int64(d.locate("/lost")[0].GetB().GetBlockId())
		d.edit(func(tx *dal.Tx) { ndbschema.Contents.Delete(tx, lostID) })

		// One replica has an append of which the database knows nothing.
		data := d.write("/ahead", 500)
		d.wantTiers("/ahead", inMemory)
		d.awaitReplicas(3 * depotReplication)
		block, _ := blockio.Unpack(d.locate("/ahead")[0])
		block.Stamp++
		live := new(hdfspb.GetDatanodeReportResponse)
		must(t, d.call("getDatanodeReport", &hdfspb.GetDatanodeReportRequest{Type: hdfspb.DatanodeReportType_LIVE.Enum()}, live))
		must(t, d.transfers.Install(t.Context(), block, blockio.Replica{Node: live.GetDi()[0]}, transfer.Checksum{Algorithm: transfer.CRC32C, ChunkSize: 512}, append(data, "more"...)))
		eventually(t, "its report", func() bool {
			return slices.ContainsFunc(rows(d.cluster, ndbschema.Replicas), func(r *ndbschema.Replica) bool { return r.Stamp == block.Stamp && r.BlockID == block.ID })
		})

		d.advance(pastGrace)
		d.wantTiers("/damaged", onDatanodes)
		d.want("/damaged", damaged)
		d.wantTiers("/lost", onDatanodes)
		d.want("/lost", lost)
		d.awaitReplicas(2*depotReplication + 1)
	})
}

func TestStoredBlocksNeedNoDatanode(t *testing.T) {
	excluded := newHostFile(t)
	eachDepot(t, map[string]string{"dfs.hosts.exclude": string(excluded), "dfs.namenode.decommission.interval": "50ms"}, func(t *testing.T, d *depot) {
		data := d.write("/f", 2000)
		d.wantTiers("/f", onPages)
		var addrs []string
		for _, node := range d.datanodes {
			addrs = append(addrs, node.TransferAddr())
		}
		excluded.write(t, strings.Join(addrs, "\n"))
		defer excluded.write(t, "")
		admin := script.NewSession(t, d.node.Addr())
		admin.Run("ask refreshNodes")
		eventually(t, "both datanodes to be decommissioned", func() bool { return admin.Do("datanodes DECOMMISSIONING") == "[]" })
		// Their replicas are about to be switched off, so the store must not let go.
		wantError(t, d.call("append", &hdfspb.AppendRequest{Src: new("/f"), ClientName: new("test")}, new(hdfspb.AppendResponse)), "no datanode could take a copy")
		d.want("/f", data)
	})
}

// A pageless store cannot read pages while a test says so.
type pageless struct {
	dal.Store
	failing atomic.Bool
}

func (s *pageless) Read(ctx context.Context, steps ...dal.Step) ([]dal.Result, error) {
	ofPages := func(step dal.Step) bool {
		return len(step.Keys) > 0 && step.Keys[0].Table() == ndbschema.ContentPages.Layout().ID
	}
	if s.failing.Load() && slices.ContainsFunc(steps, ofPages) {
		return nil, errors.New("the disk of the tablespace has failed")
	}
	return s.Store.Read(ctx, steps...)
}

func TestReplicasStayUntilTheContentHasBeenReadBack(t *testing.T) {
	store := &pageless{Store: ndbrules.New(1, ndbrules.Options{})}
	d := newDepot(newCluster(t, store), nil)
	d.node = d.start(nil)
	d.addDatanodes()
	d.write("/f", 3000)
	d.wantTiers("/f", onPages)
	d.awaitReplicas(depotReplication)

	store.failing.Store(true)
	d.advance(pastGrace)
	eventually(t, "the move to be put off", func() bool {
		moves, err := dal.View(t.Context(), d.runner, func(tx *dal.Tx) ([]ndbschema.Move, error) { return ndbschema.Moves.Browse(tx, nil, 2) })
		return err == nil && len(moves) == 1 && moves[0].DueAt > d.opts.Now().UnixMilli()
	})
	if left := len(rows(d.cluster, ndbschema.Replicas)); left != depotReplication {
		t.Errorf("%d replicas are left", left)
	}
	store.failing.Store(false)
	d.advance(2 * pastGrace)
	d.awaitReplicas(0)
}
