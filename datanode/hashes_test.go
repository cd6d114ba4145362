package datanode_test

import (
	"context"
	"fmt"
	"math"
	"net"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"herdfs/hadooprpc"
	"herdfs/internal/blocklist"
	"herdfs/internal/buckets"
	"herdfs/internal/hdfspb"
	"herdfs/internal/transfer"
)

// ledger is a fake namenode's side of hash reports. It recounts for each what it
// has been told.
type ledger struct {
	spec      buckets.Spec
	voidLease int // how many of the next hash reports find their lease void
	told      map[placed]blocklist.Replica

	hashReports int
	wanted      []uint32 // the buckets that have differed
	buckets     []*hdfspb.BucketReportRequest
}

type placed struct {
	storage string
	block   int64
}

func takingHashes(spec buckets.Spec) func(*namenodeState) {
	return func(s *namenodeState) {
		s.capabilities |= buckets.Capability
		s.spec, s.told = spec, map[placed]blocklist.Replica{}
	}
}

func sure[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func (l *ledger) record(req *hdfspb.BlockReceivedAndDeletedRequest) {
	if l.told == nil {
		return
	}
	for _, storage := range req.Blocks {
		for _, c := range storage.Blocks {
			r := blocklist.Replica{ID: int64(c.Block.GetBlockId()), Length: int64(c.Block.GetNumBytes()), Stamp: int64(c.Block.GetGenStamp())}
			if c.GetStatus() == hdfspb.ReceivedDeletedBlockInfo_RECEIVING {
				r.State = blocklist.BeingWritten
			}
			key := placed{storage.GetStorageUuid(), r.ID}
			if l.told[key] = r; c.GetStatus() == hdfspb.ReceivedDeletedBlockInfo_DELETED {
				delete(l.told, key)
			}
		}
	}
}

func (s *namenodeState) bucketScheme(*hdfspb.BucketSchemeRequest) *hdfspb.BucketSchemeResponse {
	return &hdfspb.BucketSchemeResponse{Scheme: s.spec.Message()}
}

func (s *namenodeState) hashReport(req *hdfspb.HashReportRequest) *hdfspb.HashReportResponse {
	if s.voidLease > 0 || req.GetLeaseId() != testLease {
		s.voidLease--
		return &hdfspb.HashReportResponse{LeaseVoid: new(true)}
	}
	s.hashReports++
	scheme := sure(buckets.New(s.spec))
	var resp hdfspb.HashReportResponse
	for _, storage := range req.Storages {
		ours, theirs := scheme.NewHashes(), sure(scheme.Unpack(storage.Hashes))
		for key, r := range s.told {
			if key.storage == storage.Storage.GetStorageUuid() {
				ours.Add(r)
			}
		}
		wanted := &hdfspb.WantedBuckets{StorageUuid: storage.Storage.StorageUuid}
		for b := range scheme.Buckets() {
			if ours.Sum(b) != theirs.Sum(b) {
				wanted.Buckets = append(wanted.Buckets, uint32(b))
			}
		}
		if wanted.Buckets != nil {
			resp.Wanted, s.wanted = append(resp.Wanted, wanted), append(s.wanted, wanted.Buckets...)
		}
	}
	return &resp
}

func (s *namenodeState) bucketReport(req *hdfspb.BucketReportRequest) *hdfspb.BucketReportResponse {
	s.buckets = append(s.buckets, req)
	scheme, storage := sure(buckets.New(s.spec)), req.Replicas.Storage.GetStorageUuid()
	for key := range s.told {
		if key.storage == storage && slices.Contains(req.Buckets, uint32(scheme.Bucket(key.block))) {
			delete(s.told, key)
		}
	}
	for _, r := range sure(blocklist.Decode(req.Replicas)) {
		s.told[placed{storage, r.ID}] = r
	}
	return &hdfspb.BucketReportResponse{}
}

// awaitHashes returns after a hash report of an instant later than the call.
func (f *fakeNamenode) awaitHashes() {
	f.t.Helper()
	before := f.state().hashReports
	f.await("two hash reports", func(s *namenodeState) bool { return s.hashReports >= before+2 })
}

var (
	tenBuckets    = buckets.Spec{Buckets: 10, Assignment: "modulo", Hash: "sha1", Combiner: "xor"}
	alwaysHashing = settings{"dfs.blockreport.intervalMsec": "1", "dfs.heartbeat.interval": "1ms"}
)

func TestNoChangeMakesABucketDiffer(t *testing.T) {
	nn := startNamenode(t, takingHashes(tenBuckets))
	n := newNode(t, nn, alwaysHashing)
	n.opts.Settings["dfs.datanode.data.dir"] += "," + t.TempDir()
	must(t, n.start())
	other := startNode(t, startNamenode(t), nil)
	data := randomBytes(2000)

	// A report falls inside every step, as well as between them.
	var stepping atomic.Bool
	n.disk.SetFault(func(string) error {
		if stepping.Load() {
			nn.awaitHashes()
		}
		return nil
	})
	step := func(what string, do func()) {
		stepping.Store(true)
		do()
		stepping.Store(false)
		nn.awaitHashes()
		if wanted := nn.state().wanted; len(wanted) > 0 {
			t.Fatalf("%s made buckets %v differ", what, wanted)
		}
	}
	var w *client
	truncation := truncateOrder(1, 700, n)
	*truncation.NewGenStamp = stamp + 2
	step("a write", func() { w = n.open(writeOp(1, crc32c)); w.sendOK(transfer.Header{}, data[:1000]) })
	step("a close", func() { w.finish(data[:1000], 1000) })
	step("an append", func() { n.open(resumeOp(1, appending, stamp+1, 1000, 1000)).finish(data, 1000) })
	step("a truncation", func() { wantList(t, []uint64{n.lead(truncation).GetNewLength()}, 700) })
	other.open(writeOp(2, crc32c)).sendOK(transfer.Header{}, data)
	step("a transfer", func() { wantStatus(t, other.transferTo(2, n), success, "") })
	step("another onto it", func() { wantStatus(t, other.transferTo(2, n), success, "") })
	step("a block recovery", func() { n.lead(recoveryOrder(2, stamp+1, n)) })
	step("a replication", func() {
		n.dial().stream(replicationOp(3, len(data)), data)
		nn.awaitChange("RECEIVED 3 stamp 1000 length 2000")
	})
	step("deletions", func() {
		nn.send(invalidate(1, stamp+2, math.MaxInt64), invalidate(3, stamp, 0))
		nn.awaitChange("DELETED 3 stamp 1000 length 2000")
	})
	nn.update(func(s *namenodeState) { wantList(t, []int{len(s.told), len(s.full)}, 1, 0) })
}

func TestBucketsMatchUnderLoad(t *testing.T) {
	nn := startNamenode(t, takingHashes(tenBuckets))
	n := startNode(t, nn, alwaysHashing)
	for id := uint64(0); id < 100 || nn.state().hashReports < 50; id++ {
		n.put(writeOp(id, crc32c), []byte("data"))
	}
	nn.awaitHashes()
	wantList(t, nn.state().wanted)
}

func TestOnlyBucketsThatDifferAreSent(t *testing.T) {
	nn := startNamenode(t, takingHashes(tenBuckets))
	n := startNode(t, nn, nil)
	for _, id := range []uint64{1, 11, 2, 3} {
		n.put(writeOp(id, crc32c), []byte("data"))
	}
	n.open(writeOp(4, crc32c)).sendOK(transfer.Header{}, []byte("open"))
	nn.awaitChange("RECEIVING 4 stamp 1000 length 0")
	must(t, n.Close())
	must(t, os.Remove(n.dataFile(3)))
	nn.update(func(s *namenodeState) {
		delete(s.told, placed{s.heartbeat.Reports[0].GetStorageUuid(), 11})
		s.voidLease = 1
	})

	must(t, n.start())
	sent := nn.state().buckets
	wantList(t, []int{len(sent)}, 1)
	wantList(t, sent[0].Buckets, 1, 3, 4)
	got := sure(blocklist.Decode(sent[0].Replicas))
	slices.SortFunc(got, func(a, b blocklist.Replica) int { return int(a.ID - b.ID) })
	wantList(t, got, blocklist.Replica{ID: 1, Length: 4, Stamp: stamp},
		blocklist.Replica{ID: 4, Length: 4, Stamp: stamp, State: blocklist.WaitingRecovery}, blocklist.Replica{ID: 11, Length: 4, Stamp: stamp})

	nn.send(registerCommand)
	nn.await("another report", func(s *namenodeState) bool { return s.hashReports == 3 })
	wantList(t, nn.state().wanted, 1, 3, 4)
}

func TestFallsBackToTheStockReport(t *testing.T) {
	unknown := tenBuckets
	unknown.Hash = "md7"
	lacking := func(method, class string) func(*namenodeState) {
		return failing(method, &hadooprpc.Error{Class: class})
	}
	for i, configure := range []func(*namenodeState){
		func(s *namenodeState) { s.capabilities &^= buckets.Capability },
		takingHashes(unknown),
		lacking("bucketScheme", hadooprpc.NoSuchMethodException),
		lacking("hashReport", hadooprpc.NoSuchMethodException),
		lacking("hashReport", hadooprpc.NoSuchProtocolException),
	} {
		t.Run(fmt.Sprint(i), func(t *testing.T) {
			nn := startNamenode(t, takingHashes(tenBuckets), configure)
			startNode(t, nn, settings{"dfs.heartbeat.interval": "1h"})
			s := nn.state()
			wantList(t, []int{s.heartbeats, s.hashReports, len(s.full)}, 1, 0, 1)
		})
	}
}

func TestQuietChangesWaitForHashes(t *testing.T) {
	for _, nn := range []*fakeNamenode{startNamenode(t), startNamenode(t, takingHashes(tenBuckets))} {
		source, n := startNode(t, startNamenode(t), nil), startNode(t, nn, nil)
		source.put(writeOp(1, crc32c), []byte("data"))
		wantStatus(t, source.transferTo(1, n), success, "")
		nn.settle()
		wantList(t, slices.Concat(nn.state().batches...))
	}
}

func TestHashesFollowChangesThatGoUnanswered(t *testing.T) {
	nn := startNamenode(t, takingHashes(tenBuckets))
	n, conns := newNode(t, nn, nil), make(chan net.Conn, 1)
	n.opts.Dial = func(ctx context.Context, addr string) (net.Conn, error) {
		conn, err := new(net.Dialer).DialContext(ctx, "tcp", addr)
		select {
		case conns <- conn:
		default:
		}
		return conn, err
	}
	must(t, n.start())
	hangUp := sync.OnceValue((<-conns).Close)
	nn.update(func(s *namenodeState) {
		s.intercept = func(method string) error {
			if method == "blockReceivedAndDeleted" {
				return hangUp()
			}
			return nil
		}
	})
	n.put(writeOp(1, crc32c), []byte("data"))
	nn.await("another report", func(s *namenodeState) bool { return s.hashReports == 2 })
}
