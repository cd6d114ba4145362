package namenode

import (
	"net"
	"runtime"

	"herdfs/internal/config"
	"herdfs/internal/fair"
	"herdfs/internal/stores"
)

const (
	// A window is enough calls to keep its kind of store busy. A database is further away, and
	// needs larger batches.
	embeddedWindow, databaseWindow = 64, 256
	// windowPerProcessor keeps a large machine busy too.
	windowPerProcessor = 8
	// places is far above any window, for the calls that step aside.
	places = 4096
	// defaultQueueSize is large, because some clients fail a call that is refused.
	defaultQueueSize = 1 << 16
)

// readFairness needs the store and the address to have been read.
func readFairness(r *config.Reader, s settings) fair.Options {
	window := embeddedWindow
	if stores.IsDatabase(s.store) {
		window = databaseWindow
	}
	const failover = "callqueue.overflow.trigger.failover"
	_, port, _ := net.SplitHostPort(s.rpcAddr)
	return fair.Options{
		Off:      !r.Bool("herdfs.namenode.fair.enabled", true),
		Window:   r.Int("herdfs.namenode.fair.window", min(max(window, windowPerProcessor*runtime.GOMAXPROCS(0)), places/2), 1, places/2),
		Places:   places,
		Size:     r.Int("herdfs.namenode.fair.queue.size", defaultQueueSize, 1, 1<<24),
		Failover: r.Bool("ipc."+port+"."+failover, r.Bool("ipc."+failover, false)),
	}
}
