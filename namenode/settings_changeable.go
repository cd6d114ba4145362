package namenode

import (
	"errors"
	"math"
	"time"

	"herdfs/internal/config"
	"herdfs/namenode/internal/datanodes"
	"herdfs/namenode/internal/repair"
	"herdfs/namenode/internal/service"
)

// The keys that can change while a namenode runs.
const (
	keyBeat           = "dfs.heartbeat.interval"
	keyRecheck        = "dfs.namenode.heartbeat.recheck-interval"
	keyStale          = "dfs.namenode.stale.datanode.interval"
	keyStreams        = "dfs.namenode.replication.max-streams"
	keyUrgentStreams  = "dfs.namenode.replication.max-streams-hard-limit"
	keyCopyPatience   = "dfs.namenode.reconstruction.pending.timeout-sec"
	keyDeletions      = "dfs.block.invalidate.limit"
	keyProtected      = "fs.protected.directories"
	keyProtectedBelow = "dfs.protected.subdirectories.enable"
	keyCallerContexts = "hadoop.caller.context.enabled"
)

var changeables = service.Changeables{
	Timeouts:   changeable(readTimeouts, keyBeat, keyRecheck, keyStale),
	Pace:       changeable(readPace, keyStreams, keyUrgentStreams, keyCopyPatience),
	Deletions:  changeable(readDeletionLimit, keyDeletions),
	Protection: changeable(readProtection, keyProtected, keyProtectedBelow),
	Contexts:   changeable(readCallerContexts, keyCallerContexts),
}

func changeable[T any](read func(*config.Reader) T, keys ...string) service.Changeable[T] {
	return service.Changeable[T]{Read: read, Keys: keys}
}

func readTimeouts(r *config.Reader) datanodes.Timeouts {
	heartbeat := readInterval(r, keyBeat, 3*time.Second, time.Second)
	recheck := r.Duration(keyRecheck, 5*time.Minute, time.Millisecond)
	if recheck < 0 { // Every datanode would be taken for dead.
		r.Fail(keyRecheck, errors.New("it cannot be negative"))
	}
	stale := r.Duration(keyStale, 30*time.Second, time.Millisecond)
	return datanodes.Timeouts{Beat: heartbeat, Return: 3 * heartbeat, Stale: max(stale, 3*heartbeat), Dead: 2*recheck + 10*heartbeat}
}

func readPace(r *config.Reader) repair.Pace {
	streams := r.Int(keyStreams, 2, 1, math.MaxInt16)
	return repair.Pace{
		Patience:      readInterval(r, keyCopyPatience, 5*time.Minute, time.Second),
		Streams:       int64(streams),
		UrgentStreams: int64(max(streams, r.Int(keyUrgentStreams, 4, 1, math.MaxInt16))),
	}
}

func readDeletionLimit(r *config.Reader) int { return r.Int(keyDeletions, 1000, 1, 10_000) }
