//go:build compat

package compat_test

import (
	"testing"

	"herdfs/internal/hadooptest"
	"herdfs/internal/script"
)

// TestNamespace shows that the answers which the namenode's own tests expect are
// the ones that Apache's namenode gives.
func TestNamespace(t *testing.T) {
	apache, err := hadooptest.StartNamenode(t.Context(), hadooptest.Options{Dir: t.TempDir(), Settings: script.Settings(), Symlinks: true})
	if err != nil {
		t.Fatal(err)
	}
	defer apache.Stop()
	script.RunAll(t, apache.Addr)
}
