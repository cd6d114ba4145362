package fsck

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"herdfs/internal/hdfspb"
)

// An Allocation counts the blocks that are on the same types of storage, under the same policy.
type Allocation struct {
	// Types is like "DISK:1,ARCHIVE:2", and Actual is the policy that would ask for that, if any.
	Types     string `json:"types"`
	Actual    string `json:"actualPolicy"`
	Specified string `json:"specifiedPolicy"`
	Blocks    int64  `json:"blocks"`

	types []string
}

// storageTypes are in the order in which Apache sorts them.
var storageTypes = []string{"RAM_DISK", "SSD", "DISK", "ARCHIVE", "PROVIDED", "NVDIMM"}

func sortTypes(types []string) {
	slices.SortFunc(types, func(a, b string) int { return slices.Index(storageTypes, a) - slices.Index(storageTypes, b) })
}

// allocate counts a block. There are few ways to mix the types, so the list stays short.
func (s *Summary) allocate(b Block, specified string) {
	var types []string
	for _, r := range b.Replicas {
		if r.Duty != InMaintenance && (r.Corruption == "" || b.Health == AllCorrupt) {
			types = append(types, r.StorageType)
		}
	}
	sortTypes(types)
	i := slices.IndexFunc(s.Allocations, func(a Allocation) bool { return slices.Equal(a.types, types) && a.Specified == specified })
	if i < 0 {
		i, s.Allocations = len(s.Allocations), append(s.Allocations, Allocation{Types: countTypes(types), Specified: specified, types: types})
	}
	s.Allocations[i].Blocks++
}

func countTypes(sorted []string) string {
	var counts []string
	for start, i := 0, 1; i <= len(sorted); i++ {
		if i == len(sorted) || sorted[i] != sorted[start] {
			start, counts = i, append(counts, fmt.Sprintf("%s:%d", sorted[start], i-start))
		}
	}
	return strings.Join(counts, ",")
}

// namePolicies finds the policy that each allocation amounts to, and puts the commonest first.
func (r *run) namePolicies(ctx context.Context, allocations []Allocation) error {
	var resp hdfspb.GetStoragePoliciesResponse
	if err := r.ask(ctx, "getStoragePolicies", new(hdfspb.GetStoragePoliciesRequest), &resp); err != nil {
		return err
	}
	for i, a := range allocations {
		if found := slices.IndexFunc(resp.GetPolicies(), a.amountsTo); found >= 0 {
			allocations[i].Actual = resp.GetPolicies()[found].GetName()
		}
	}
	slices.SortStableFunc(allocations, func(a, b Allocation) int { return cmp.Compare(b.Blocks, a.Blocks) })
	return nil
}

// amountsTo reports whether there is a replica on each of a policy's types, and the rest are on its last.
func (a Allocation) amountsTo(policy *hdfspb.BlockStoragePolicy) bool {
	var want []string
	for _, t := range policy.GetCreationPolicy().GetStorageTypes() {
		want = append(want, t.String())
	}
	sortTypes(want)
	for len(want) > 0 && len(want) < len(a.types) {
		want = append(want, want[len(want)-1])
	}
	return slices.Equal(want, a.types)
}

func (t *textReport) writeAllocations(allocations []Allocation) {
	var total int64
	for _, a := range allocations {
		total += a.Blocks
	}
	var others strings.Builder
	t.printf("\nBlocks satisfying the specified storage policy:\nStorage Policy                  # of blocks       %% of blocks\n")
	for _, a := range allocations {
		name, share := a.Types, fmt.Sprintf("%.4f%%", 100*float64(a.Blocks)/float64(total))
		if a.Actual != "" {
			name += "(" + a.Actual + ")"
		}
		if a.Actual == a.Specified {
			t.printf("%-25s %10d  %20s\n", name, a.Blocks, share)
		} else {
			fmt.Fprintf(&others, "%-35s %-20s %10d  %20s\n", name, a.Specified, a.Blocks, share)
		}
	}
	if others.Len() == 0 {
		t.printf("\nAll blocks satisfy specified storage policy.\n")
		return
	}
	t.printf("\nBlocks NOT satisfying the specified storage policy:\n"+
		"Storage Policy                  Specified Storage Policy      # of blocks       %% of blocks\n%s", &others)
}
