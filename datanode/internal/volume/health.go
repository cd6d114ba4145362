package volume

import (
	"errors"
	"io/fs"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"herdfs/internal/disk"
)

const (
	probeFile = "herdfs.probe"
	// probeTries keeps one passing error from costing a whole volume.
	probeTries = 3
	// fullTime is how long a volume is avoided after it had no room for something,
	// whatever it says of its free bytes: it may be out of inodes, or of quota.
	fullTime = time.Minute
)

// health is what a volume's errors have said of it.
type health struct {
	troubled  chan struct{}
	failed    atomic.Bool
	out       chan struct{} // closed once failed is set
	fullSince atomic.Pointer[time.Time]

	probeMu  sync.Mutex
	attached []*Slice // guarded by probeMu
}

func (h *health) noteError(err error) {
	if disk.IsFull(err) {
		h.fullSince.Store(new(time.Now()))
	} else if disk.IsFault(err) {
		select {
		case h.troubled <- struct{}{}:
		default:
		}
	}
}

// Troubled gets a value after an error that calls for a [Volume.Probe].
func (h *health) Troubled() <-chan struct{} { return h.troubled }

// LatelyFull reports whether the volume has lately had no room for a write.
func (h *health) LatelyFull() bool {
	since := h.fullSince.Load()
	return since != nil && time.Since(*since) < fullTime
}

// Fail takes the volume out of service for good, and reports whether that is news.
func (h *health) Fail() bool {
	news := !h.failed.Swap(true)
	if news {
		close(h.out)
	}
	return news
}

// Out is closed by [Volume.Fail].
func (h *health) Out() <-chan struct{} { return h.out }

// Failed reports whether [Volume.Fail] has been called.
func (h *health) Failed() bool { return h.failed.Load() }

// Probe returns an error if the volume does not work: it has gone, its pools cannot
// be listed, or a new file cannot be made durable. A full volume works.
func (v *Volume) Probe() (err error) {
	v.probeMu.Lock()
	defer v.probeMu.Unlock()
	for range probeTries {
		if err = v.probe(); !disk.IsFault(err) {
			return nil
		}
	}
	return v.describe(err)
}

func (v *Volume) checkPresent() error {
	_, err := v.fs.Stat(filepath.Join(v.Dir, currentDir, versionFile))
	v.noteError(err)
	return err
}

func (v *Volume) probe() error {
	if len(v.attached) > 0 { // or it may not be formatted yet
		if err := v.checkPresent(); err != nil {
			return err
		}
	}
	for _, s := range v.attached {
		if _, err := v.fs.Stat(filepath.Dir(s.finalized)); errors.Is(err, fs.ErrNotExist) {
			continue // someone has removed one pool, which is no reason to take the volume from the others
		}
		for _, dir := range s.dirs() {
			if err := disk.MkdirAll(v.fs, dir); err != nil { // as in Hadoop, one that is gone is made again
				return err
			}
			if _, err := v.fs.List(dir); err != nil {
				return err
			}
		}
	}
	name := filepath.Join(v.Dir, probeFile)
	if err := disk.RemoveAll(v.fs, name); err != nil {
		return err
	}
	f, err := v.fs.Create(name)
	if err != nil {
		return err
	}
	if _, err = f.WriteAt([]byte{0}, 0); err == nil {
		err = f.Sync()
	}
	return errors.Join(err, f.Close(), v.fs.Remove(name))
}
