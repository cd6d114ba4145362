package namespace

import (
	"strings"
	"testing"

	"herdfs/internal/fuzzing"
	"herdfs/ndbschema"
)

func TestAWalkCostsTheSameAtAnyDepth(t *testing.T) {
	const depth, perLevel = 2000, 1 << 10
	entries := []ndbschema.Inode{{InodeKey: ndbschema.InodeKey{Name: "d"}, Type: ndbschema.TypeDirectory}}
	dir := &walkedDir{trail: trailTo(path{"a", "b"})}
	used := fuzzing.Allocated(func() {
		for range depth {
			dir = dir.push(nil, entries)[0]
		}
	})
	if used > depth*perLevel {
		t.Errorf("%d levels took %d bytes", depth, used)
	}
	if got := dir.trail.path().String(); got != "/a/b"+strings.Repeat("/d", depth) {
		t.Errorf("the path is %.20q..., of %d bytes", got, len(got))
	}
}
