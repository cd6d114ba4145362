// Package volume keeps one data directory in Hadoop's layout -57, so that
// HerdFS and Apache's datanode can take turns on the same disk:
//
//	in_use.lock
//	current/VERSION
//	current/<pool>/current/VERSION
//	current/<pool>/current/finalized/subdir<a>/subdir<b>/blk_<id>, blk_<id>_<stamp>.meta
//	current/<pool>/current/rbw/blk_<id>, blk_<id>_<stamp>.meta
//	current/<pool>/tmp/
//	current/<pool>/herdfs.cursor
//
// It knows files and their formats. Which replicas exist, and who may touch one
// when, is the business of package replicas.
package volume

import (
	"crypto/rand"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"herdfs/internal/disk"
)

// LayoutVersion is the version of the only layout that this package reads.
const LayoutVersion = -57

const (
	lockFile   = "in_use.lock"
	currentDir = "current"
	poolPrefix = "BP-"
)

// upgradeMarks are the names by which Hadoop shows, in a volume or in one of its
// pools, that an upgrade or a rollback has begun and is not finalized.
var upgradeMarks = []string{
	"previous", "previous.tmp", "removed.tmp", "finalized.tmp", "trash", "RollingUpgradeInProgress",
}

// Identity says whose a volume is.
type Identity struct {
	StorageID  string
	DatanodeID string
	ClusterID  string
}

// Namespace identifies the owner of a block pool.
type Namespace struct {
	ClusterID string
	PoolID    string
	ID        int32
	CTime     int64 // changes with each upgrade of the namenode
}

func (ns Namespace) String() string {
	return fmt.Sprintf("block pool %q of cluster %q (namespace %d, cTime %d)", ns.PoolID, ns.ClusterID, ns.ID, ns.CTime)
}

// Volume is a locked data directory.
type Volume struct {
	Location
	// Identity is zero until the first [Volume.Attach] formats the volume, and
	// fixed from then on.
	Identity

	health

	fs       disk.FS
	unlock   func() error
	used     atomic.Int64 // by the replicas of every attached pool
	promised atomic.Int64 // to replicas being written, and not used yet
	capacity atomic.Int64 // as last measured
}

// Open locks the directory at loc, making it if need be, and checks that it can
// be used. A directory that is refused is left as it was.
func Open(fsys disk.FS, loc Location) (*Volume, error) {
	v := &Volume{Location: loc, health: health{troubled: make(chan struct{}, 1), out: make(chan struct{})}}
	v.fs = disk.Watch(fsys, v.noteError)
	if err := disk.MkdirAll(fsys, loc.Dir); err != nil {
		return nil, v.describe(err)
	}
	lock, err := fsys.Lock(loc.LockFile())
	if err != nil {
		return nil, v.describe(err)
	}
	v.unlock = sync.OnceValue(lock.Close)
	if err := v.inspect(); err != nil {
		return nil, errors.Join(v.describe(err), v.Close())
	}
	return v, nil
}

// LockFile returns the file that a datanode locks while it uses the directory.
func (loc Location) LockFile() string { return filepath.Join(loc.Dir, lockFile) }

// Close unlocks the volume. It may be called again.
func (v *Volume) Close() error { return v.unlock() }

func (v *Volume) describe(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("data directory %q: %w", v.Dir, err)
}

func (v *Volume) inspect() error {
	if err := v.refuseUpgrade(v.Dir); err != nil {
		return err
	}
	current := filepath.Join(v.Dir, currentDir)
	version, err := readVersion(v.fs, current)
	if version == nil {
		return err
	}
	if kind := version["storageType"]; kind != "DATA_NODE" {
		return fmt.Errorf("its storage type is %q, not DATA_NODE", kind)
	}
	v.Identity = Identity{StorageID: version["storageID"], DatanodeID: version["datanodeUuid"], ClusterID: version["clusterID"]}
	if v.StorageID == "" || v.DatanodeID == "" || v.ClusterID == "" {
		return errors.New("its VERSION file lacks one of storageID, datanodeUuid and clusterID")
	}
	names, err := v.fs.List(current)
	if err != nil {
		return err
	}
	for _, name := range names {
		if strings.HasPrefix(name, poolPrefix) {
			if err := v.refuseUpgrade(filepath.Join(current, name)); err != nil {
				return err
			}
		}
	}
	return nil
}

func (v *Volume) refuseUpgrade(dir string) error {
	names, err := v.fs.List(dir)
	if err != nil {
		return err
	}
	for _, mark := range upgradeMarks {
		if slices.Contains(names, mark) {
			return fmt.Errorf("%q shows an unfinished Hadoop upgrade; finalize it or roll it back with Hadoop first",
				filepath.Join(dir, mark))
		}
	}
	return nil
}

// Check returns an error if the volume cannot hold the pool of ns. It changes
// nothing, so that a node can check all its volumes before it touches one.
func (v *Volume) Check(ns Namespace) error {
	_, err := v.check(ns)
	return v.describe(err)
}

func (v *Volume) check(ns Namespace) (hasPool bool, err error) {
	if !strings.HasPrefix(ns.PoolID, poolPrefix) || strings.ContainsAny(ns.PoolID, "/\x00") || ns.ClusterID == "" {
		return false, fmt.Errorf("the namenode's block pool id %q or cluster id %q is invalid", ns.PoolID, ns.ClusterID)
	}
	if v.ClusterID != "" && v.ClusterID != ns.ClusterID {
		return false, fmt.Errorf("it belongs to cluster %q, but the namenode to cluster %q", v.ClusterID, ns.ClusterID)
	}
	version, err := readVersion(v.fs, filepath.Join(v.poolDir(ns), currentDir))
	if version == nil {
		return false, err
	}
	for key, want := range poolVersion(ns) {
		if got := version[key]; got != want {
			return false, fmt.Errorf("block pool %q has %s %q here, but %q at the namenode", ns.PoolID, key, got, want)
		}
	}
	return true, nil
}

// Attach returns the volume's share of the pool of ns, formatting the volume for
// the given datanode, and the pool, where they are new. Calls must not overlap.
func (v *Volume) Attach(ns Namespace, datanodeID string) (*Slice, error) {
	s, err := v.attach(ns, datanodeID)
	if err != nil {
		return nil, v.describe(err)
	}
	v.probeMu.Lock()
	defer v.probeMu.Unlock()
	v.attached = append(v.attached, s)
	return s, nil
}

func (v *Volume) attach(ns Namespace, datanodeID string) (*Slice, error) {
	hasPool, err := v.check(ns)
	if err != nil {
		return nil, err
	}
	if v.Identity == (Identity{}) {
		id := Identity{StorageID: "DS-" + NewUUID(), DatanodeID: datanodeID, ClusterID: ns.ClusterID}
		if err := writeVersion(v.fs, filepath.Join(v.Dir, currentDir), volumeVersion(id)); err != nil {
			return nil, err
		}
		v.Identity = id
	}
	if !hasPool {
		if err := writeVersion(v.fs, filepath.Join(v.poolDir(ns), currentDir), poolVersion(ns)); err != nil {
			return nil, err
		}
	}
	return openSlice(v, v.poolDir(ns))
}

func (v *Volume) poolDir(ns Namespace) string { return filepath.Join(v.Dir, currentDir, ns.PoolID) }

// NewUUID returns a random UUID, the form of Hadoop's node and storage ids.
func NewUUID() string {
	var b [16]byte
	rand.Read(b[:])
	b[6], b[8] = b[6]&0x0f|0x40, b[8]&0x3f|0x80
	return fmt.Sprintf("%x-%x-%x-%x-%x", b[:4], b[4:6], b[6:8], b[8:10], b[10:])
}
