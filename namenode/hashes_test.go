package namenode

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"herdfs/dal"
	"herdfs/datanode"
	"herdfs/internal/blocklist"
	"herdfs/internal/buckets"
	"herdfs/internal/churn"
	"herdfs/internal/config"
	"herdfs/internal/storetest"
	"herdfs/ndbschema"
)

var hashRounds = flag.Int("hash-rounds", 1, "how many times TestHashesComeRight goes through its phases")

const (
	// fewBuckets makes the share that match mean something: one open replica in a
	// storage would spoil 6% of its buckets, if it spoilt any.
	fewBuckets = 16
	// Each busy phase has so many of each kind of change, and so many hash reports.
	leastChanges, leastReports = 10, 30
	mishapRate                 = 0.15
)

// A hashTrial is two namenodes and three datanodes, which report as often as they may.
type hashTrial struct {
	*cluster
	random    *rand.Rand
	scheme    *buckets.Scheme
	network   *churn.Network
	namenodes []string
	relays    []string
	datanodes []*trialDatanode
}

type trialDatanode struct {
	*datanode.Node
	dirs []string
}

func TestHashesComeRight(t *testing.T) {
	storetest.Each(t, ndbschema.Layouts(), func(t *testing.T, store dal.Store) {
		h := newHashTrial(t, store)
		for range *hashRounds {
			h.busy()
			h.unreliable()
			h.planted()
		}
		for _, node := range h.datanodes {
			must(t, node.Close())
		}
		h.checkTables()
	})
}

func newHashTrial(t *testing.T, store dal.Store) *hashTrial {
	h := &hashTrial{random: rand.New(rand.NewPCG(storetest.Seed(t), 0))}
	h.cluster = newClusterWith(t, store, map[string]string{
		"herdfs.report.buckets":                     strconv.Itoa(fewBuckets),
		"herdfs.namenode.heartbeat.interval":        "50ms",
		"dfs.namenode.max.full.block.report.leases": "2",
		"dfs.namenode.fs-limits.min-block-size":     "0",
		"dfs.namenode.redundancy.considerLoad":      "false",
	})
	var err error
	h.scheme, err = buckets.New(buckets.Spec(rows(h.cluster, ndbschema.Clusters)[0].Scheme))
	must(t, err)
	h.network = churn.NewNetwork(t, h.random.Uint64(), quietLog())
	for range 2 {
		addr := h.start(nil).Addr()
		h.namenodes, h.relays = append(h.namenodes, addr), append(h.relays, h.network.Relay(addr))
	}
	for range 3 {
		node := &trialDatanode{dirs: []string{t.TempDir(), t.TempDir()}}
		t.Cleanup(func() {
			if node.Node != nil {
				must(t, node.Close())
			}
		})
		h.startDatanode(node)
		h.datanodes = append(h.datanodes, node)
	}
	h.awaitAgreement()
	return h
}

func (h *hashTrial) startDatanode(node *trialDatanode) {
	settings := config.Nameservice{ID: config.DefaultNameservice, Addrs: h.relays}.DatanodeSettings()
	maps.Copy(settings, map[string]string{
		"dfs.datanode.data.dir":        strings.Join(node.dirs, ","),
		"dfs.datanode.address":         "127.0.0.1:0",
		"dfs.datanode.ipc.address":     "127.0.0.1:0",
		"dfs.heartbeat.interval":       "50ms",
		"dfs.blockreport.intervalMsec": "1",
		// Only reports are to find what is planted.
		"dfs.datanode.scan.period.hours": "-1",
	})
	var err error
	node.Node, err = datanode.Start(h.t.Context(), datanode.Options{Settings: settings, Log: quietLog()})
	must(h.t, err)
	must(h.t, node.WaitKnown(h.t.Context()))
}

// work runs the workload for long enough, and for as long as more says.
func (h *hashTrial) work(more func(churn.Observations) bool) (seen churn.Observations, tally churn.Tally) {
	h.network.Forget()
	workload := churn.Start(h.t, h.random, slices.Concat(h.namenodes, h.namenodes)...)
	defer workload.Stop()
	eventually(h.t, "enough changes and reports", func() bool {
		seen, tally = h.network.Seen(), workload.Tally()
		return !more(seen) && tally.Least() >= leastChanges && seen.Reports >= leastReports
	})
	return seen, tally
}

func wantedIn(seen churn.Observations) (n int) {
	for _, times := range seen.Wanted {
		n += times
	}
	return n
}

func (h *hashTrial) busy() {
	owners := rows(h.cluster, ndbschema.Ownerships)
	seen, tally := h.work(func(churn.Observations) bool { return false })
	if !reflect.DeepEqual(owners, rows(h.cluster, ndbschema.Ownerships)) {
		// A datanode was still on its way to the namenode that it prefers, which drops changes.
		h.awaitAgreement()
		h.busy()
		return
	}
	h.t.Logf("busy: %v; %d of %d buckets differed", tally, wantedIn(seen), seen.Compared)
	if 100*wantedIn(seen) > seen.Compared {
		h.t.Errorf("with nothing dropped, %d of %d buckets differed", wantedIn(seen), seen.Compared)
	}
	h.awaitAgreement()
}

func (h *hashTrial) unreliable() {
	func() {
		defer h.network.Disrupt(mishapRate)()
		disownAfter := h.random.IntN(leastReports)
		seen, tally := h.work(func(seen churn.Observations) bool {
			if seen.Reports >= disownAfter && disownAfter >= 0 {
				h.disown()
				disownAfter = -1
			}
			return len(seen.Mishaps) < len(churn.Mishaps) || wantedIn(seen) == 0
		})
		h.t.Logf("unreliable: %v; %v; %d of %d buckets differed", tally, seen.Mishaps, wantedIn(seen), seen.Compared)
	}()
	h.awaitAgreement()
}

// disown takes a datanode from its owner, so that its changes are stored by nobody for a while.
func (h *hashTrial) disown() {
	owned := rows(h.cluster, ndbschema.Ownerships)
	datanode := owned[h.random.IntN(len(owned))].Datanode
	must(h.t, h.runner.Update(h.t.Context(), func(tx *dal.Tx) error {
		row, err := ndbschema.Ownerships.Get(tx, datanode)
		if err == nil {
			ndbschema.Ownerships.Put(tx, &ndbschema.Ownership{Datanode: datanode, Epoch: row.Epoch})
		}
		return err
	}))
}

// awaitAgreement waits until each volume's files, its datanode's hashes, its rows and their
// hashes all say the same.
func (h *hashTrial) awaitAgreement() {
	h.t.Helper()
	var disagreement error
	defer func() {
		if disagreement != nil {
			h.t.Log(disagreement)
		}
	}()
	eventually(h.t, "both sides to agree", func() bool {
		time.Sleep(40 * time.Millisecond) // A look reads several tables, and should not crowd out the reports.
		disagreement = nil
		for _, node := range h.datanodes {
			for _, dir := range node.dirs {
				if disagreement = h.compare(dir); disagreement != nil {
					return false
				}
			}
		}
		return true
	})
}

func (h *hashTrial) storage(uuid string) *ndbschema.Storage {
	for _, s := range rows(h.cluster, ndbschema.Storages) {
		if s.UUID == uuid {
			return s
		}
	}
	return nil
}

func asReplica(row *ndbschema.ReportedReplica) blocklist.Replica {
	return blocklist.Replica{ID: row.BlockID, Length: row.Length, Stamp: row.Stamp, State: blocklist.State(row.State)}
}

func (h *hashTrial) compare(dir string) error {
	volume, err := churn.ReadVolume(dir)
	if err != nil {
		return err
	}
	storage := h.storage(volume.UUID)
	if storage == nil || storage.CheckedAt == 0 || !slices.ContainsFunc(rows(h.cluster, ndbschema.Ownerships), func(o *ndbschema.Ownership) bool {
		return o.Datanode == storage.Datanode && o.Epoch == storage.ReportedIn && o.Namenode != 0
	}) {
		return fmt.Errorf("%+v has not been checked, or has not reported to its owner", storage)
	}

	recount := h.scheme.NewHashes()
	for row, err := range ndbschema.ReportedReplicas.Partition(h.t.Context(), h.runner, storage.ID) {
		must(h.t, err)
		stored, files := asReplica(row), volume.Replicas[row.BlockID].Replica
		if stored.State != blocklist.Finalized && files.State != blocklist.Finalized {
			files.State, files.Length = stored.State, stored.Length // Files show no finer state, and no report the length.
		}
		if stored != files {
			return fmt.Errorf("%s has %+v, and the store %+v", dir, files, stored)
		}
		recount.Add(files)
		delete(volume.Replicas, files.ID)
	}
	if len(volume.Replicas) > 0 {
		return fmt.Errorf("the store lacks %v", volume.Replicas)
	}

	stored := make([]byte, fewBuckets*buckets.SumSize)
	for row, err := range ndbschema.BucketHashes.Partition(h.t.Context(), h.runner, storage.ID) {
		must(h.t, err)
		copy(stored[row.Bucket*buckets.SumSize:], row.Hash[:])
	}
	if sent := h.network.Seen().Hashes[volume.UUID]; !bytes.Equal(sent, recount.Pack()) || !bytes.Equal(stored, recount.Pack()) {
		return fmt.Errorf("the hashes of %s are\n%x on the datanode,\n%x in the store, and\n%x by a recount", dir, sent, stored, recount.Pack())
	}
	return nil
}

// diskPlants change a stopped datanode's files.
var diskPlants = map[string]func(churn.Replica) error{
	"a lost file": func(r churn.Replica) error { return errors.Join(os.Remove(r.Data()), os.Remove(r.Meta())) },
	"an older stamp": func(r churn.Replica) error {
		older := r
		older.Stamp--
		return os.Rename(r.Meta(), older.Meta())
	},
	"a shorter file": func(r churn.Replica) error { return os.Truncate(r.Data(), r.Length-1) },
	"a stray file": func(r churn.Replica) error {
		stray := r
		stray.ID += farAway
		return errors.Join(os.Link(r.Data(), stray.Data()), os.Link(r.Meta(), stray.Meta()))
	},
}

// farAway leads from a block to an unused id, which has the same bucket and folder.
const farAway = fewBuckets << 40

// rowPlants return the rows that are to take the place of one. The hash is made to follow.
var rowPlants = map[string]func(ndbschema.ReportedReplica) []ndbschema.ReportedReplica{
	"a lost row": func(ndbschema.ReportedReplica) []ndbschema.ReportedReplica { return nil },
	"another stamp": func(row ndbschema.ReportedReplica) []ndbschema.ReportedReplica {
		row.Stamp++
		return []ndbschema.ReportedReplica{row}
	},
	"another state": func(row ndbschema.ReportedReplica) []ndbschema.ReportedReplica {
		row.State = ndbschema.BeingWritten
		return []ndbschema.ReportedReplica{row}
	},
	"a stray row": func(row ndbschema.ReportedReplica) []ndbschema.ReportedReplica {
		stray := row
		stray.BlockID += farAway
		return []ndbschema.ReportedReplica{row, stray}
	},
}

// A plot is a replica that something is planted in.
type plot struct {
	churn.Replica
	storage *ndbschema.Storage
	key     ndbschema.ReportedKey
}

func (h *hashTrial) planted() {
	// Neighbouring ids are in different buckets, so no plant can lead to another.
	const others = 3
	blocks := churn.WriteBlocks(h.t, h.random, h.namenodes[0], len(diskPlants)+len(rowPlants)+others)
	h.awaitAgreement()
	h.network.Forget()
	order := h.random.Perm(len(h.datanodes))
	restarted, running := h.datanodes[order[0]], h.datanodes[order[1]]
	next := func(node *trialDatanode) (p plot) {
		p, blocks = h.locate(node, blocks[0]), blocks[1:]
		return p
	}

	plots := map[string]plot{}
	must(h.t, restarted.Close())
	for name, plant := range diskPlants {
		plots[name] = next(restarted)
		must(h.t, plant(plots[name].Replica))
	}
	h.startDatanode(restarted)
	for name, plant := range rowPlants {
		plots[name] = next(running)
		h.edit(plots[name], func(tx *dal.Tx, row *ndbschema.ReportedReplica, hash *ndbschema.BucketHash) {
			ndbschema.ReportedReplicas.Delete(tx, row.ReportedKey)
			hash.Hash, hash.Replicas = h.scheme.Remove(hash.Hash, asReplica(row)), hash.Replicas-1
			for _, planted := range plant(*row) {
				ndbschema.ReportedReplicas.Put(tx, &planted)
				hash.Hash, hash.Replicas = h.scheme.Add(hash.Hash, asReplica(&planted)), hash.Replicas+1
			}
		})
	}
	plots["a flipped bit"] = next(running)
	h.edit(plots["a flipped bit"], func(_ *dal.Tx, _ *ndbschema.ReportedReplica, hash *ndbschema.BucketHash) { hash.Hash[7] ^= 1 })
	h.awaitAgreement()
	for name, p := range plots {
		if h.network.Seen().Wanted[churn.Bucket{Storage: p.storage.UUID, Number: int(p.key.Bucket)}] == 0 {
			h.t.Errorf("%s was put right, but not by a hash report", name)
		}
	}
	h.plantedOutOfSight(next(running), next(running))
}

// plantedOutOfSight plants what only a full check can find.
func (h *hashTrial) plantedOutOfSight(unreported, unlisted plot) {
	listing := func(tx *dal.Tx) (*ndbschema.Replica, error) {
		ref, err := ndbschema.BlockRefs.Get(tx, unlisted.ID)
		if ref == nil {
			return nil, err
		}
		return ndbschema.Replicas.Get(tx, ndbschema.ReplicaKey{BlockKey: ref.Key, Datanode: unlisted.storage.Datanode})
	}
	must(h.t, h.runner.Update(h.t.Context(), func(tx *dal.Tx) error {
		replica, err := listing(tx)
		if replica == nil {
			return errors.Join(errors.New("the block does not list its replica"), err)
		}
		ndbschema.Replicas.Delete(tx, replica.ReplicaKey)
		ndbschema.ReportedReplicas.Delete(tx, unreported.key)
		for _, p := range []plot{unreported, unlisted} {
			storage, err := ndbschema.Storages.Get(tx, p.storage.StorageKey)
			if err != nil {
				return err
			}
			storage.CheckedAt = 0
			ndbschema.Storages.Put(tx, storage)
		}
		return nil
	}))
	h.awaitAgreement()
	if replica, err := dal.View(h.t.Context(), h.runner, listing); replica == nil {
		h.t.Errorf("a full check did not give a block its replica back: %v", err)
	}
}

func (h *hashTrial) locate(node *trialDatanode, block int64) plot {
	for _, dir := range node.dirs {
		volume, err := churn.ReadVolume(dir)
		must(h.t, err)
		if replica, held := volume.Replicas[block]; held {
			storage := h.storage(volume.UUID)
			bucket := ndbschema.BucketKey{Storage: storage.ID, Bucket: int64(h.scheme.Bucket(block))}
			return plot{replica, storage, ndbschema.ReportedKey{BucketKey: bucket, BlockID: block}}
		}
	}
	h.t.Fatalf("%v lack block %d", node.dirs, block)
	return plot{}
}

// edit changes a replica's row and its bucket's hash in one transaction.
func (h *hashTrial) edit(p plot, change func(*dal.Tx, *ndbschema.ReportedReplica, *ndbschema.BucketHash)) {
	must(h.t, h.runner.Update(h.t.Context(), func(tx *dal.Tx) error {
		row, rowErr := ndbschema.ReportedReplicas.Get(tx, p.key)
		hash, hashErr := ndbschema.BucketHashes.Get(tx, p.key.BucketKey)
		if row == nil || hash == nil {
			return errors.Join(fmt.Errorf("%+v is not stored", p.key), rowErr, hashErr)
		}
		change(tx, row, hash)
		ndbschema.BucketHashes.Put(tx, hash)
		return nil
	}))
}
