package namespace

import "herdfs/namenode/internal/fault"

// snapshotName is where Apache shows a directory's snapshots. Its root always has that
// directory, so here the root has an empty one.
const snapshotName = ".snapshot"

// isSnapshotDir reports whether p names the snapshots of some directory.
func (p path) isSnapshotDir() bool { return len(p) > 0 && p[len(p)-1] == snapshotName }

// checkNotSnapshot refuses a change among the root's snapshots.
func checkNotSnapshot(p path) error {
	if len(p) > 0 && p[0] == snapshotName {
		return fault.ReadOnlySnapshot.Errorf("Modification on a read-only snapshot is disallowed")
	}
	return nil
}

// snapshotDirStatus describes the snapshot directory at p, or returns nil if there is none.
func snapshotDirStatus(p path) *Status {
	if len(p) > 1 {
		return nil
	}
	return new(reservedStatus("", 0o777, "", 0))
}

// listSnapshots lists the snapshot directory that is the target of c.
func listSnapshots(c *chain) (*Listing, error) {
	switch dir := c.path[:len(c.path)-1]; {
	case len(dir) == 0:
		return new(Listing), nil
	case c.parent() == nil:
		return nil, fault.NotFound.Errorf("Directory does not exist: %s", dir)
	default:
		return nil, fault.NotSnapshottable.Errorf("Directory is not a snapshottable directory: %s", dir)
	}
}
