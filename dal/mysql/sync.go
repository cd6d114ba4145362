package mysql

import (
	"context"
	"database/sql/driver"
	"errors"
	"fmt"
	"strconv"
	"time"

	"herdfs/dal"
)

const (
	probeInterval = 100 * time.Millisecond
	// probePatience is how long probes may go on failing for a passing fault. It
	// outlasts the loss of a data node.
	probePatience = 30 * time.Second
	showEpoch     = "SHOW SESSION STATUS LIKE 'Ndb_last_commit_epoch_session'"
)

// errNoEpoch means that a probe left its session's epoch as it was. NDB reports
// none for a commit whose coordinator failed, so the value may be an old one.
var errNoEpoch = fmt.Errorf("%w: the server gave no new epoch for a commit", dal.ErrConflict)

// awaitCheckpoint returns once NDB has every earlier commit on disk. probe commits
// a write, and returns the global checkpoint that it belongs to.
//
// Checkpoints are numbered by the data nodes, alike for every SQL node, and no
// commit made earlier belongs to a later one than a probe made now. Checkpoint n
// is saved while n+1 takes commits, and NDB opens n+2 only when that save is done
// on every data node.
func awaitCheckpoint(ctx context.Context, probe func(context.Context) (uint64, error)) error {
	var goal uint64
	for answered := time.Now(); ; {
		switch current, err := probe(ctx); {
		case err == nil && goal == 0:
			goal, answered = current+2, time.Now()
		case err == nil && current >= goal:
			return nil
		case err == nil:
			answered = time.Now()
		case !errors.Is(err, dal.ErrConflict) || time.Since(answered) > probePatience:
			return fmt.Errorf("wait for a global checkpoint: %w", err)
		}
		if err := sleep(ctx, probeInterval); err != nil {
			return err
		}
	}
}

// probeCheckpoint is the probe of [awaitCheckpoint]. A commit's checkpoint is the
// high half of its epoch.
func (s *Store) probeCheckpoint(ctx context.Context) (uint64, error) {
	var before, after uint64
	sql := showEpoch + ";BEGIN;REPLACE INTO " + s.schema.probe.name + " VALUES (" + syncRow + ",0);COMMIT"
	err := s.pool.use(ctx, func(c *conn) (err error) {
		if before, err = c.epoch(ctx, sql); err == nil {
			after, err = c.epoch(ctx, showEpoch)
		}
		return err
	})
	if err == nil && after == before {
		err = errNoEpoch
	}
	return after >> 32, err
}

// epoch runs statements of which the first is showEpoch.
func (c *conn) epoch(ctx context.Context, sql string) (epoch uint64, err error) {
	err = c.query(ctx, sql, func(rows driver.Rows) error {
		return eachRow(rows, make([]driver.Value, 2), func(row []driver.Value) (err error) {
			text, _ := row[1].([]byte)
			epoch, err = strconv.ParseUint(string(text), 10, 64)
			return err
		})
	})
	return epoch, err
}
