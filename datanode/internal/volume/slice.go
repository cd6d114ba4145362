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
	used      atomic.Int64

	// dirMu is held while a subdirectory is made, so that no one sees it before
	// it is durable.
	dirMu sync.Mutex
}

func openSlice(v *Volume, poolDir string) (*Slice, error) {
	current, tmp := filepath.Join(poolDir, currentDir), filepath.Join(poolDir, "tmp")
	s := &Slice{Volume: v, fs: v.fs, finalized: filepath.Join(current, "finalized"), rbw: filepath.Join(current, "rbw")}
	// Apache's datanode would trust its two caches on its next start, though we
	// had changed the replicas since. Copies in tmp were never acknowledged.
	for _, stale := range []string{filepath.Join(current, "replicas"), filepath.Join(current, "dfsUsed"), tmp} {
		if err := disk.RemoveAll(s.fs, stale); err != nil {
			return nil, err
		}
	}
	for _, dir := range []string{s.finalized, s.rbw, tmp} {
		if err := disk.MkdirAll(s.fs, dir); err != nil {
			return nil, err
		}
	}
	return s, nil
}

// Used returns the size of the slice's replicas, checksums included.
func (s *Slice) Used() int64 { return s.used.Load() }

func (s *Slice) grow(n int64) {
	s.used.Add(n)
	s.Volume.used.Add(n)
}

func (s *Slice) finalizedDir(id int64) string {
	return filepath.Join(s.finalized, fmt.Sprintf("subdir%d/subdir%d", id>>16&31, id>>8&31))
}

func (s *Slice) dirOf(r blocklist.Replica) string {
	if r.State == blocklist.Finalized {
		return s.finalizedDir(r.ID)
	}
	return s.rbw
}

func dataName(id int64) string        { return fmt.Sprintf("blk_%d", id) }
func metaName(id, stamp int64) string { return fmt.Sprintf("blk_%d_%d.meta", id, stamp) }

func paths(dir string, id, stamp int64) (data, meta string) {
	return filepath.Join(dir, dataName(id)), filepath.Join(dir, metaName(id, stamp))
}

// Create makes the files of an empty replica being written.
func (s *Slice) Create(id, stamp int64, checksum transfer.Checksum) (_ *Files, err error) {
	dataPath, metaPath := paths(s.rbw, id, stamp)
	f := &Files{Checksum: checksum, slice: s}
	if f.data, err = s.fs.Create(dataPath); err != nil {
		return nil, err
	}
	if f.meta, err = s.fs.Create(metaPath); err != nil {
		return nil, errors.Join(err, f.data.Close(), s.fs.Remove(dataPath))
	}
	if err := f.writeHeader(); err != nil {
		return nil, errors.Join(err, f.Close(), s.fs.Remove(dataPath), s.fs.Remove(metaPath))
	}
	return f, nil
}

// Open opens a replica's files for reading.
func (s *Slice) Open(r blocklist.Replica) (*Files, error) { return s.open(r, s.fs.Open) }

func (s *Slice) open(r blocklist.Replica, open func(string) (disk.File, error)) (_ *Files, err error) {
	dataPath, metaPath := paths(s.dirOf(r), r.ID, r.Stamp)
	f := &Files{slice: s}
	if f.data, err = open(dataPath); err != nil {
		return nil, err
	}
	if f.meta, err = open(metaPath); err != nil {
		return nil, errors.Join(err, f.data.Close())
	}
	if err := f.readHeader(); err != nil {
		return nil, errors.Join(fmt.Errorf("%q: %w", metaPath, err), f.Close())
	}
	return f, nil
}

// Finalize moves a replica from rbw to its place among the finalized. As in
// Hadoop the meta file goes first, which [Slice.Scan] relies on after a crash.
func (s *Slice) Finalize(id, stamp int64) error {
	dir := s.finalizedDir(id)
	s.dirMu.Lock()
	err := disk.MkdirAll(s.fs, dir)
	s.dirMu.Unlock()
	if err != nil {
		return err
	}
	fromData, fromMeta := paths(s.rbw, id, stamp)
	toData, toMeta := paths(dir, id, stamp)
	if err := s.fs.Rename(fromMeta, toMeta); err != nil {
		return err
	}
	if err := s.fs.Rename(fromData, toData); err != nil {
		return errors.Join(err, s.fs.Rename(toMeta, fromMeta))
	}
	return nil
}

// SyncNames makes the names of a replica's files durable.
func (s *Slice) SyncNames(r blocklist.Replica) error {
	if r.State == blocklist.Finalized {
		if err := s.fs.SyncDir(s.finalizedDir(r.ID)); err != nil {
			return err
		}
	}
	return s.fs.SyncDir(s.rbw)
}

// Remove deletes a replica's files. One that is gone already is no error.
func (s *Slice) Remove(r blocklist.Replica) error {
	dataPath, metaPath := paths(s.dirOf(r), r.ID, r.Stamp)
	for _, name := range []string{dataPath, metaPath} {
		info, err := s.fs.Stat(name)
		if errors.Is(err, fs.ErrNotExist) {
			continue
		}
		if err != nil {
			return err
		}
		if err := s.fs.Remove(name); err != nil {
			return err
		}
		s.grow(-info.Size())
	}
	return nil
}
