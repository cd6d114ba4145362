package storm

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"time"

	"herdfs/internal/config"
)

const (
	blockSize = 4096
	// smallFile is the largest that the store takes.
	smallFile = 2000
	// maxSkew is the most that a clock is wrong by. It is far more than leases allow for.
	maxSkew = 30 * time.Second
	// user is everybody but the operator. Its recursive deletes need the subtree protocol.
	user = "sailor"
)

// A Plan is the cluster and the kinds of fault that a seed stands for.
type Plan struct {
	Seed uint64
	// Embedded puts the namenodes in one process, on Pebble. Otherwise each has a
	// machine, and the store takes NDB's liberties.
	Embedded                      bool
	Namenodes, Datanodes, Volumes int
	SmallFiles, SyncOnClose       bool
	// FreezeSubtrees has even the smallest subtree frozen to be walked.
	FreezeSubtrees bool
	// Faults names the kinds that may strike. Each plan leaves some out, so that the
	// others get the chance to pile up.
	Faults []string
}

// NewPlan returns a seed's plan.
func NewPlan(seed uint64) Plan {
	random := rand.New(rand.NewPCG(seed, 0))
	p := Plan{
		Seed: seed, Embedded: seed%4 == 0, Namenodes: 2 + random.IntN(2), Datanodes: 4 + random.IntN(2), Volumes: 1 + random.IntN(2),
		SmallFiles: random.IntN(4) > 0, SyncOnClose: random.IntN(3) == 0, FreezeSubtrees: random.IntN(2) == 0,
	}
	p.Faults = kindsOf(p.Embedded)
	random.Shuffle(len(p.Faults), func(i, j int) { p.Faults[i], p.Faults[j] = p.Faults[j], p.Faults[i] })
	p.Faults = p.Faults[:4+random.IntN(len(p.Faults)-3)]
	slices.Sort(p.Faults)
	return p
}

// Without returns the plan less some kinds of fault. If that leaves none, it has all the others.
func (p Plan) Without(kinds ...string) (Plan, error) {
	for _, kind := range kinds {
		if known := kindsOf(false); !slices.Contains(known, kind) {
			return p, fmt.Errorf("no kind of fault is called %q; choose from: %s", kind, strings.Join(known, ", "))
		}
	}
	for _, from := range [][]string{slices.Clone(p.Faults), kindsOf(p.Embedded)} {
		if p.Faults = slices.DeleteFunc(from, func(kind string) bool { return slices.Contains(kinds, kind) }); len(p.Faults) > 0 {
			return p, nil
		}
	}
	return p, errors.New("no kind of fault is left")
}

// mayLoseCommits reports whether the database may go back in time.
func (p Plan) mayLoseCommits() bool {
	return !p.Embedded && (slices.Contains(p.Faults, databaseRestart) || slices.Contains(p.Faults, blackout))
}

// settings are those of every server and client. Times are cut so that a fault of seconds has
// the effects of one of minutes. Periodic reports are left at six hours, so that nothing can
// heal by waiting for them.
func (p Plan) settings(more ...map[string]string) map[string]string {
	settings := map[string]string{
		"hadoop.user.group.static.mapping.overrides": fmt.Sprintf("%s=crew;%s=crew", user, config.UserName()),

		"dfs.blocksize":                         strconv.Itoa(blockSize),
		"dfs.namenode.fs-limits.min-block-size": "0",
		"dfs.datanode.synconclose":              strconv.FormatBool(p.SyncOnClose),
		"herdfs.report.buckets":                 "16",
		"herdfs.store.reserve":                  "0",
		"herdfs.smallfiles.enabled":             strconv.FormatBool(p.SmallFiles),
		"herdfs.smallfiles.limit":               strconv.Itoa(smallFile),

		"dfs.heartbeat.interval":                          "1s",
		"dfs.namenode.stale.datanode.interval":            "6s",
		"dfs.namenode.heartbeat.recheck-interval":         "5s",
		"dfs.namenode.lease-hard-limit-sec":               "60",
		"dfs.namenode.reconstruction.pending.timeout-sec": "30s",
		"dfs.client.socket-timeout":                       "8s",
		"dfs.datanode.scan.period.hours":                  "60s",
		"dfs.datanode.directoryscan.interval":             "60s",
		"herdfs.smallfiles.grace":                         "10s",
		"herdfs.quarantine.time":                          "20s",
		"herdfs.quarantine.hold.share":                    "1",

		// A client that never gives up on a call nearly always learns its outcome.
		"dfs.client.failover.max.attempts":     "10000",
		"dfs.client.failover.sleep.max.millis": "2s",
	}
	if p.FreezeSubtrees {
		settings["herdfs.namenode.subtree.inline.limit"] = "1"
	}
	for _, m := range more {
		maps.Copy(settings, m)
	}
	return settings
}

func (p Plan) volumes() string {
	dirs := make([]string, p.Volumes)
	for i := range dirs {
		dirs[i] = fmt.Sprint("/volume", i)
	}
	return strings.Join(dirs, ",")
}
