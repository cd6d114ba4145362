// Package embedded is a [dal.LocalStore] in a directory, built on Pebble.
//
// There is one writer at a time, and its lock stands for every row lock. That
// costs little, because callers batch their writes: what bounds throughput is
// the one sync that each batch pays.
package embedded

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/sirupsen/logrus"

	"herdfs/dal"
	"herdfs/internal/heap"
)

const (
	defaultCacheSize = 384 << 20
	headCacheSize    = 1 << 20
)

var errClosed = fmt.Errorf("%w: it is closed", dal.ErrUnavailable)

// Options configure [Open]. The zero value is ready to use.
type Options struct {
	// Log receives Pebble's messages. The default is logrus's standard logger.
	Log logrus.FieldLogger
	// CacheSize is the most bytes of rows and disk blocks to keep in memory. The
	// default is 384 MiB.
	CacheSize int64
	// FS is the disk. The default is the real one.
	FS vfs.FS
	// ReadOnly opens an existing store without locking it or changing any file. Whatever
	// is read while another process has it open may be wrong.
	ReadOnly bool
}

// A Store is a [dal.LocalStore] in a directory.
//
// A commit shows to readers just before it is synced, as an edit does in Apache
// HDFS, and returns only afterwards. Writers never see an unsynced commit.
type Store struct {
	db       *pebble.DB
	dirLock  io.Closer
	faults   *faults
	fs       vfs.FS
	dir      string
	readOnly bool
	// uncount takes the caches out of the collector's reckoning.
	uncount func()
	// fileOptions are those of the files that [Store.Ingest] writes.
	fileOptions sstable.WriterOptions
	// layouts are by table ID.
	layouts [256]*dal.Layout

	// writer is full while someone holds the writer lock. A channel lets the wait
	// be given up, and serves the waiters in order.
	writer chan struct{}
	// The writer lock guards these. The moments are those that are open.
	moments  map[*moment]bool
	absences *absences
	packer   packer
	journal  *journal
	// settlement is nil unless the backlog has an older one. It is lent the spares.
	settlement   *settlement
	spareBacklog *backlog
	spareChanges []change

	// state is held exclusively, by the holder of the writer lock, to change the
	// rows that show, the caches or stopped. Either lock is therefore enough to read
	// them, and to fill the caches. It is never held across a commit's sync.
	state   sync.RWMutex
	backlog *backlog
	// rows, by table ID, map keys to their current rows, missing ones included. The tables
	// of a class share one. Those of [dal.BulkOnDisk] have none, nor has one that [skipsCaches].
	rows     [256]*cache[dal.Row]
	metadata *cache[dal.Row] // that class's
	// memos has what [snapshot.Remember] is given.
	memos *cache[dal.Row]
	// partitions maps the prefix of a small partition to all of its rows.
	partitions *cache[packedEntries]
	// heads maps a prefix to a key below which Pebble has no rows of it.
	heads *cache[dal.Key]
	ahead readAhead
	// stopped, once set, is the answer to every call.
	stopped error

	// counts, by table ID, are set under the writer lock, for the tables that have been asked about.
	counts   [256]atomic.Pointer[rowCount]
	counting sync.WaitGroup
}

var _ dal.LocalStore = (*Store)(nil)

// Open opens the store in dir, or creates one if dir is missing or empty. It
// refuses a directory that holds anything else, or that is in use.
func Open(dir string, layouts []*dal.Layout, opts Options) (*Store, error) {
	if opts.CacheSize < 0 {
		return nil, fmt.Errorf("open the store in %q: the cache size %d is negative", dir, opts.CacheSize)
	}
	if slices.ContainsFunc(layouts, func(l *dal.Layout) bool { return l.ID == journalTable }) {
		return nil, fmt.Errorf("open the store in %q: no table may have the ID %d", dir, journalTable)
	}
	if opts.Log == nil {
		opts.Log = logrus.StandardLogger()
	}
	cacheSize := cmp.Or(opts.CacheSize, defaultCacheSize)
	blockCacheSize, partitionCacheSize, bulkCacheSize := cacheSize/8, cacheSize/6, cacheSize/12
	absencesSize, memosSize := cacheSize/24, cacheSize/16

	faults := &faults{log: opts.Log}
	open := faults.openDirectory
	if opts.ReadOnly {
		open = openReadOnly
	}
	options := pebbleOptions(opts.Log, blockCacheSize, layouts)
	db, dirLock, err := open(opts.FS, dir, options)
	if err != nil {
		return nil, fmt.Errorf("open the store in %q: %w", dir, err)
	}
	journal, backlog, err := readJournal(db)
	if err != nil {
		return nil, fmt.Errorf("open the store in %q: %w", dir, errors.Join(err, db.Close(), dirLock.Close()))
	}
	s := &Store{
		journal:      journal,
		backlog:      backlog,
		spareBacklog: newBacklog(),
		db:           db,
		dirLock:      dirLock,
		faults:       faults,
		fs:           cmp.Or(opts.FS, vfs.Default),
		readOnly:     opts.ReadOnly,
		dir:          dir,
		writer:       make(chan struct{}, 1),
		moments:      map[*moment]bool{},
		absences:     newAbsences(absencesSize),
		metadata:     newCache[dal.Row](cacheSize - blockCacheSize - partitionCacheSize - bulkCacheSize - absencesSize - memosSize),
		memos:        newCache[dal.Row](memosSize),
		partitions:   newCache[packedEntries](partitionCacheSize),
		heads:        newCache[dal.Key](headCacheSize),
	}
	s.uncount = heap.AddCache(cacheSize - blockCacheSize + options.CacheSize)
	options = options.Clone()
	options.EnsureDefaults()
	s.fileOptions = options.MakeWriterOptions(lowestLevel, db.TableFormat())
	rows := map[dal.Class]*cache[dal.Row]{dal.Metadata: s.metadata, dal.Bulk: newCache[dal.Row](bulkCacheSize)}
	for _, layout := range layouts {
		if s.layouts[layout.ID] = layout; !skipsCaches(layout) {
			s.rows[layout.ID] = rows[layout.Class]
		}
	}
	return s, nil
}

// skipsCaches reports whether a table's rows would only crowd out others, since [absences] answers
// nearly every read of it.
func skipsCaches(layout *dal.Layout) bool { return layout.SeldomFound && hasPartitions(layout) }

// View implements [dal.LocalStore]. The function must not call the store.
func (s *Store) View(read func(dal.Snapshot) error) error {
	s.state.RLock()
	defer s.state.RUnlock()
	if s.stopped != nil {
		return s.stopped
	}
	return read(snapshot{s})
}

// Sync implements [dal.Store]. Every commit was synced before it returned.
func (s *Store) Sync(context.Context) error { return s.check() }

// CreateTables implements [dal.Store]. A table is only a key prefix here.
func (s *Store) CreateTables(context.Context) error { return s.check() }

// Close implements [dal.Store]. It waits for calls in flight, and leaves the journal empty.
func (s *Store) Close() error {
	s.writer <- struct{}{}
	defer s.unlockWriter()
	if errors.Is(s.stopped, errClosed) {
		return nil
	}
	unsettled := s.awaitSettlement()
	if s.stopped == nil && !s.readOnly {
		unsettled = s.settleAll(pebble.NoSync) // Pebble syncs as it closes.
	}
	s.stop(errClosed)
	s.uncount()
	s.counting.Wait()
	s.ahead.reading.Wait()
	return errors.Join(unsettled, s.releaseMoments(), s.db.Close(), s.dirLock.Close())
}

// check returns the reason why the store has stopped, if it has.
func (s *Store) check() error {
	s.state.RLock()
	defer s.state.RUnlock()
	return s.stopped
}

// stop makes every later call fail. The caller holds the writer lock.
func (s *Store) stop(reason error) {
	s.state.Lock()
	defer s.state.Unlock()
	s.stopped = reason
}
