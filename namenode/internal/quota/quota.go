// Package quota holds the arithmetic of quotas: what inodes count, and whether a
// directory has room for more.
package quota

import (
	"fmt"

	"herdfs/dal"
	"herdfs/internal/hdfspb"
	"herdfs/namenode/internal/fault"
	"herdfs/namenode/internal/storagepolicy"
	"herdfs/ndbschema"
)

// None is the limit that limits nothing.
const None = -1

// Types are the storage types that can have a quota, in Hadoop's order.
var Types = [...]storagepolicy.Type{
	hdfspb.StorageType_SSD, hdfspb.StorageType_DISK, hdfspb.StorageType_ARCHIVE, hdfspb.StorageType_PROVIDED, hdfspb.StorageType_NVDIMM,
}

// Unlimited returns the limits of a directory that has no quota.
func Unlimited() ndbschema.Amounts {
	limits := ndbschema.Amounts{Names: None, Space: None}
	for _, t := range Types {
		limits.ByType[t] = None
	}
	return limits
}

// Load returns the quota of a directory that has [ndbschema.HasQuota].
func Load(tx *dal.Tx, dirID int64) (*ndbschema.Quota, error) {
	q, err := ndbschema.Quotas.Get(tx, dirID)
	if err == nil && q == nil {
		err = fmt.Errorf("%w: directory %d has no row in quotas", dal.ErrCorrupt, dirID)
	}
	return q, err
}

// Used returns what counts against q, whose directory has or inherits a policy.
func Used(q *ndbschema.Quota, policyID int64) ndbschema.Amounts {
	used := Usage(q.Below).Under(policyID).Amounts
	used.Names++
	return used
}

// Check refuses if q, which has just been charged change, is exceeded. Only what the
// change raised is judged, so a directory that is over its quota can always shrink.
func Check(q *ndbschema.Quota, policyID int64, change Usage, path fmt.Stringer) error {
	used, raised := Used(q, policyID), change.Under(policyID)
	exceeded := func(limit, used, raised int64) bool { return limit != None && raised > 0 && used > limit }
	switch {
	case exceeded(q.Limits.Names, used.Names, raised.Names):
		return fault.NameQuota.Errorf("The NameSpace quota (directories and files) of directory %s is exceeded: quota=%d file count=%d",
			path, q.Limits.Names, used.Names)
	case exceeded(q.Limits.Space, used.Space, raised.Space):
		return fault.SpaceQuota.Errorf("The DiskSpace quota of %s is exceeded: quota = %d B but diskspace consumed = %d B",
			path, q.Limits.Space, used.Space)
	}
	for _, t := range Types {
		if exceeded(q.Limits.ByType[t], used.ByType[t], raised.ByType[t]) {
			return fault.TypeQuota.Errorf("Quota by storage type : %s on path : %s is exceeded. quota = %d B but space consumed = %d B",
				t, path, q.Limits.ByType[t], used.ByType[t])
		}
	}
	return nil
}
