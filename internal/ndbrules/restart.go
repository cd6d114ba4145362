package ndbrules

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"herdfs/dal"
)

var errRestarted = fmt.Errorf("%w: the database is restarting", dal.ErrUnavailable)

// Restart stops the whole database, as the loss of a node group does, and returns at once.
// Open transactions die, and calls fail with [dal.ErrUnavailable] until down has passed.
// The commits since the last checkpoint vanish, each as a whole.
func (s *Store) Restart(down time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	close(s.rows.stopped)
	s.rows = s.rows.successor(s.disk.recover())
	if upAt := time.Now().Add(down); upAt.After(s.upAt) {
		s.upAt = upAt
	}
}

// record is the point at which writes are committed. Their rows are locked, so a commit is
// recorded after all those that it depends on.
func (s *Store) record(rows *rowSet, writes []dal.Write) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := rows.check(); err != nil {
		return err
	}
	s.disk.add(writes)
	return nil
}

func (s *Store) awaitCheckpoint(ctx context.Context) error {
	rows := s.current()
	if err := s.check(); err != nil || s.opts.CheckpointInterval == 0 {
		return err
	}
	select {
	case <-time.After(time.Until(s.disk.nextCheckpoint())):
		return nil
	case <-rows.stopped:
		return errRestarted
	case <-ctx.Done():
		return ctx.Err()
	}
}

// A disk is what survives a restart. It makes a checkpoint only when it is next used.
type disk struct {
	// Checkpoints fall at origin plus each multiple of interval.
	origin   time.Time
	interval time.Duration

	saved map[dal.Key]dal.Row
	// pending are the writes that will be saved at due, in the order of their commits.
	pending []dal.Write
	due     time.Time
}

func newDisk(interval time.Duration) disk {
	return disk{origin: time.Now(), interval: interval, saved: map[dal.Key]dal.Row{}}
}

func (d *disk) nextCheckpoint() time.Time {
	now := time.Now()
	if d.interval == 0 {
		return now
	}
	return now.Add(d.interval - now.Sub(d.origin)%d.interval)
}

func (d *disk) add(writes []dal.Write) {
	d.catchUp()
	d.pending, d.due = append(d.pending, writes...), d.nextCheckpoint()
}

func (d *disk) catchUp() {
	if time.Now().Before(d.due) {
		return
	}
	for _, w := range d.pending {
		if w.Action == dal.Delete {
			delete(d.saved, w.Key)
		} else {
			d.saved[w.Key] = w.Row
		}
	}
	d.pending = d.pending[:0]
}

// recover drops what has not been saved, and returns the rest.
func (d *disk) recover() map[dal.Key]dal.Row {
	d.catchUp()
	d.pending = nil
	return d.saved
}

// successor returns a set that has the bounds of s, the given rows, and no locks.
func (s *rowSet) successor(rows map[dal.Key]dal.Row) *rowSet {
	s.mu.Lock()
	defer s.mu.Unlock()
	next := newRowSet(s.timeout, nil)
	next.onDisk, next.memory.capacity, next.disk.capacity = s.onDisk, s.memory.capacity, s.disk.capacity
	for _, key := range slices.Sorted(maps.Keys(rows)) {
		next.records[key] = &record{row: rows[key]}
		next.keys[key.Table()] = append(next.keys[key.Table()], key)
		memory, disk := s.sizes(key, rows[key])
		next.memory.used, next.disk.used = next.memory.used+memory, next.disk.used+disk
	}
	return next
}
