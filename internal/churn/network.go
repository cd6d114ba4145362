package churn

import (
	"context"
	"errors"
	"maps"
	"math/rand/v2"
	"net"
	"slices"
	"sync"
	"testing"

	"github.com/sirupsen/logrus"
	"google.golang.org/protobuf/proto"

	"herdfs/hadooprpc"
	"herdfs/internal/buckets"
	"herdfs/internal/config"
	"herdfs/internal/hdfspb"
)

// A Mishap is what may befall a datanode's call.
type Mishap string

// The mishaps.
const (
	// Dropped calls fail, and never arrive. Unanswered ones fail, having arrived.
	Dropped    Mishap = "dropped"
	Unanswered Mishap = "unanswered"
	// Late calls fail, and arrive behind later ones. Repeated ones arrive both now and then.
	Late     Mishap = "late"
	Repeated Mishap = "repeated"
	// Lost calls succeed, and never arrive, as when a database loses its last commits.
	Lost Mishap = "lost"
)

// Mishaps are all of them.
var Mishaps = []Mishap{Dropped, Unanswered, Late, Repeated, Lost}

var errTimeout = errors.New("the call has timed out")

// A Network relays datanodes' calls to namenodes, and notes what hash reports say.
type Network struct {
	t   *testing.T
	log logrus.FieldLogger

	mu     sync.Mutex
	random *rand.Rand
	rate   float64
	// held are the deliveries of late and repeated calls, and delivering those under way.
	held       []func()
	delivering sync.WaitGroup
	seen       Observations
}

// A Bucket is one of a storage's, which is named by its UUID.
type Bucket struct {
	Storage string
	Number  int
}

// Observations are what a [Network] has seen.
type Observations struct {
	// Reports counts the hash reports that were answered, and Compared their buckets.
	Reports, Compared int
	// Wanted counts how often each bucket was asked for.
	Wanted map[Bucket]int
	// Hashes has the latest of each storage, packed.
	Hashes  map[string][]byte
	Mishaps map[Mishap]int
}

// NewNetwork returns a network that has no mishaps yet. It ends with t.
func NewNetwork(t *testing.T, seed uint64, log logrus.FieldLogger) *Network {
	n := &Network{t: t, log: log, random: rand.New(rand.NewPCG(seed, 0))}
	n.Forget()
	return n
}

// Relay returns an address that stands for a namenode's.
func (n *Network) Relay(addr string) string {
	n.t.Helper()
	namenode, err := hadooprpc.Dial(n.t.Context(), addr, hadooprpc.ClientOptions{User: config.UserName(), Protocol: hdfspb.DatanodeProtocol})
	if err != nil {
		n.t.Fatal(err)
	}
	n.t.Cleanup(func() { namenode.Close() })
	listener, err := new(net.ListenConfig).Listen(n.t.Context(), "tcp", "127.0.0.1:0")
	if err != nil {
		n.t.Fatal(err)
	}
	server := hadooprpc.NewServer(hadooprpc.ServerOptions{Log: n.log})
	r := relay{n, server.Protocol(hdfspb.DatanodeProtocol, 1), namenode}
	pass[hdfspb.VersionRequest, hdfspb.VersionResponse](r, "versionRequest")
	pass[hdfspb.BucketSchemeRequest, hdfspb.BucketSchemeResponse](r, "bucketScheme")
	pass[hdfspb.RegisterDatanodeRequest, hdfspb.RegisterDatanodeResponse](r, "registerDatanode")
	pass[hdfspb.ErrorReportRequest, hdfspb.ErrorReportResponse](r, "errorReport")
	pass[hdfspb.ReportBadBlocksRequest, hdfspb.ReportBadBlocksResponse](r, "reportBadBlocks")
	pass[hdfspb.CommitBlockSynchronizationRequest, hdfspb.CommitBlockSynchronizationResponse](r, "commitBlockSynchronization", Dropped, Unanswered)
	pass[hdfspb.HeartbeatRequest, hdfspb.HeartbeatResponse](r, "sendHeartbeat", Dropped, Unanswered)
	pass[hdfspb.BlockReceivedAndDeletedRequest, hdfspb.BlockReceivedAndDeletedResponse](r, "blockReceivedAndDeleted", Mishaps...)
	pass[hdfspb.HashReportRequest, hdfspb.HashReportResponse](r, "hashReport", Mishaps...)
	pass[hdfspb.BucketReportRequest, hdfspb.BucketReportResponse](r, "bucketReport", Mishaps...)
	var serving sync.WaitGroup
	serving.Go(func() { _ = server.Serve(listener) })
	n.t.Cleanup(func() {
		_ = server.Shutdown(context.Background())
		serving.Wait()
	})
	return listener.Addr().String()
}

type relay struct {
	*Network
	protocol *hadooprpc.Protocol
	namenode *hadooprpc.Client
}

type message[M any] interface {
	*M
	proto.Message
}

// pass relays a method, whose calls may meet some mishaps.
func pass[Req, Resp any, PReq message[Req], PResp message[Resp]](r relay, method string, mishaps ...Mishap) {
	hadooprpc.Handle(r.protocol, method, func(ctx context.Context, _ *hadooprpc.Call, req PReq) (PResp, error) {
		resp := PResp(new(Resp))
		mishap := r.befall(mishaps, func() { _ = r.namenode.Call(r.t.Context(), method, req, PResp(new(Resp))) })
		switch mishap {
		case Dropped, Late:
			return nil, errTimeout
		case Lost:
			return resp, nil
		}
		if err := r.namenode.Call(ctx, method, req, resp); err != nil {
			return nil, err
		}
		if r.observe(req, resp); mishap == Unanswered {
			return nil, errTimeout
		}
		return resp, nil
	})
}

// befall chooses a call's fate, which is empty if all goes well. It may also let loose one
// that was held.
func (n *Network) befall(mishaps []Mishap, deliver func()) (mishap Mishap) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if len(n.held) > 0 && n.random.Float64() < n.rate/4 {
		i := n.random.IntN(len(n.held))
		n.delivering.Go(n.held[i])
		n.held = slices.Delete(n.held, i, i+1)
	}
	if len(mishaps) == 0 || n.random.Float64() >= n.rate {
		return ""
	}
	if mishap = mishaps[n.random.IntN(len(mishaps))]; mishap == Late || mishap == Repeated {
		n.held = append(n.held, deliver)
	}
	n.seen.Mishaps[mishap]++
	return mishap
}

func (n *Network) observe(request, response proto.Message) {
	req, isHashes := request.(*hdfspb.HashReportRequest)
	resp, _ := response.(*hdfspb.HashReportResponse)
	if !isHashes || resp.GetLeaseVoid() {
		return
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.seen.Reports++
	for _, storage := range req.GetStorages() {
		n.seen.Hashes[storage.GetStorage().GetStorageUuid()] = storage.GetHashes()
		n.seen.Compared += len(storage.GetHashes()) / buckets.SumSize
	}
	for _, wanted := range resp.GetWanted() {
		for _, number := range wanted.GetBuckets() {
			n.seen.Wanted[Bucket{wanted.GetStorageUuid(), int(number)}]++
		}
	}
}

// Disrupt has a share of the calls meet with mishaps, until mend is called. That delivers the
// calls that are still held, in reverse.
func (n *Network) Disrupt(rate float64) (mend func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.rate = rate
	return func() {
		n.mu.Lock()
		held := n.held
		n.rate, n.held = 0, nil
		n.mu.Unlock()
		for _, deliver := range slices.Backward(held) {
			deliver()
		}
		n.delivering.Wait()
	}
}

// Seen returns what has been observed since the last [Network.Forget].
func (n *Network) Seen() Observations {
	n.mu.Lock()
	defer n.mu.Unlock()
	seen := n.seen
	seen.Wanted, seen.Hashes, seen.Mishaps = maps.Clone(seen.Wanted), maps.Clone(seen.Hashes), maps.Clone(seen.Mishaps)
	return seen
}

// Forget starts the observations afresh.
func (n *Network) Forget() {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.seen = Observations{Wanted: map[Bucket]int{}, Hashes: map[string][]byte{}, Mishaps: map[Mishap]int{}}
}
