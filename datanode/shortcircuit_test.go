package datanode_test

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/sirupsen/logrus"

	"herdfs/datanode"
	"herdfs/internal/doctor"
	"herdfs/internal/hdfspb"
	"herdfs/internal/host"
	"herdfs/internal/tokens"
	"herdfs/internal/transfer"
)

func (n localNode) awaitShared(segments, slots int) {
	n.t.Helper()
	n.watch().AwaitMetrics(fmt.Sprint("datanode_short_circuit_segments ", segments), fmt.Sprint("datanode_short_circuit_slots ", slots))
}

func TestShortCircuitRead(t *testing.T) {
	n, data := startLocalNode(t, startNamenode(t), nil), randomBytes(70_001)
	n.put(writeOp(1, crc32c), data)
	g, c := n.share(), n.dialLocal()
	first, second := g.allocate(), g.allocate()
	c.borrow(descriptorsOp(block(1), first), data)
	old := descriptorsOp(block(1), second)
	old.SupportsReceiptVerification = nil
	c.borrow(old, data)
	c.borrow(descriptorsOp(block(1), nil), data)
	_, read := c.read(readOp(1, 0, len(data)))
	wantList(t, read, data...)
	n.awaitShared(1, 2)
	n.watch().AwaitMetrics("transfers_active 0")
	n.watch().AwaitBean("DataNodeActivity-*", "BlocksGetLocalPathInfo=3", "ReadsFromLocalClient=4", "ReadsFromRemoteClient=0", "WritesFromLocalClient=1")

	c = n.dialLocal()
	wantList(t, []hdfspb.Status{c.release(first), c.release(first)}, success, hdfspb.Status_ERROR_INVALID)
	wantList(t, []bool{g.valid(first), g.valid(second)}, false, true)
	n.awaitShared(1, 1)
	must(t, g.conn.Close())
	n.awaitShared(0, 0)

	g = n.share()
	last := g.allocate()
	n.dialLocal().borrow(descriptorsOp(block(1), last), data)
	must(t, n.Close())
	_, err := os.Lstat(n.socketPath())
	wantList(t, []bool{g.valid(last), errors.Is(err, fs.ErrNotExist)}, false, true)
}

func TestDescriptorsGoStale(t *testing.T) {
	data := randomBytes(1000)
	for name, change := range map[string]func(n localNode){
		"deleted":     func(n localNode) { n.nn.send(invalidate(1, stamp, 0)) },
		"appended to": func(n localNode) { n.open(resumeOp(1, appending, stamp+1, len(data), len(data))) },
		"truncated":   func(n localNode) { n.lead(truncateOrder(1, 600, n.node)) },
		"recovered":   func(n localNode) { n.lead(recoveryOrder(1, stamp+1, n.node)) },
		"moved": func(n localNode) {
			must(n.t, tiered{node: n.node}.relocate(blockOf(1, int64(len(data))), hdfspb.StorageType_SSD))
		},
		"found corrupt": func(n localNode) {
			flip(n.t, n.dataFile(1))
			op := readOp(1, 0, len(data))
			op.Header.ClientName = new("go-hdfs-test") // for which the datanode verifies
			n.dial().request(transfer.OpReadBlock, op)
		},
		"lost": func(n localNode) {
			must(n.t, os.Remove(n.dataFile(1)))
			wantStatus(n.t, n.dialLocal().ask(descriptorsOp(block(1), nil)), detour, "data file is missing")
		},
		"on a failed volume": func(n localNode) {
			must(n.t, os.Rename(filepath.Join(n.dir, "current"), filepath.Join(n.dir, "away")))
			n.dial().request(transfer.OpReadBlock, readOp(1, 0, 1))
		},
	} {
		t.Run(name, func(t *testing.T) {
			n := newLocalNode(t, startNamenode(t), settings{keyTolerated: "1"})
			n.opts.Settings["dfs.datanode.data.dir"] += ",[SSD]" + t.TempDir()
			must(t, n.start())
			n.put(writeOp(1, crc32c), data)
			other := writeOp(2, crc32c)
			other.StorageType = hdfspb.StorageType_SSD.Enum()
			n.put(other, data)
			g, another := n.share(), n.share()
			slot, anothers, bystander := g.allocate(), another.allocate(), g.allocate()
			c := n.dialLocal()
			c.borrow(descriptorsOp(block(1), slot), data)
			c.borrow(descriptorsOp(block(1), anothers), data)
			c.borrow(descriptorsOp(block(2), bystander), data)
			wantList(t, []bool{g.valid(slot), another.valid(anothers)}, true, true)

			change(n)
			eventually(t, "the slots to go stale", func() bool { return !g.valid(slot) && !another.valid(anothers) })
			wantList(t, []bool{g.valid(bystander)}, true)
			wantList(t, []hdfspb.Status{n.dialLocal().release(slot)}, success)
		})
	}
}

func TestAReusedSlotForgetsItsOldReplica(t *testing.T) {
	n, data := startLocalNode(t, startNamenode(t), nil), []byte("data")
	n.put(writeOp(1, crc32c), data)
	n.put(writeOp(2, crc32c), data)
	g, c := n.share(), n.dialLocal()
	slot := g.allocate()
	c.borrow(descriptorsOp(block(1), slot), data)
	wantList(t, []hdfspb.Status{c.release(slot)}, success)
	g.next--
	c.borrow(descriptorsOp(block(2), g.allocate()), data)
	n.open(resumeOp(1, appending, stamp+1, len(data), len(data)))
	wantList(t, []bool{g.valid(slot)}, true)
}

func TestLocalReadersAreSentToTCPQuietly(t *testing.T) {
	n, data := startLocalNode(t, startNamenode(t), nil), []byte("data")
	n.put(writeOp(1, crc32c), data)
	n.open(writeOp(2, crc32c)).sendOK(transfer.Header{}, data)
	n.put(writeOp(3, crc32c), data)
	_, err := n.initRecovery(3, stamp+1)
	must(t, err)
	newer, elsewhere := block(1), block(1)
	newer.GenerationStamp, elsewhere.PoolId = new(uint64(stamp+1)), new(otherPool)
	g := n.share()
	for reason, op := range map[string]*hdfspb.OpRequestShortCircuitAccess{
		"replica not found": descriptorsOp(block(9), g.allocate()),
		"of block 2 is":     descriptorsOp(block(2), g.allocate()),
		"under recovery":    descriptorsOp(block(3), g.allocate()),
		"older than":        descriptorsOp(newer, g.allocate()),
		"not served here":   descriptorsOp(elsewhere, g.allocate()),
		"not marked valid":  descriptorsOp(block(1), &hdfspb.ShortCircuitShmSlot{ShmId: g.id, SlotIdx: new(int32(100))}),
		"outside a segment": descriptorsOp(block(1), &hdfspb.ShortCircuitShmSlot{ShmId: g.id, SlotIdx: new(int32(-1))}),
		"no such segment":   descriptorsOp(block(1), &hdfspb.ShortCircuitShmSlot{ShmId: &hdfspb.ShortCircuitShmId{Hi: new(int64), Lo: new(int64)}, SlotIdx: new(int32)}),
	} {
		c := n.dialLocal()
		wantStatus(t, c.ask(op), detour, reason)
		if rest, err := io.ReadAll(c.conn); len(rest) > 0 || err != nil {
			t.Errorf("%s: the refusal was followed by %q, %v", reason, rest, err)
		}
	}
	wantStatus(t, n.dialLocal().request(transfer.OpReadBlock, readOp(9, 0, 1)), detour, "replica not found")
	n.awaitShared(1, 0)
	for _, e := range n.logs.AllEntries() {
		if e.Level <= logrus.WarnLevel {
			t.Errorf("logged %q %v", e.Message, e.Data)
		}
	}
	wantStatus(t, n.dial().request(transfer.OpReadBlock, readOp(9, 0, 1)), failure, "replica not found")
	wantStatus(t, n.dialLocal().request(transfer.OpBlockChecksum, &hdfspb.OpBlockChecksum{Header: header(block(9)).BaseHeader}), failure, "replica not found")
}

func TestNoReplicaIsPassedThatTheStoreCouldTake(t *testing.T) {
	for limit, extra := range map[int]settings{
		64 << 10: {keySmallFiles: "true"},
		100:      {keySmallFiles: "true", "herdfs.smallfiles.limit": "100"},
	} {
		n, data := startLocalNode(t, startNamenode(t), extra), randomBytes(limit+1)
		n.put(writeOp(1, crc32c), data[:limit])
		n.put(writeOp(2, crc32c), data)
		g := n.share()
		for _, slot := range []*hdfspb.ShortCircuitShmSlot{nil, g.allocate()} {
			wantStatus(t, n.dialLocal().ask(descriptorsOp(block(1), slot)), detour, "may be a small file")
		}
		n.dialLocal().borrow(descriptorsOp(block(2), g.allocate()), data)
		n.awaitShared(1, 1)
	}
}

func TestDescriptorsThatAreNotSupported(t *testing.T) {
	const unsupported = hdfspb.Status_ERROR_UNSUPPORTED
	n := startLocalNode(t, startNamenode(t), nil)
	op := descriptorsOp(block(1), nil)
	wantStatus(t, n.dial().request(transfer.OpRequestShortCircuitFDs, op), unsupported, "over TCP")
	op.MaxVersion = new(uint32)
	tooOld := n.dialLocal().ask(op)
	wantStatus(t, tooOld, unsupported, "only up to 0")

	n = startLocalNode(t, startNamenode(t), settings{keyShortCircuit: "false", "dfs.client.domain.socket.data.traffic": "true"})
	n.put(writeOp(1, crc32c), []byte("data"))
	off := n.dialLocal().ask(descriptorsOp(block(1), n.share().allocate()))
	wantStatus(t, off, unsupported, keyShortCircuit)
	wantList(t, []bool{tooOld.ShortCircuitAccessVersion != nil, off.ShortCircuitAccessVersion != nil}, true, false)
	_, read := n.dialLocal().read(readOp(1, 0, 4))
	wantList(t, read, []byte("data")...)
}

func TestASlotWithoutAReceiptIsReleased(t *testing.T) {
	n := startLocalNode(t, startNamenode(t), nil)
	n.put(writeOp(1, crc32c), []byte("data"))
	g, c := n.share(), n.dialLocal()
	slot := g.allocate()
	wantStatus(t, c.ask(descriptorsOp(block(1), slot)), success, "")
	c.receive(2)
	n.awaitShared(1, 1)
	must(t, c.conn.Close())
	n.awaitShared(1, 0)
	wantList(t, []bool{g.valid(slot)}, false)
}

func TestTheSocketNeedsATokenButNoHandshake(t *testing.T) {
	nn, data := startNamenode(t, withKey(1)), []byte("data")
	n := newLocalNode(t, nn, tokensOn)
	n.opts.Settings["dfs.encrypt.data.transfer"] = "true"
	must(t, n.start())
	w := n.dialLocal()
	w.checksum = crc32c
	wantStatus(t, w.request(transfer.OpWriteBlock, signed(t, writeOp(1, crc32c))), success, "")
	w.finish(data, 0)
	op := descriptorsOp(block(1), n.share().allocate())
	for reason, token := range wrongTokens(t, block(1), tokens.Read) {
		op.Header.Token = token
		wantStatus(t, n.dialLocal().ask(op), badToken, reason)
	}
	n.awaitShared(1, 0)
	op.Header.Token = mint(t, 1, block(1), tokens.Read)
	n.dialLocal().borrow(op, data)
}

func TestSegmentsHoldOnlyTheSocketsConnections(t *testing.T) {
	n := startLocalNode(t, startNamenode(t), settings{
		"herdfs.datanode.max.connections": "2", "dfs.datanode.max.transfer.threads": "1", "dfs.datanode.socket.reuse.keepalive": "0",
	})
	for range 2 {
		n.share()
		n.watch().AwaitMetrics("transfers_active 0")
	}
	wantStatus(t, n.dialLocal().response(), failure, "limit of 2 connections")
	n.put(writeOp(1, crc32c), []byte("data"))
	n.awaitShared(2, 0)
}

func TestTheSocketsSettings(t *testing.T) {
	nn := startNamenode(t)
	running := newLocalNode(t, nn, nil)
	dir := running.socketDir
	running.opts.Settings[keySocketPath] = dir + "/held"
	must(t, running.start())
	must(t, os.Mkdir(dir+"/open", 0o700))
	must(t, os.Chmod(dir+"/open", 0o777))
	for name, c := range map[string]struct {
		extra   settings
		finding string // the doctor's, which a start repeats if it is a problem
		made    string
	}{
		"advertised": {settings{keySocketPath: dir + "/_PORT", "herdfs.datanode.advertised.port": "7777"}, "ok socket /7777", "7777"},
		"unused":     {settings{keySocketPath: "relative", keyShortCircuit: "false"}, "", ""},
		"no path":    {settings{keySocketPath: ""}, "warning socket names none", ""},
		"relative":   {settings{keySocketPath: "relative"}, "problem settings not an absolute path", ""},
		"unsafe":     {settings{keySocketPath: dir + "/open/dn"}, "problem socket anyone may write", ""},
		"held":       {settings{keySocketPath: dir + "/held"}, "problem socket another process listens", ""},
	} {
		t.Run(name, func(t *testing.T) {
			n := newNode(t, nn, settings{keyShortCircuit: "true", "dfs.datanode.hostname": "localhost"})
			maps.Copy(n.opts.Settings, c.extra)
			n.opts.TrustDir(dir)
			e := doctor.New("datanode", host.Host{}, nil)
			datanode.Examine(t.Context(), n.opts, e)
			want := strings.SplitN(c.finding, " ", 3)
			if !slices.ContainsFunc(e.Findings, func(f doctor.Finding) bool {
				return c.finding == "" || string(f.Status) == want[0] && string(f.Check) == want[1] && strings.Contains(f.Detail, want[2])
			}) {
				t.Errorf("no %q in\n%v", c.finding, e.Report)
			}
			if err := n.launch(); want[0] == "problem" {
				wantError(t, err, want[2])
				n.opts.Settings[keyShortCircuit] = "false"
				must(t, n.launch()) // The failure has left nothing locked.
			} else {
				must(t, err)
				_, err := os.Lstat(filepath.Join(dir, c.made))
				must(t, err)
			}
		})
	}
}
