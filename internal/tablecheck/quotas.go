package tablecheck

import (
	"cmp"
	"slices"

	"herdfs/internal/hdfspb"
	"herdfs/ndbschema"
)

// policyTypes has, by policy id, where a first replica counts and where the rest do. It
// repeats the namenode's table on purpose.
var policyTypes = map[int64][2]hdfspb.StorageType{
	1:  {hdfspb.StorageType_PROVIDED, hdfspb.StorageType_DISK},
	2:  {hdfspb.StorageType_ARCHIVE, hdfspb.StorageType_ARCHIVE},
	5:  {hdfspb.StorageType_DISK, hdfspb.StorageType_ARCHIVE},
	7:  {hdfspb.StorageType_DISK, hdfspb.StorageType_DISK},
	10: {hdfspb.StorageType_SSD, hdfspb.StorageType_DISK},
	12: {hdfspb.StorageType_SSD, hdfspb.StorageType_SSD},
	14: {hdfspb.StorageType_NVDIMM, hdfspb.StorageType_NVDIMM},
	15: {hdfspb.StorageType_DISK, hdfspb.StorageType_DISK},
}

// checkQuota counts afresh all that is below a directory.
func checkQuota(l *look, id int64) {
	var stored *ndbschema.Quota
	l.read(func(r *reading) {
		if stored = get(r, ndbschema.Quotas, id); stored != nil && valueOf(inodeByID(r, id)).Flags&ndbschema.HasQuota == 0 {
			r.failf("quotas: %d has limits, and is no directory that says so", id)
		}
	})
	if stored != nil && len(l.faults) == 0 {
		w := &quotaWalk{look: l, stored: *stored}
		w.descend([]int64{id}, 0)
		expect(&l.findings, "quotas", id, stored.Below, w.counted)
	}
}

type quotaWalk struct {
	*look
	stored  ndbschema.Quota
	counted ndbschema.Usage
}

// descend counts what is below the last of a chain of directories, which has or inherits a policy.
// It gives up as soon as the quota's row has changed.
func (w *quotaWalk) descend(chain []int64, policy int64) {
	recount(w.look, ndbschema.Inodes, func(r *reading, after *ndbschema.InodeKey) (ndbschema.Directory, []ndbschema.Inode) {
		if q := get(r, ndbschema.Quotas, w.stored.Inode); r.err == nil && valueOf(q) != w.stored {
			r.err = errChanging
		}
		return entriesOf(r, chain[len(chain)-1], after)
	}, func(entry *ndbschema.Inode) {
		own := cmp.Or(entry.Policy, policy)
		w.counted = count(w.counted, entry, own)
		if entry.IsDir() && !slices.Contains(chain, entry.ID) {
			w.descend(append(chain, entry.ID), own)
		}
	})
}

func count(used ndbschema.Usage, inode *ndbschema.Inode, policy int64) ndbschema.Usage {
	first := inode.Size + inode.Reserved
	rest := first*inode.Replication - first
	used.Names++
	used.Space += first + rest
	if types, typed := policyTypes[policy]; typed {
		used.ByType[types[0]] += first
		used.ByType[types[1]] += rest
	} else {
		used.First += first
		used.Rest += rest
	}
	return used
}
