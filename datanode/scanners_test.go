package datanode_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"herdfs/internal/hdfspb"
	"herdfs/internal/transfer"
)

const (
	keyScanPeriod    = "dfs.datanode.scan.period.hours"
	keyScanRate      = "dfs.block.scanner.volume.bytes.per.second"
	keyDirectoryScan = "dfs.datanode.directoryscan.interval"
)

var scanning = settings{keyScanPeriod: "1ms", keyScanRate: "1g", keyDirectoryScan: "1ms"}

// accused returns the blocks that a namenode has been told are bad.
func (f *fakeNamenode) accused() (ids []uint64) {
	for _, bad := range f.state().bad {
		ids = append(ids, bad.B.GetBlockId())
	}
	slices.Sort(ids)
	return slices.Compact(ids)
}

// awaitRounds returns after a whole round of the scanner that writes the given file in each.
func (n *node) awaitRounds(file string) {
	n.t.Helper()
	n.disk.Take()
	for range 3 {
		eventually(n.t, "a round", func() bool { return slices.Contains(n.disk.Take(), "create "+file) })
	}
}

const directoryRound, checksumRound = "herdfs.probe", "herdfs.cursor.new"

func TestMissingAndShortFilesAreFound(t *testing.T) {
	const sound, lost, cut, grown, noMeta, noHeader, blocks = 0, 1, 2, 3, 4, 5, 6
	for name, tc := range map[string]struct {
		extra settings
		look  func(n *node, id uint64)
	}{
		"by a read": {nil, func(n *node, id uint64) { n.dial().request(transfer.OpReadBlock, readOp(id, 0, 1)) }},
		"by a checksum request": {nil, func(n *node, id uint64) {
			n.dial().request(transfer.OpBlockChecksum, &hdfspb.OpBlockChecksum{Header: header(block(id)).BaseHeader})
		}},
		"by the directory scanner": {settings{keyDirectoryScan: "1ms", "dfs.datanode.directoryscan.throttle.limit.ms.per.sec": "500"}, func(*node, uint64) {}},
	} {
		t.Run(name, func(t *testing.T) {
			n := startNode(t, startNamenode(t), tc.extra)
			for id := range uint64(blocks) {
				n.put(writeOp(id, crc32c), randomBytes(2000))
			}
			must(t, errors.Join(os.Remove(n.dataFile(lost)), os.Truncate(n.dataFile(cut), 1024), os.Truncate(n.dataFile(grown), 2001),
				os.Remove(n.metaFile(noMeta)), os.Truncate(n.metaFile(noHeader), 3)))
			for id := range uint64(blocks) {
				tc.look(n, id)
			}
			n.nn.awaitChange("DELETED 1 stamp 1000 length 2000")
			for id := uint64(cut); id < blocks; id++ {
				n.nn.awaitAccusation(n, id)
				wantList(t, []bool{n.has(id), len(n.filesOf(id)) > 0}, true, true)
			}
			wantList(t, n.nn.accused(), cut, grown, noMeta, noHeader)
			wantList(t, []bool{n.has(sound), n.has(lost), len(n.filesOf(lost)) > 0}, true, false, false)
		})
	}
}

func TestDirectoryScannerAdoptsOnlyWholeReplicas(t *testing.T) {
	donor := startNode(t, startNamenode(t), nil)
	n := startNode(t, startNamenode(t), settings{keyDirectoryScan: "1ms"})
	data := randomBytes(2000)
	const held, whole, rotten, partial, noMeta = 1, 2, 3, 4, 5
	n.put(writeOp(held, crc32c), data)
	for id := uint64(whole); id <= noMeta; id++ {
		donor.put(writeOp(id, crc32c), data)
	}
	flip(t, donor.dataFile(rotten))
	must(t, os.Truncate(donor.dataFile(partial), 1000))
	for id := uint64(whole); id <= noMeta; id++ {
		must(t, os.Rename(donor.dataFile(id), n.dataFile(id)))
		if id != noMeta {
			must(t, os.Rename(donor.metaFile(id), n.metaFile(id)))
		}
	}
	before := tree(t, n.path(""))

	n.nn.awaitChange("RECEIVED 2 stamp 1000 length 2000")
	n.wantBlock(whole, data)
	n.nn.awaitAccusation(n, rotten)
	n.awaitRounds(directoryRound)
	wantList(t, []bool{n.has(partial), n.has(noMeta), maps.Equal(before, tree(t, n.path("")))}, false, false, true)
	n.nn.await("the space to be counted", func(s *namenodeState) bool { return s.heartbeat.Reports[0].GetDfsUsed() == 3*(2000+7+16) })
}

func TestDirectoryScannerFindsAnIdleVolumeGone(t *testing.T) {
	nn := startNamenode(t)
	n, dirs := newNodeOn(t, nn, 2, settings{keyDirectoryScan: "1ms", keyTolerated: "1"})
	must(t, n.start())
	n.put(onStorage(writeOp(1, crc32c), nn.storages()[0]), []byte("data"))
	n.disk.FailUnder(dirs[0], syscall.ENOENT)
	nn.awaitFailures(dirs[0])
	if s := nn.state(); len(s.bad) > 0 || s.heard("DELETED 1 stamp 1000 length 4") {
		t.Errorf("accusations %v, changes %v", s.bad, s.batches)
	}
}

func TestChecksumScannerFindsRot(t *testing.T) {
	n := startNode(t, startNamenode(t), settings{keyScanPeriod: "1ms", keyScanRate: "1g"})
	for id := range uint64(5) {
		n.put(writeOp(id, crc32c), randomBytes(300_001))
	}
	n.put(writeOp(1<<16, transfer.Checksum{ChunkSize: 512}), randomBytes(1000))
	flip(t, n.dataFile(1))
	flip(t, n.metaFile(2))
	must(t, os.Truncate(n.metaFile(3), 100))
	n.disk.SetPathFault(func(verb, path string) error {
		if verb == "read" && path == n.dataFile(4) {
			return syscall.EIO
		}
		return nil
	})
	n.awaitRounds(checksumRound)
	n.nn.settle()
	wantList(t, n.nn.accused(), 1, 2, 3, 4)
}

// closingConn tells when a node hangs up on its namenode, as it does once it is stopping.
type closingConn struct {
	net.Conn
	closing func()
}

func (c closingConn) Close() error {
	c.closing()
	return c.Conn.Close()
}

func TestChecksumScannerKeepsItsPlaceAndTakesSuspectsFirst(t *testing.T) {
	n := startNode(t, startNamenode(t), nil)
	ids := []uint64{1, 2, 1 << 8, 1<<8 + 1, 1 << 16}
	for _, id := range ids {
		n.put(writeOp(id, crc32c), randomBytes(512))
	}
	must(t, n.Close())
	n.opts.Settings[keyScanPeriod], n.opts.Settings[keyScanRate] = "1", "1g"

	var mu sync.Mutex
	var reads []string
	// restart has the scanner call pause as it reads the given block file.
	restart := func(at string, pause func()) {
		reads = nil
		n.disk.SetPathFault(func(verb, path string) error {
			if name := filepath.Base(path); verb == "read" && strings.HasPrefix(name, "blk_") && !strings.HasSuffix(name, ".meta") {
				mu.Lock()
				reads = append(reads, name)
				mu.Unlock()
				if name == at {
					pause()
				}
			}
			return nil
		})
		must(t, n.start())
	}
	reached, release := make(chan struct{}), make(chan struct{})
	pause := func() { reached <- struct{}{}; <-release }

	stopping := make(chan struct{})
	hangUp := sync.OnceFunc(func() { close(stopping) })
	n.opts.Dial = func(ctx context.Context, addr string) (net.Conn, error) {
		conn, err := new(net.Dialer).DialContext(ctx, "tcp", addr)
		return closingConn{conn, hangUp}, err
	}

	restart("blk_257", pause)
	<-reached
	closed := make(chan error)
	go func() { closed <- n.Close() }()
	<-stopping
	release <- struct{}{}
	must(t, <-closed)
	wantList(t, reads, "blk_1", "blk_2", "blk_256", "blk_257")

	restart("blk_257", pause)
	<-reached
	c := n.dial()
	wantStatus(t, c.request(transfer.OpReadBlock, readOp(2, 0, 0)), success, "")
	must(t, new(transfer.Packet).Read(c.in))
	must(t, transfer.WriteMessage(c.conn, &hdfspb.ClientReadStatus{Status: hdfspb.Status_ERROR_CHECKSUM.Enum()}))
	c.request(transfer.OpReadBlock, readOp(99, 0, 0)) // so the verdict has been acted on
	n.disk.Take()
	release <- struct{}{}
	eventually(t, "the round to end", func() bool { return slices.Contains(n.disk.Take(), "create "+checksumRound) })
	must(t, n.Close())
	wantList(t, reads, "blk_257", "blk_2", "blk_2", "blk_65536") // for the client, and then as a suspect

	restart("", nil)
	n.nn.settle()
	must(t, n.Close())
	wantList(t, reads)

	n.opts.Now = func() time.Time { return time.Now().Add(time.Hour) }
	restart("blk_65536", sync.OnceFunc(func() { close(reached) }))
	<-reached
	must(t, n.Close())
	wantList(t, []int{len(reads)}, len(ids))
}

func TestScannersAccuseNoReplicaThatChangesUnderThem(t *testing.T) {
	data := randomBytes(2000)
	for name, change := range map[string]func(*node){
		"append":   func(n *node) { n.open(resumeOp(1, appending, stamp+1, 1100, 1100)).finish(data, 1100) },
		"truncate": func(n *node) { n.lead(truncateOrder(1, 700, n)) },
		"delete and copy": func(n *node) {
			n.nn.send(invalidate(1, stamp, 0))
			n.nn.awaitChange("DELETED 1 stamp 1000 length 1100")
			n.dial().stream(replicationOp(1, 600), data[1000:1600])
			n.nn.awaitChange("RECEIVED 1 stamp 1000 length 600")
		},
	} {
		// The checksum scanner is held between its reads of the checksums and of the
		// data, and the directory scanner between its snapshot and its look at the file.
		for verb, round := range map[string]string{"read": checksumRound, "stat": directoryRound} {
			t.Run(name+"/"+verb, func(t *testing.T) {
				n := startNode(t, startNamenode(t), scanning)
				n.put(writeOp(1, crc32c), data[:1100])
				reached, release := make(chan struct{}), make(chan struct{})
				var held atomic.Bool
				n.disk.SetPathFault(func(got, path string) error {
					if got == verb && path == n.dataFile(1) && !held.Swap(true) {
						close(reached)
						<-release
					}
					return nil
				})
				<-reached
				change(n)
				close(release)
				n.awaitRounds(round)
				n.nn.settle()
				wantList(t, n.nn.accused())
				wantList(t, []bool{n.has(1)}, true)
				for _, entry := range n.logs.AllEntries() {
					if strings.Contains(entry.Message, "could not be verified") {
						t.Errorf("logged %q, %v", entry.Message, entry.Data)
					}
				}
			})
		}
	}
}

func TestAccusationsAreRetriedAndWithdrawn(t *testing.T) {
	var refusals atomic.Int64
	a := startNamenode(t, func(s *namenodeState) {
		s.intercept = func(method string) error {
			if method == "reportBadBlocks" {
				return fmt.Errorf("refusal %d", refusals.Add(1))
			}
			return nil
		}
	})
	b := startNamenode(t, func(s *namenodeState) { s.role = hdfspb.NNHAStatusHeartbeat_STANDBY })
	n := startNode(t, a, highAvailability(a, b))
	for id := range uint64(2) {
		n.put(writeOp(id, crc32c), []byte("data"))
		must(t, os.Remove(n.metaFile(id)))
		wantStatus(t, n.dial().request(transfer.OpReadBlock, readOp(id, 0, 4)), failure, "damaged")
	}
	eventually(t, "a second refusal", func() bool { return refusals.Load() >= 2 })
	a.send(invalidate(0, stamp, 0))
	b.awaitChange("DELETED 0 stamp 1000 length 4")
	wantList(t, b.accused())

	b.update(func(s *namenodeState) { s.role, s.txid = hdfspb.NNHAStatusHeartbeat_ACTIVE, 1 })
	b.awaitAccusation(n, 1)
	b.settle()
	wantList(t, []int{len(b.state().bad)}, 1)
}

func TestDamageDoesNotWaitForAHeartbeat(t *testing.T) {
	n := startNode(t, startNamenode(t), settings{"dfs.heartbeat.interval": "1h"})
	n.put(writeOp(1, crc32c), []byte("data"))
	n.nn.awaitChange("RECEIVED 1 stamp 1000 length 4")
	must(t, os.Remove(n.metaFile(1)))
	n.dial().request(transfer.OpReadBlock, readOp(1, 0, 4))
	n.nn.awaitAccusation(n, 1)
	must(t, os.Remove(n.dataFile(1)))
	n.dial().request(transfer.OpReadBlock, readOp(1, 0, 4))
	n.nn.awaitChange("DELETED 1 stamp 1000 length 4")
}

func TestRefusedAccusationHoldsUpNoWriter(t *testing.T) {
	nn := startNamenode(t, failing("reportBadBlocks", errors.New("not interested")))
	n := startNode(t, nn, settings{"dfs.heartbeat.interval": "1h"})
	n.put(writeOp(1, crc32c), []byte("data"))
	must(t, os.Remove(n.metaFile(1)))
	n.dial().request(transfer.OpReadBlock, readOp(1, 0, 4))
	n.awaitLog("not interested")
	n.put(writeOp(2, crc32c), []byte("data"))
	nn.awaitChange("RECEIVED 2 stamp 1000 length 4")
	wantList(t, []int{nn.state().heartbeats}, 1)
}
