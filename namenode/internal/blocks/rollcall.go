package blocks

import (
	"herdfs/dal"
	"herdfs/namenode/internal/fault"
	"herdfs/ndbschema"
)

// Attendance counts the replicas of b that a reader could use.
func (b *Block) Attendance(file *ndbschema.Inode) int64 {
	if replicas, corrupt := b.Locations(file.Open); !corrupt {
		return int64(len(replicas))
	}
	return 0
}

// Short reports whether those are fewer than the file asks for.
func (b *Block) Short(file *ndbschema.Inode) bool { return b.Attendance(file) < file.Replication }

// CheckFound asks a reader to try again if one of a file's blocks has no replica, and a roll
// call may yet find one. It reads nothing for a file that can be read.
func CheckFound(tx *dal.Tx, file *ndbschema.Inode, all []Block) error {
	for i := range all {
		if b := &all[i]; !b.readable(file.Open) {
			if err := b.checkNotCalled(tx, file); err != nil {
				return err
			}
		}
	}
	return nil
}

// CheckAllFound asks whoever would give the last block a new stamp to try again, if a roll
// call may yet find more of its replicas. They would be stale, and may be the longest.
func (t *Tail) CheckAllFound() error {
	if t.Last == nil || !t.Last.Short(t.file) {
		return nil
	}
	return t.Last.checkNotCalled(t.tx, t.file)
}

func (b *Block) checkNotCalled(tx *dal.Tx, file *ndbschema.Inode) error {
	call, err := ndbschema.RollCallIn(tx)
	if err != nil || !call.Calls(&b.Block) {
		return err
	}
	return fault.Busy.Errorf("Datanodes have so far reported %d of the %d replicas of blk_%d. %s",
		b.Attendance(file), file.Replication, b.ID, RollCallTip)
}

// RollCallTip says why something has to wait.
const RollCallTip = `The roll call after an import or a restore is under way; "herdfs migrate status" shows how far it has come.`
