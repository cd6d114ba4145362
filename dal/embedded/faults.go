package embedded

import (
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/sirupsen/logrus"
)

// complaintInterval keeps a flush that Pebble retries without pause from filling the log.
const complaintInterval = 10 * time.Second

// faults stands between Pebble and a disk that fails.
//
// Pebble panics at some failures of its write-ahead log, in a way that ends the process without
// naming the cause. So it is told of none. The first is kept for the store to find when a commit
// has been synced, and from then on nothing reaches the log.
type faults struct {
	log logrus.FieldLogger
	// serving is set once the store is open. Until then Pebble returns its errors.
	serving    atomic.Bool
	first      atomic.Pointer[error]
	complained atomic.Pointer[time.Time]
}

// ofLog returns the first failure of the write-ahead log, if there has been one.
func (f *faults) ofLog() error {
	if err := f.first.Load(); err != nil {
		return *err
	}
	return nil
}

// listen has f hear of the failures that Pebble reports.
func (f *faults) listen(events *pebble.EventListener) {
	events.WALCreated = func(info pebble.WALCreateInfo) {
		if info.Err != nil && f.serving.Load() {
			exit(f.log, info.Err.Error())
		}
	}
	events.BackgroundError = func(err error) {
		if last := f.complained.Load(); last == nil || time.Since(*last) >= complaintInterval {
			f.complained.Store(new(time.Now()))
			f.log.WithError(err).Error("The store cannot rearrange its files, and will keep trying")
		}
	}
}

// exit ends the process, at a failure after which Pebble can neither go on nor close.
func exit(log logrus.FieldLogger, cause string) {
	log.WithField("cause", cause).Fatal("The store cannot go on, so the process ends; it has lost nothing that was acknowledged")
}

// A watchedFS is a disk whose write-ahead logs tell [faults] of their failures.
type watchedFS struct {
	vfs.FS
	faults *faults
}

func (fs watchedFS) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	return fs.watch(name, func() (vfs.File, error) { return fs.FS.Create(name, category) })
}

func (fs watchedFS) ReuseForWrite(old, name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	return fs.watch(name, func() (vfs.File, error) { return fs.FS.ReuseForWrite(old, name, category) })
}

func (fs watchedFS) Unwrap() vfs.FS { return fs.FS }

func (fs watchedFS) watch(name string, create func() (vfs.File, error)) (vfs.File, error) {
	if !isLog(name) {
		return create()
	}
	// Only the last log may have a ragged end.
	if err := fs.faults.ofLog(); err != nil {
		return nil, err
	}
	file, err := create()
	if err != nil {
		return nil, err
	}
	return watchedLog{file, fs.faults}, nil
}

type watchedLog struct {
	vfs.File
	faults *faults
}

func (l watchedLog) Write(p []byte) (int, error) {
	return len(p), l.hush(func() error {
		_, err := l.File.Write(p)
		return err
	})
}

func (l watchedLog) Sync() error     { return l.hush(l.File.Sync) }
func (l watchedLog) SyncData() error { return l.hush(l.File.SyncData) }

func (l watchedLog) SyncTo(length int64) (full bool, _ error) {
	err := l.hush(func() (err error) {
		full, err = l.File.SyncTo(length)
		return err
	})
	return full, err
}

func (l watchedLog) Close() error {
	err := l.File.Close()
	return l.hush(func() error { return err })
}

// hush calls do unless the log has failed, and keeps its error from Pebble.
func (l watchedLog) hush(do func() error) error {
	if l.faults.ofLog() == nil {
		if err := do(); err != nil {
			l.faults.first.CompareAndSwap(nil, &err)
		}
	}
	return nil
}
