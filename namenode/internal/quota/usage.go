package quota

import (
	"herdfs/namenode/internal/storagepolicy"
	"herdfs/ndbschema"
)

// A Usage is what some inodes count against the quotas above them, or a change in that.
type Usage ndbschema.Usage

// Of returns what an inode counts by itself, without its entries.
func Of(inode *ndbschema.Inode) Usage { return ofBytes(inode, inode.Size+inode.Reserved) }

// Written is [Of] without the room that is kept for a writer.
func Written(inode *ndbschema.Inode) Usage { return ofBytes(inode, inode.Size) }

func ofBytes(inode *ndbschema.Inode, bytes int64) (u Usage) {
	u.Names, u.Space = 1, bytes*inode.Replication
	u.First, u.Rest = bytes, u.Space-bytes
	return u.Under(inode.Policy)
}

// Under returns u as it counts outside a directory that has a storage policy.
func (u Usage) Under(policyID int64) Usage {
	if policy := storagepolicy.ByID(policyID); policy != nil {
		first, rest := policy.Lasting()
		u.ByType[first] += u.First
		u.ByType[rest] += u.Rest
		u.First, u.Rest = 0, 0
	}
	return u
}

// Plus returns the sum of u and v.
func (u Usage) Plus(v Usage) Usage { return u.add(v, 1) }

// Minus returns u less v.
func (u Usage) Minus(v Usage) Usage { return u.add(v, -1) }

func (u Usage) add(v Usage, sign int64) Usage {
	u.Names += sign * v.Names
	u.Space += sign * v.Space
	u.First += sign * v.First
	u.Rest += sign * v.Rest
	for t, bytes := range v.ByType {
		u.ByType[t] += sign * bytes
	}
	return u
}

// Subtree returns what a directory counts, given what its entries do.
func Subtree(dir *ndbschema.Inode, below Usage) Usage { return Of(dir).Plus(below.Under(dir.Policy)) }
