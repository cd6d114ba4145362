package volume

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"path/filepath"
	"slices"

	"herdfs/internal/blocklist"
	"herdfs/internal/disk"
)

// What the scanners need of a slice that is in use. They hold no lock, so what they
// are told may be out of date, and is only a reason to look again.

// cursorFile is not Apache's scanner.cursor, which has another form.
const cursorFile = "herdfs.cursor"

// Shelves returns the numbers of the directories of finalized replicas, in order.
func (s *Slice) Shelves() (shelves []int, err error) {
	top, err := s.list(s.finalized)
	if err != nil {
		return nil, err
	}
	for _, dir := range top.subdirs {
		l, err := s.list(dir)
		if err != nil {
			return nil, err
		}
		for _, subdir := range l.subdirs {
			var a, b int
			_, err := fmt.Sscanf(filepath.Base(dir)+" "+filepath.Base(subdir), "subdir%d subdir%d", &a, &b)
			if shelf := 32*a + b; err == nil && subdir == s.shelfDir(shelf) {
				shelves = append(shelves, shelf)
			}
		}
	}
	slices.Sort(shelves)
	return shelves, nil
}

// Shelf returns the replicas that have both their files in one directory, in order
// of id and without their lengths.
func (s *Slice) Shelf(shelf int) (found []blocklist.Replica, err error) {
	l, err := s.list(s.shelfDir(shelf))
	for _, id := range slices.Sorted(maps.Keys(l.data)) {
		if stamp, ok := l.stamps[id]; ok && shelfOf(id) == shelf {
			found = append(found, blocklist.Replica{ID: id, Stamp: stamp})
		}
	}
	return found, err
}

// LooksWhole reports whether a replica's files are there and of likely sizes,
// without opening them.
func (s *Slice) LooksWhole(r blocklist.Replica) bool {
	dataPath, metaPath := s.paths(r)
	data, dataErr := s.fs.Stat(dataPath)
	meta, metaErr := s.fs.Stat(metaPath)
	return dataErr == nil && metaErr == nil && (r.State != blocklist.Finalized || data.Size() == r.Length && meta.Size() >= metaHeaderSize)
}

// Adopt takes on the files of a finalized replica that the slice did not make, and
// returns its length. It refuses files that do not fit each other, as while they are
// being copied in. They are synced, since a namenode may come to rely on them.
func (s *Slice) Adopt(r blocklist.Replica) (length int64, err error) {
	if err := s.litter.clear(s.fs, r.ID); err != nil {
		return 0, err
	}
	f, err := s.OpenWrite(r)
	if err != nil {
		return 0, err
	}
	if f.meta.size != metaHeaderSize+f.Checksum.SumsLen(f.data.size) {
		err = fmt.Errorf("%w: files of %d and %d bytes do not fit each other", ErrDamaged, f.data.size, f.meta.size)
	} else {
		err = errors.Join(f.SyncData(), f.SyncSums(), s.SyncNames(r))
	}
	if err := errors.Join(err, f.Close()); err != nil {
		return 0, err
	}
	s.grow(f.data.size + f.meta.size)
	return f.data.size, nil
}

// LoadCursor returns what was last given to [Slice.SaveCursor], or else nothing.
func (s *Slice) LoadCursor() ([]byte, error) {
	data, err := disk.ReadFile(s.fs, s.cursorPath())
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return data, err
}

// SaveCursor durably keeps the checksum scanner's place.
func (s *Slice) SaveCursor(data []byte) error { return disk.WriteFile(s.fs, s.cursorPath(), data) }

func (s *Slice) cursorPath() string { return filepath.Join(filepath.Dir(s.tmp), cursorFile) }
