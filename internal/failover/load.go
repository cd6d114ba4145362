package failover

import (
	"cmp"
	"slices"
	"time"
)

const (
	// busyWait is the expected wait at which a directory's owner counts as busy.
	busyWait = 20 * time.Millisecond
	// sharingGain is how many times sooner a neighbour must be expected to answer. It pays
	// for reading from a colder cache, in smaller batches.
	sharingGain = 2

	// leastLatency hides differences that are only noise, and stands in for an unknown latency.
	leastLatency = time.Millisecond
	// latencyMemory is about how many reads the average latency covers.
	latencyMemory = 8
	// latencyLife is how long that is believed without a new read, which a namenode that
	// was once slow might otherwise never get.
	latencyLife = time.Second
)

// reads are the methods of ClientProtocol that are about a path, and change nothing but
// perhaps its time of access.
var reads = map[string]bool{
	"checkAccess": true, "getAclStatus": true, "getBatchedListing": true, "getBlockLocations": true,
	"getContentSummary": true, "getFileInfo": true, "getFileLinkInfo": true, "getLinkTarget": true,
	"getListing": true, "getLocatedFileInfo": true, "getPreferredBlockSize": true, "getQuotaUsage": true,
	"getStoragePolicy": true, "getXAttrs": true, "isFileClosed": true, "listXAttrs": true, "openWithData": true,
}

// A load is how busy a namenode looks from one client. The client's own work shows in its
// calls, and that of others in their latency.
type load struct {
	calls   int           // in flight
	average time.Duration // of reads, up to sampled
	sampled time.Time
}

func (l *load) sample(latency time.Duration) {
	l.average, l.sampled = l.latency()+(latency-l.latency())/latencyMemory, time.Now()
}

func (l *load) latency() time.Duration {
	if time.Since(l.sampled) > latencyLife {
		return leastLatency
	}
	return max(l.average, leastLatency)
}

// wait estimates how long one more read would take.
func (l *load) wait() time.Duration { return time.Duration(l.calls+1) * l.latency() }

// reader chooses among a directory's owner, which is first, and its neighbours. Each read that
// is moved makes the next less likely to be, so only the excess is shared.
func reader(keepers []*link) *link {
	owner := keepers[0]
	if wait := owner.load.wait(); wait >= busyWait {
		idlest := slices.MinFunc(keepers, func(a, b *link) int { return cmp.Compare(a.load.wait(), b.load.wait()) })
		if sharingGain*idlest.load.wait() < wait {
			return idlest
		}
	}
	return owner
}
