package embedded

import (
	"fmt"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/sirupsen/logrus"

	"herdfs/dal"
)

const (
	// formatVersion is pinned because Pebble upgrades a directory for good: a
	// newer library must not by itself lock out the previous release.
	formatVersion = pebble.FormatValueSeparation

	// memTableSize is a balance. A larger table flushes less often, but is slower to
	// search, and to replay after a crash.
	memTableSize = 32 << 20
	// memTables is how many may exist before writes wait for a flush.
	memTables = 4

	bloomBitsPerKey = 10
)

func pebbleOptions(log logrus.FieldLogger, blockCacheSize int64, layouts []*dal.Layout) *pebble.Options {
	opts := &pebble.Options{
		FormatMajorVersion: formatVersion,
		Logger:             pebbleLog{log.WithField("component", "pebble")},
		// Pebble takes its memtables out of the block cache's allowance. One is
		// in use and one waits to be reused.
		CacheSize:                   blockCacheSize + 2*memTableSize,
		MemTableSize:                memTableSize,
		MemTableStopWritesThreshold: memTables,
		// Much of a memtable is the journal, so a flush is small. Four times the default
		// quarters the rewriting, for a few more filters to ask at a miss.
		L0CompactionThreshold: 16,
		// A stalled write holds up readers too, so stall only as a last resort.
		L0StopWritesThreshold: 100,
		EventListener: &pebble.EventListener{
			// By default Pebble exits. The read that met the damage fails instead.
			DataCorruption: func(info pebble.DataCorruptionInfo) {
				log.WithError(info.Details).WithField("file", info.Path).Error("A file of the store is corrupt")
			},
		},
	}
	// Deeper levels inherit these. Rows are varints already, so compression would
	// cost more in compactions than it saves.
	opts.Levels[0].Compression = func() *sstable.CompressionProfile { return sstable.NoCompression }
	opts.Levels[0].FilterPolicy = bloom.FilterPolicy(bloomBitsPerKey)
	// Deletes in bulk are worth a compaction of their own. At the default of a tenth, ordinary
	// churn has all the inodes rewritten after each flush.
	opts.Experimental.TombstoneDenseCompactionThreshold = 0.9
	separateTables(opts, layouts)
	return opts
}

// pebbleLog demotes Pebble's routine messages to debug level. Its errors stay errors.
type pebbleLog struct{ logrus.FieldLogger }

// Infof implements [pebble.Logger].
func (l pebbleLog) Infof(format string, args ...any) { l.Debugf(format, args...) }

// Fatalf implements [pebble.Logger].
func (l pebbleLog) Fatalf(format string, args ...any) { exit(l, fmt.Sprintf(format, args...)) }
