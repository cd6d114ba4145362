package ndbtest

import (
	"runtime"
	"slices"
	"testing"

	"herdfs/internal/ndbconfig"
)

func TestNoTwoNodesShareAPort(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux has all of 127.0.0.0/8")
	}
	spec, _, err := Options{Zones: []string{"a", "b"}, Arbitrator: "c", NodeGroups: 2}.place(t.Context(), "/ndb")
	if err != nil {
		t.Fatal(err)
	}
	layout, err := ndbconfig.New(spec)
	if err != nil {
		t.Fatal(err)
	}
	var taken []uint16
	for _, role := range roles {
		for _, n := range layout.Nodes(role) {
			taken = append(taken, n.Addr.Port)
		}
	}
	if slices.Sort(taken); len(slices.Compact(slices.Clone(taken))) != 9 {
		t.Errorf("nine nodes have the ports %v", taken)
	}
}
