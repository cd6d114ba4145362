package volume

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"sync"
	"sync/atomic"

	"herdfs/internal/blocklist"
	"herdfs/internal/disk"
	"herdfs/internal/transfer"
)

// Slice is one volume's share of one block pool. Its methods may be called
// concurrently, but not for the same block.
type Slice struct {
	Volume *Volume

	fs        disk.FS
	finalized string
	rbw       string
	tmp       string
	used      atomic.Int64
	canLend   func() bool // only for a real disk

	// dirMu is held while a subdirectory is made, so that no one sees it before
	// it is durable.
	dirMu sync.Mutex

	// What errors have left to be put right.
	litter  litter
	strayed sync.Map // from the path that a meta file should have, to the one that it has
	doubted sync.Map // has the id of each replica that must be written again before it is synced
}

func openSlice(v *Volume, poolDir string) (*Slice, error) {
	current := filepath.Join(poolDir, currentDir)
	s := &Slice{
		Volume: v, fs: v.fs,
		finalized: filepath.Join(current, "finalized"), rbw: filepath.Join(current, "rbw"), tmp: filepath.Join(poolDir, "tmp"),
	}
	s.canLend = sync.OnceValue(func() bool { return disk.CanLend(s.tmp) })
	for _, dir := range s.dirs() {
		if err := disk.MkdirAll(s.fs, dir); err != nil {
			return nil, err
		}
	}
	// A process that was killed may have moved a replica out of these, and not synced that.
	// A namenode is about to count on the replica.
	if err := errors.Join(s.fs.SyncDir(s.rbw), s.fs.SyncDir(s.tmp)); err != nil {
		return nil, err
	}
	// Apache's datanode would trust its two caches on its next start, though we
	// had changed the replicas since. Copies in tmp were never acknowledged.
	stale := []string{filepath.Join(current, "replicas"), filepath.Join(current, "dfsUsed")}
	copies, err := s.fs.List(s.tmp)
	if err != nil {
		return nil, err
	}
	for _, name := range copies {
		stale = append(stale, filepath.Join(s.tmp, name))
	}
	for _, name := range stale {
		if err := disk.RemoveAll(s.fs, name); err != nil {
			return nil, err
		}
	}
	return s, nil
}

func (s *Slice) dirs() []string { return []string{s.finalized, s.rbw, s.tmp} }

// Used returns the size of the slice's replicas, checksums included.
func (s *Slice) Used() int64 { return s.used.Load() }

func (s *Slice) grow(n int64) {
	s.used.Add(n)
	s.Volume.used.Add(n)
}

// shelfOf returns which of the 32 by 32 directories of finalized replicas has a block.
func shelfOf(id int64) int { return int(id>>16&31<<5 | id>>8&31) }

func (s *Slice) shelfDir(shelf int) string {
	return filepath.Join(s.finalized, fmt.Sprintf("subdir%d/subdir%d", shelf>>5&31, shelf&31))
}

func (s *Slice) finalizedDir(id int64) string { return s.shelfDir(shelfOf(id)) }

func (s *Slice) dirOf(r blocklist.Replica) string {
	switch r.State {
	case blocklist.Finalized:
		return s.finalizedDir(r.ID)
	case blocklist.Temporary:
		return s.tmp
	default:
		return s.rbw
	}
}

func dataName(id int64) string        { return fmt.Sprintf("blk_%d", id) }
func metaName(id, stamp int64) string { return fmt.Sprintf("blk_%d_%d.meta", id, stamp) }

// properPaths returns where a replica's files belong.
func (s *Slice) properPaths(r blocklist.Replica) (data, meta string) {
	dir := s.dirOf(r)
	return filepath.Join(dir, dataName(r.ID)), filepath.Join(dir, metaName(r.ID, r.Stamp))
}

// paths returns where they are.
func (s *Slice) paths(r blocklist.Replica) (data, meta string) {
	data, meta = s.properPaths(r)
	if actual, ok := s.strayed.Load(meta); ok {
		meta = actual.(string)
	}
	return data, meta
}

// Create makes the files of an empty replica that is being written or is temporary.
//
// A meta file is made first and removed last. So a crash leaves no data that nothing
// accounts for, and what it does leave, [Slice.Scan] can safely remove.
func (s *Slice) Create(r blocklist.Replica, checksum transfer.Checksum) (_ *Files, err error) {
	if err := s.litter.clear(s.fs, r.ID); err != nil {
		return nil, err
	}
	dataPath, metaPath := s.properPaths(r)
	f := &Files{Checksum: checksum, slice: s, id: r.ID, temporary: r.State == blocklist.Temporary}
	if f.meta.File, err = s.fs.Create(metaPath); err != nil {
		return nil, err
	}
	if f.data.File, err = s.fs.Create(dataPath); err != nil {
		return nil, errors.Join(err, f.meta.Close(), s.litter.drop(s.fs, r.ID, metaPath))
	}
	if err := f.writeHeader(); err != nil {
		return nil, errors.Join(err, f.Close(), s.Abandon(r))
	}
	return f, nil
}

// Open opens a replica's files for reading.
func (s *Slice) Open(r blocklist.Replica) (*Files, error) { return s.open(r, s.fs.Open) }

// OpenWrite opens a replica's files for reading and writing.
func (s *Slice) OpenWrite(r blocklist.Replica) (*Files, error) {
	f, err := s.open(r, s.fs.OpenWrite)
	if err != nil {
		return nil, err
	}
	if err := f.measure(); err != nil {
		return nil, errors.Join(err, f.Close())
	}
	_, f.doubted = s.doubted.Load(r.ID)
	return f, nil
}

func (s *Slice) open(r blocklist.Replica, open func(string) (disk.File, error)) (_ *Files, err error) {
	dataPath, metaPath := s.paths(r)
	f := &Files{slice: s, id: r.ID}
	if f.data.File, err = open(dataPath); err != nil {
		return nil, s.explain(err, ErrLost)
	}
	if f.meta.File, err = open(metaPath); err != nil {
		return nil, errors.Join(s.explain(err, ErrDamaged), f.data.Close())
	}
	if err := f.readHeader(); err != nil {
		return nil, errors.Join(fmt.Errorf("%q: %w", metaPath, err), f.Close())
	}
	return f, nil
}

// explain adds a verdict on a replica to an error that says a file of it is missing.
// It gives none if the whole volume is, as when its disk has been unmounted.
func (s *Slice) explain(err, verdict error) error {
	if !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if absent := s.Volume.checkPresent(); absent != nil {
		return absent
	}
	return fmt.Errorf("%w: %w", verdict, err)
}

func (s *Slice) makeDir(dir string) error {
	s.dirMu.Lock()
	defer s.dirMu.Unlock()
	return disk.MkdirAll(s.fs, dir)
}

// Move gives a replica the names of another state or stamp. As in Hadoop the meta
// file goes first, and that one rename decides both: after a crash, [Slice.Scan]
// has the data file follow it.
func (s *Slice) Move(from, to blocklist.Replica) error {
	if to.State == blocklist.Finalized {
		if err := s.makeDir(s.dirOf(to)); err != nil {
			return err
		}
	}
	if err := s.litter.clear(s.fs, to.ID); err != nil {
		return err
	}
	fromData, fromMeta := s.paths(from)
	toData, toMeta := s.properPaths(to)
	if fromMeta != toMeta {
		if err := s.fs.Rename(fromMeta, toMeta); err != nil {
			return err
		}
	}
	_, home := s.properPaths(from)
	s.strayed.Delete(home)
	if fromData == toData {
		return nil
	}
	err := s.fs.Rename(fromData, toData)
	if err != nil && s.fs.Rename(toMeta, home) != nil {
		s.strayed.Store(home, toMeta)
	}
	return err
}

// SyncNames makes the names of a replica's files durable. Given a finalized
// replica, it covers a move between finalized and rbw in either direction.
func (s *Slice) SyncNames(r blocklist.Replica) error {
	if r.State == blocklist.Finalized {
		if err := s.fs.SyncDir(s.finalizedDir(r.ID)); err != nil {
			return err
		}
	}
	return s.fs.SyncDir(s.rbw)
}

// Remove deletes a replica's files. One that is gone already is no error. After an
// error the replica is as it was.
func (s *Slice) Remove(r blocklist.Replica) error {
	dataPath, metaPath := s.paths(r)
	size := s.sizeOf(r)
	if err := s.fs.Remove(dataPath); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	s.forget(r, size)
	_ = s.litter.drop(s.fs, r.ID, metaPath) // The replica is gone either way.
	return nil
}

// Abandon is [Slice.Remove] for a replica that nobody will ask about again. After an
// error its files go later.
func (s *Slice) Abandon(r blocklist.Replica) error {
	dataPath, metaPath := s.paths(r)
	s.forget(r, s.sizeOf(r))
	return s.litter.drop(s.fs, r.ID, dataPath, metaPath)
}

// sizeOf returns what a replica counts for in [Slice.Used].
func (s *Slice) sizeOf(r blocklist.Replica) (size int64) {
	dataPath, metaPath := s.paths(r)
	if r.State == blocklist.Finalized {
		size = r.Length // whatever has befallen the file
	} else if data, err := s.fs.Stat(dataPath); err == nil {
		size = data.Size()
	}
	if meta, err := s.fs.Stat(metaPath); err == nil {
		size += meta.Size()
	}
	return size
}

func (s *Slice) forget(r blocklist.Replica, size int64) {
	s.grow(-size)
	_, home := s.properPaths(r)
	s.strayed.Delete(home)
	if r.State != blocklist.Temporary {
		s.doubted.Delete(r.ID)
	}
}
