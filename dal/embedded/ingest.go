package embedded

import (
	"context"
	"errors"
	"fmt"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/objstorage/objstorageprovider"
	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/vfs"

	"herdfs/dal"
)

const (
	// ingestFile is where an ingestion's rows gather. Pebble leaves the name alone, so
	// one that a crash left stays until the next ingestion.
	ingestFile = "INGEST"
	// ingestBytes is the size at which a file is handed over. A compaction rewrites
	// the whole of each file that it touches.
	ingestBytes = 32 << 20
	lowestLevel = 6
)

var _ dal.Ingester = (*Store)(nil)

// Ingest implements [dal.Ingester]. The rows are written once, as files of Pebble's lowest
// level, and pass through neither its log nor a compaction.
func (s *Store) Ingest() (dal.Ingestion, error) {
	if err := s.check(); err != nil {
		return nil, err
	}
	return &ingestion{store: s, path: s.fs.PathJoin(s.dir, ingestFile)}, nil
}

// An ingestion gives each table files of its own.
type ingestion struct {
	store *Store
	path  string
	// file is nil between files. It has size bytes of one table.
	file  *sstable.Writer
	size  int
	table byte
	buf   []byte
}

// Add implements [dal.Ingestion].
func (in *ingestion) Add(e dal.Entry) error {
	if e.Key == "" || in.store.layouts[e.Key.Table()] == nil || e.Row == dal.Missing {
		return fmt.Errorf("the key %q is of no known table, or has no row", e.Key)
	}
	if in.file == nil || e.Key.Table() != in.table || in.size >= ingestBytes {
		if err := in.startFile(e.Key.Table()); err != nil {
			return err
		}
	}
	in.buf = append(append(in.buf[:0], e.Key...), e.Row...)
	in.size += len(in.buf)
	return in.file.Set(in.buf[:len(e.Key)], in.buf[len(e.Key):])
}

func (in *ingestion) startFile(table byte) error {
	if err := in.Commit(context.Background()); err != nil {
		return err
	}
	f, err := in.store.fs.Create(in.path, vfs.WriteCategoryUnspecified)
	if err != nil {
		return fmt.Errorf("ingest rows: %w", err)
	}
	in.file, in.size, in.table = sstable.NewWriter(objstorageprovider.NewFileWritable(f), in.store.fileOptions), 0, table
	return nil
}

// Commit implements [dal.Ingestion]. The rows are then on disk.
func (in *ingestion) Commit(ctx context.Context) error {
	if in.file == nil {
		return nil
	}
	err := in.file.Close()
	if in.file = nil; err == nil {
		err = in.store.adopt(ctx, in.path)
	}
	if err != nil {
		return errors.Join(fmt.Errorf("ingest rows: %w", err), in.store.fs.RemoveAll(in.path))
	}
	return nil
}

// Abandon implements [dal.Ingestion].
func (in *ingestion) Abandon() {
	if in.file != nil {
		_, _ = in.file.Close(), in.store.fs.Remove(in.path) // The next ingestion would replace it.
		in.file = nil
	}
}

// adopt moves a file of rows into the database, and forgets all that they may outdate.
func (s *Store) adopt(ctx context.Context, path string) error {
	s.writer <- struct{}{}
	defer s.unlockWriter()
	if s.stopped != nil {
		return s.stopped
	}
	// The journal would override the file.
	if err := s.settleAll(pebble.Sync); err != nil {
		return err
	}
	if err := s.confirm(nil); err != nil {
		return err
	}
	s.state.Lock()
	defer s.state.Unlock()
	for id, rows := range s.rows {
		if s.counts[id].Store(nil); rows != nil {
			rows.clear()
		}
	}
	s.partitions.clear()
	s.heads.clear()
	s.ahead.clear()
	s.absences.clear()
	if err := s.db.Ingest(ctx, []string{path}); err != nil {
		return err
	}
	return s.faults.ofLog() // Pebble may have gone by way of the log.
}
