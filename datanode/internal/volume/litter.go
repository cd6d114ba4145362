package volume

import (
	"errors"
	"io/fs"
	"sync"

	"herdfs/internal/disk"
)

// litter is the files that a slice has given up, but failed to remove. They would take room,
// and keep their blocks off the volume.
type litter struct {
	mu      sync.Mutex
	byBlock map[int64][]string // in the order in which they are to go
}

// drop removes files of a block, now or later.
func (l *litter) drop(fsys disk.FS, id int64, names ...string) error {
	left, err := removeInOrder(fsys, names)
	if err == nil {
		return nil
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.byBlock == nil {
		l.byBlock = map[int64][]string{}
	}
	l.byBlock[id] = append(l.byBlock[id], left...)
	return err
}

func removeInOrder(fsys disk.FS, names []string) (left []string, _ error) {
	for i, name := range names {
		if err := fsys.Remove(name); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return names[i:], err
		}
	}
	return nil, nil
}

// clear must succeed before a file of the block gets a name, which may be one of the litter's.
func (l *litter) clear(fsys disk.FS, id int64) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.pickUp(fsys, id)
}

func (l *litter) pickUp(fsys disk.FS, id int64) error {
	if left, err := removeInOrder(fsys, l.byBlock[id]); err != nil {
		l.byBlock[id] = left
		return err
	}
	delete(l.byBlock, id)
	return nil
}

func (l *litter) sweep(fsys disk.FS) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for id := range l.byBlock {
		_ = l.pickUp(fsys, id) // There is always a next time.
	}
}

// Sweep tries again to remove the files that an error has left behind.
func (v *Volume) Sweep() {
	v.probeMu.Lock()
	defer v.probeMu.Unlock()
	for _, s := range v.attached {
		s.litter.sweep(s.fs)
	}
}
