//go:build compat

package compat_test

import (
	"flag"
	"testing"
	"time"

	"herdfs/internal/storetest"
)

var chaosFor = flag.Duration("chaos-for", 90*time.Second, "how long the chaos suite's faults go on; from 10m it is a soak")

// leastSoak leaves the servers a fifth of the run in which to warm up.
const leastSoak = 10 * time.Minute

// TestChaos harms real processes and the links between them, on a schedule drawn from a seed,
// while Hadoop's client works. Nothing that was acknowledged may be lost, and nothing may leak.
func TestChaos(t *testing.T) {
	seed, soak := storetest.Seed(t), *chaosFor >= leastSoak
	pace := 100 * time.Millisecond
	if soak {
		pace = 800 * time.Millisecond
	}
	c := startChaosCluster(t, seed%2 == 1)
	w := c.startWorkload(seed, pace)
	stopWatch := c.watchSpared()

	c.suffer(c.schedule(seed, *chaosFor), w.wantNoFailure)
	usage := stopWatch()
	if t.Log(usage); soak {
		usage.wantFlat(t)
	}
	files := w.finish()

	c.wantHealed(files)
	c.wantServed(w.java, files)
	c.wantNothingLeft()
	c.wantCleanStops()
}
