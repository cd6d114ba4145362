// Package bubble runs tests on a fake clock.
package bubble

import (
	"runtime"
	"testing"
	"testing/synctest"
)

// Test is [synctest.Test], for a test that is not parallel.
//
// Under the race detector it uses one thread. A bubble's timers share the detector's
// state, which crashes when two threads fire them at once (go.dev/issue/78156). The
// detector goes by what orders two accesses, and so needs no second thread.
func Test(t *testing.T, test func(*testing.T)) {
	t.Helper()
	if raceDetector {
		defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	}
	synctest.Test(t, test) //nolint:forbidigo // This is its one home.
}
