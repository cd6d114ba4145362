package embedded_test

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"herdfs/dal"
	"herdfs/dal/embedded"
)

const (
	envFault, envDir = "HERDFS_TEST_DISK_FAULT", "HERDFS_TEST_DISK_DIR"
	// faultyCommits, of about 200 KiB each, fill several logs.
	faultyCommits, rowsPerCommit = 8, 40

	refuses = "refuses every call until the namenode restarts"
	exits   = "so the process ends"
	retries = "will keep trying"
)

func isWrite(op errorfs.Op) bool { return op.Kind == errorfs.OpFileWrite }

func isSync(op errorfs.Op) bool {
	return op.Kind == errorfs.OpFileSync || op.Kind == errorfs.OpFileSyncData
}

func isCreate(op errorfs.Op) bool { return op.Kind == errorfs.OpCreate }

// endsALog picks the sync that Pebble makes as it moves on to the next log.
func endsALog(op errorfs.Op) bool {
	return isSync(op) && bytes.Contains(debug.Stack(), []byte("rotateWAL"))
}

// diskFaults begin at the third commit.
var diskFaults = map[string]struct {
	// file is part of the names of the files that fail, in the calls that strikes picks.
	file    string
	strikes func(errorfs.Op) bool
	err     syscall.Errno
	says    string
}{
	"a write of the log":      {".log", isWrite, syscall.EIO, refuses},
	"a sync of the log":       {".log", isSync, syscall.EIO, refuses},
	"a full disk":             {"", func(op errorfs.Op) bool { return isWrite(op) || isCreate(op) }, syscall.ENOSPC, refuses},
	"the end of a log":        {".log", endsALog, syscall.EIO, exits},
	"no room for a new log":   {".log", isCreate, syscall.ENOSPC, exits},
	"a sync of the directory": {"the-store", isSync, syscall.EIO, exits},
	"a write of the manifest": {"MANIFEST", isWrite, syscall.EIO, exits},
	"no room for a flush":     {".sst", isWrite, syscall.ENOSPC, retries},
}

// The store runs in a process of its own, since some faults end that.
func TestAFailingDiskLosesNothingAndIsNamed(t *testing.T) {
	if name := os.Getenv(envFault); name != "" {
		commitThrough(t, name, os.Getenv(envDir))
		return
	}
	for name, fault := range diskFaults {
		t.Run(name, func(t *testing.T) {
			dir := filepath.Join(t.TempDir(), "the-store")
			cmd := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^TestAFailingDiskLosesNothingAndIsNamed$", "-test.timeout=1m")
			cmd.Env = append(os.Environ(), envFault+"="+name, envDir+"="+dir)
			output, err := cmd.CombinedOutput()
			said := string(output)
			if (err != nil) != (fault.says == exits) || strings.Count(said, fault.says) != 1 || !strings.Contains(said, fault.err.Error()) || strings.Contains(said, "goroutine ") {
				t.Errorf("the process ended with %v, and said:\n%s", err, said)
			}
			store := open(t, dir, embedded.Options{CacheSize: 1})
			for n := range faultyCommits {
				got := len(scan(t, store, dal.Range{Prefix: key(n, 0)[:dal.PartitionPrefixLen], Limit: rowsPerCommit}))
				has := func(outcome string) bool { return strings.Contains(said, fmt.Sprintf("<%d %s>", n, outcome)) }
				if got%rowsPerCommit != 0 || got == 0 && (n < 2 || has("acknowledged")) || got > 0 && (has("refused") || !has("begun")) {
					t.Errorf("commit %d has %d rows after:\n%s", n, got, said)
				}
			}
			check(t, update(store, put(key(-1, 0), "it goes on")))
		})
	}
}

func commitThrough(t *testing.T, name, dir string) {
	fault := diskFaults[name]
	var armed atomic.Bool
	struck := make(chan struct{}, 1)
	store := open(t, dir, embedded.Options{CacheSize: 1, FS: errorfs.Wrap(vfs.Default, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if !armed.Load() || !strings.Contains(filepath.Base(op.Path), fault.file) || !fault.strikes(op) {
			return nil
		}
		select {
		case struck <- struct{}{}:
		default:
		}
		return fault.err
	}))})
	for n := range faultyCommits {
		armed.Store(n >= 2)
		var writes []dal.Write
		for i := range rowsPerCommit {
			writes = append(writes, put(key(n, i), strings.Repeat("x", 5000)))
		}
		fmt.Printf("<%d begun>\n", n)
		switch err := update(store, writes...); {
		case err == nil:
			fmt.Printf("<%d acknowledged>\n", n)
		case !errors.Is(err, dal.ErrCommitUnknown):
			fmt.Printf("<%d refused>\n", n)
		}
	}
	store.StartFlush()
	<-struck
	_ = store.Close() // It waits for a flush that is failing, and may repeat the disk's error.
}
