package tablecheck

import (
	"cmp"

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
		w.descend(id)
		expect(&l.findings, "quotas", id, stored.Below, w.counted)
	}
}

type quotaWalk struct {
	*look
	stored  ndbschema.Quota
	counted ndbschema.Usage
}

// A level is a directory that has been read, and those of its entries that have yet to be.
type level struct {
	dir int64
	// policy is the one that it has or inherits.
	policy  int64
	pending []level
}

// descend counts what is below a directory, however deep. It gives up as soon as the quota's row
// has changed.
func (w *quotaWalk) descend(top int64) {
	stack, above := []level{w.enter(level{dir: top})}, map[int64]bool{top: true}
	for len(stack) > 0 && w.err == nil {
		last := &stack[len(stack)-1]
		if len(last.pending) == 0 {
			delete(above, last.dir)
			stack = stack[:len(stack)-1]
			continue
		}
		next := last.pending[0]
		if last.pending = last.pending[1:]; !above[next.dir] {
			stack, above[next.dir] = append(stack, w.enter(next)), true
		}
	}
}

// enter counts the entries of a directory.
func (w *quotaWalk) enter(l level) level {
	recount(w.look, ndbschema.Inodes, func(r *reading, after *ndbschema.InodeKey) (ndbschema.Directory, []ndbschema.Inode) {
		if q := get(r, ndbschema.Quotas, w.stored.Inode); r.err == nil && valueOf(q) != w.stored {
			r.err = errChanging
		}
		return entriesOf(r, l.dir, after)
	}, func(entry *ndbschema.Inode) {
		own := cmp.Or(entry.Policy, l.policy)
		w.counted = count(w.counted, entry, own)
		if entry.IsDir() {
			l.pending = append(l.pending, level{dir: entry.ID, policy: own})
		}
	})
	return l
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
