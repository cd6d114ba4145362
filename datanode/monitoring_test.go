package datanode_test

import (
	"context"
	"fmt"
	"net"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"herdfs/internal/disk"
	"herdfs/internal/monitor/monitortest"
	"herdfs/internal/transfer"
)

func (n *node) watch() monitortest.Node { return monitortest.Node{T: n.t, Addr: n.HTTPAddr()} }

func TestMonitorsFollowTransfersVolumesAndScanners(t *testing.T) {
	const size = 300_000
	nn := startNamenode(t)
	n, dirs := newNodeOn(t, nn, 2, settings{keyTolerated: "1", keyScanPeriod: "1ms", keyScanRate: "1g"})
	n.disk.SetUsage(disk.Usage{Total: 900_000, Free: 900_000, Available: 900_000})
	must(t, n.start())
	m, data := n.watch(), randomBytes(size)
	n.put(onStorage(writeOp(1, crc32c), nn.storages()[0]), data)
	n.wantBlock(1, data)
	n.dial().request(transfer.OpReadBlock, readOp(2, 0, 1))
	m.AwaitMetrics(`transfer_duration_seconds_count{op="WRITE_BLOCK"} 1`, `transfer_errors_total{op="READ_BLOCK"} 1`, "datanode_damaged_replicas_total 0",
		fmt.Sprintf(`datanode_volume_replicas{dir=%q,storage_type="DISK"} 1`, dirs[0]),
		fmt.Sprintf(`datanode_volume_capacity_bytes{dir=%q,storage_type="DISK"} 900000`, dirs[1]),
		fmt.Sprintf(`datanode_registered{namenode=%q} 1`, nn.addr))
	for _, name := range []string{"BytesRead", "BytesWritten"} {
		if got, _ := strconv.Atoi(m.Bean("DataNodeActivity-*").Text(name)); got < size || got > size*1.02 {
			t.Errorf("%s is %d, want %d and their checksums", name, got, size)
		}
	}
	m.AwaitBean("DataNodeInfo", `VolumeInfo~"numBlocks":1`, `BPServiceActorInfo~"ActorState":"RUNNING"`)

	flip(t, n.dataFile(1))
	eventually(t, "the damage to be counted", func() bool {
		_, body := m.Get("/metrics")
		return !strings.Contains(body, "damaged_replicas_total 0\n") && !strings.Contains(body, "scan_failures_total 0\n")
	})

	n.disk.FailUnder(dirs[0], syscall.EIO)
	n.dial().request(transfer.OpReadBlock, readOp(1, 0, 4))
	m.AwaitMetrics("datanode_failed_volumes 1")
	m.AwaitBean("FSDatasetState-*", "NumFailedVolumes=1", "Capacity=900000", "EstimatedCapacityLostTotal=900000", "FailedStorageLocations~"+dirs[0])
}

func TestReadyOnlyWhileRegistered(t *testing.T) {
	nn := startNamenode(t)
	n := newNode(t, nn, nil)
	var cut atomic.Bool
	n.opts.Dial = func(ctx context.Context, addr string) (net.Conn, error) {
		conn, err := new(net.Dialer).DialContext(ctx, "tcp", addr)
		return cutConn{conn, &cut}, err
	}
	cut.Store(true)
	must(t, n.launch())
	m := n.watch()
	m.AwaitProbe("/health", "ok")
	m.AwaitProbe("/ready", "no namenode has accepted the datanode yet")
	m.AwaitBean("DataNodeInfo", `BPServiceActorInfo~"ActorState":"CONNECTING"`)

	cut.Store(false)
	m.AwaitProbe("/ready", "ok")
	cut.Store(true)
	m.AwaitProbe("/ready", "not registered with any namenode")
	m.AwaitMetrics("ready 0", fmt.Sprintf(`datanode_registered{namenode=%q} 0`, nn.addr))
	cut.Store(false)
	m.AwaitProbe("/ready", "ok")
}

// A cutConn sends nothing while it is cut.
type cutConn struct {
	net.Conn
	cut *atomic.Bool
}

func (c cutConn) Write(p []byte) (int, error) {
	if c.cut.Load() {
		return 0, syscall.ENETUNREACH
	}
	return c.Conn.Write(p)
}
