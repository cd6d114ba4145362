package devcluster

import (
	"testing"

	"github.com/sirupsen/logrus"
)

// ForTest starts a cluster that lasts until the test and its subtests have ended. The test
// fails if it cannot start, or if a server stops by itself. By default its Dir is a temporary
// one, and its errors go to the test's output.
func ForTest(t testing.TB, opts Options) *Cluster {
	t.Helper()
	if opts.Dir == "" {
		opts.Dir = t.TempDir()
	}
	if opts.Log == nil {
		log := logrus.New()
		log.SetOutput(t.Output())
		log.SetLevel(logrus.ErrorLevel)
		opts.Log = log
	}
	c, err := Start(t.Context(), opts)
	if err != nil {
		t.Fatalf("start a HerdFS cluster: %v", err)
	}
	t.Cleanup(func() {
		if err := c.Err(); err != nil {
			t.Errorf("the HerdFS cluster failed: %v", err)
		}
		if err := c.Close(); err != nil {
			t.Errorf("close the HerdFS cluster: %v", err)
		}
	})
	return c
}
