package embedded

import (
	"errors"
	"strings"

	"github.com/cockroachdb/pebble/v2/vfs"

	"herdfs/internal/directlog"
)

// isLog reports whether a file is one of Pebble's write-ahead logs.
func isLog(name string) bool { return strings.HasSuffix(name, ".log") }

// directLogs is the real disk, with each write-ahead log a [directlog.Log] if it can be. Pebble
// uses old logs again, so it expects their records to be followed by other bytes.
type directLogs struct{ vfs.FS }

func (fs directLogs) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	file, err := fs.FS.Create(name, category)
	if err != nil {
		return nil, err
	}
	return writeDirectly(name, file)
}

func (fs directLogs) ReuseForWrite(old, name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	file, err := fs.FS.ReuseForWrite(old, name, category)
	if err != nil {
		return nil, err
	}
	return writeDirectly(name, file)
}

func (fs directLogs) Unwrap() vfs.FS { return fs.FS }

func writeDirectly(name string, file vfs.File) (vfs.File, error) {
	if !isLog(name) {
		return file, nil
	}
	switch log, err := directlog.Open(name); {
	case errors.Is(err, errors.ErrUnsupported):
		return file, nil
	case err != nil:
		return nil, errors.Join(err, file.Close())
	default:
		return directLog{file, log}, nil
	}
}

type directLog struct {
	vfs.File
	log *directlog.Log
}

func (l directLog) Write(p []byte) (int, error) { return l.log.Write(p) }
func (l directLog) Sync() error                 { return l.log.Sync() }
func (l directLog) SyncData() error             { return l.log.Sync() }

func (l directLog) SyncTo(int64) (full bool, _ error) { return true, l.log.Sync() }

func (l directLog) Close() error { return errors.Join(l.log.Close(), l.File.Close()) }
