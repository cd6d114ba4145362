// Package embedded is a [dal.LocalStore] in a directory, built on Pebble.
//
// There is one writer at a time, and its lock stands for every row lock. That
// costs little, because callers batch their writes: what bounds throughput is
// the one sync that each batch pays.
package embedded

import (
	"cmp"
	"context"
	"encoding/binary"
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
	"herdfs/internal/panics"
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
	db      *pebble.DB
	dirLock io.Closer
	faults  *faults
	fs      vfs.FS
	dir     string
	// uncount takes the caches out of the collector's reckoning.
	uncount func()
	// fileOptions are those of the files that [Store.Ingest] writes.
	fileOptions sstable.WriterOptions
	// By table ID: whether there is such a table, and whether its partitions are cached,
	// as those of metadata are if they can have several rows.
	tables, partitioned [256]bool

	// writer is full while someone holds the writer lock. A channel lets the wait
	// be given up, and serves the waiters in order.
	writer chan struct{}
	// moments are those that are open. The writer lock guards them.
	moments map[*moment]bool

	// state is held exclusively, by the holder of the writer lock, to change the
	// database, the caches or stopped. Either lock is therefore enough to read
	// them, and to fill the caches. It is never held across a commit's sync.
	state sync.RWMutex
	// rows, by table ID, map keys to their current rows, missing ones included. The
	// tables of a class share one, and those of [dal.BulkOnDisk] have none.
	rows [256]*cache[dal.Row]
	// partitions maps the prefix of a small partition to all of its rows.
	partitions *cache[packedEntries]
	// heads maps a prefix to a key below which the prefix has no rows.
	heads *cache[dal.Key]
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
	if opts.Log == nil {
		opts.Log = logrus.StandardLogger()
	}
	cacheSize := cmp.Or(opts.CacheSize, defaultCacheSize)
	blockCacheSize, partitionCacheSize, bulkCacheSize := cacheSize/8, cacheSize/6, cacheSize/12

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
	s := &Store{
		db:         db,
		dirLock:    dirLock,
		faults:     faults,
		fs:         cmp.Or(opts.FS, vfs.Default),
		dir:        dir,
		writer:     make(chan struct{}, 1),
		moments:    map[*moment]bool{},
		partitions: newCache[packedEntries](partitionCacheSize),
		heads:      newCache[dal.Key](headCacheSize),
	}
	s.uncount = heap.AddCache(cacheSize - blockCacheSize + options.CacheSize)
	options = options.Clone()
	options.EnsureDefaults()
	s.fileOptions = options.MakeWriterOptions(lowestLevel, db.TableFormat())
	rows := map[dal.Class]*cache[dal.Row]{
		dal.Metadata: newCache[dal.Row](cacheSize - blockCacheSize - partitionCacheSize - bulkCacheSize),
		dal.Bulk:     newCache[dal.Row](bulkCacheSize),
	}
	for _, layout := range layouts {
		s.tables[layout.ID], s.rows[layout.ID] = true, rows[layout.Class]
		s.partitioned[layout.ID] = layout.Class == dal.Metadata && len(layout.Key) > 1
	}
	return s, nil
}

// View implements [dal.LocalStore]. The function must not call the store.
func (s *Store) View(read func(dal.Snapshot) error) error {
	s.state.RLock()
	defer s.state.RUnlock()
	if s.stopped != nil {
		return s.stopped
	}
	return read(snapshot{s})
}

// Update implements [dal.LocalStore].
func (s *Store) Update(change func(dal.Snapshot) ([]dal.Write, error)) error {
	s.writer <- struct{}{}
	defer s.unlockWriter()
	if s.stopped != nil {
		return s.stopped
	}
	writes, err := change(snapshot{s})
	if err != nil {
		return err
	}
	return s.commit(writes)
}

// Sync implements [dal.Store]. Every commit was synced before it returned.
func (s *Store) Sync(context.Context) error { return s.check() }

// CreateTables implements [dal.Store]. A table is only a key prefix here.
func (s *Store) CreateTables(context.Context) error { return s.check() }

// Close implements [dal.Store]. It waits for calls in flight.
func (s *Store) Close() error {
	s.writer <- struct{}{}
	defer s.unlockWriter()
	if errors.Is(s.stopped, errClosed) {
		return nil
	}
	s.stop(errClosed)
	s.uncount()
	s.counting.Wait()
	return errors.Join(s.releaseMoments(), s.db.Close(), s.dirLock.Close())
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

// commit applies writes and syncs them. The caller holds the writer lock.
func (s *Store) commit(writes []dal.Write) error {
	if len(writes) == 0 {
		return nil
	}
	batch := s.db.NewBatchWithSize(batchSize(writes))
	// In key order, each insert into the memtable starts from where the last ended.
	writes = slices.SortedFunc(slices.Values(writes), func(a, b dal.Write) int { return cmp.Compare(a.Key, b.Key) })
	var g growth
	err := panics.Catch(func() error {
		for _, w := range writes {
			if err := s.stage(batch, w); err != nil {
				return err
			}
		}
		return s.measure(&g, writes)
	})
	if err == nil {
		err = s.publish(batch, writes)
	}
	if errors.Is(err, dal.ErrCommitUnknown) {
		return err // Pebble may still be using the batch.
	}
	defer func() { _ = batch.Close() }() // fails only if called twice
	if err != nil {
		return err
	}
	s.grow(&g)
	return s.confirm(batch.SyncWait())
}

// confirm takes the outcome of a commit's sync, and stops the store if its log has failed.
// The caller holds the writer lock.
func (s *Store) confirm(err error) error {
	if err = cmp.Or(err, s.faults.ofLog()); err == nil {
		return nil
	}
	// Memory is now ahead of the disk, and a later sync that succeeds would
	// not prove that this one's pages were written. Only recovery can tell.
	s.stop(fmt.Errorf("%w: it must be reopened after a failed write or sync: %w", dal.ErrUnavailable, err))
	s.faults.log.WithError(err).Error("The store cannot write its log, and refuses every call until the namenode restarts")
	return fmt.Errorf("%w: write the log: %w", dal.ErrCommitUnknown, err)
}

// batchSize is enough for a batch of writes, which then need not grow by copying.
func batchSize(writes []dal.Write) int {
	const header, framing = 12, 1 + 2*binary.MaxVarintLen32
	size := header
	for _, w := range writes {
		size += framing + len(w.Key) + len(w.Row)
	}
	return size
}

// stage adds w to batch.
func (s *Store) stage(batch *pebble.Batch, w dal.Write) error {
	switch {
	case w.Key == "" || !s.tables[w.Key.Table()]:
		return fmt.Errorf("the key %q is of no known table", w.Key)
	case (w.Action == dal.Delete) != (w.Row == dal.Missing):
		return fmt.Errorf("the write of key %q must have a row unless it deletes", w.Key)
	case w.Action == dal.Delete:
		op := batch.DeleteDeferred(len(w.Key))
		copy(op.Key, w.Key)
		return op.Finish()
	default:
		op := batch.SetDeferred(len(w.Key), len(w.Row))
		copy(op.Key, w.Key)
		copy(op.Value, w.Row)
		return op.Finish()
	}
}

// publish shows a batch to readers all at once, and starts its sync.
func (s *Store) publish(batch *pebble.Batch, writes []dal.Write) error {
	s.state.Lock()
	defer s.state.Unlock()
	err := panics.Catch(func() error { return s.apply(batch, writes) })
	if panics.Is(err) {
		// The caches may have part of the commit, and nobody must see that.
		s.stopped = fmt.Errorf("%w: it must be reopened after a panic in mid-commit", dal.ErrUnavailable)
		return fmt.Errorf("%w: %w", dal.ErrCommitUnknown, err)
	}
	return err
}

func (s *Store) apply(batch *pebble.Batch, writes []dal.Write) error {
	if err := s.db.ApplyNoSyncWait(batch, pebble.Sync); err != nil {
		return fmt.Errorf("apply a commit: %w", err)
	}
	for _, w := range writes {
		if rows := s.rows[w.Key.Table()]; rows != nil {
			rows.put(w.Key, w.Row)
		}
		if s.partitioned[w.Key.Table()] && len(w.Key) >= dal.PartitionPrefixLen {
			s.partitions.drop(w.Key[:dal.PartitionPrefixLen])
		}
		if w.Action != dal.Delete {
			s.lowerHeads(w.Key)
		}
	}
	return nil
}
