package mysql

import (
	"context"
	"fmt"
	"strconv"
	"time"
)

const (
	probeInterval = 100 * time.Millisecond
	epochVariable = "Ndb_last_commit_epoch_session"
)

// awaitCheckpoint returns once NDB has every earlier commit on disk.
//
// Each commit belongs to a global checkpoint, and none made earlier belongs to a
// later one than a probe made now. Checkpoint n is saved while n+1 takes
// commits, and NDB opens n+2 only when that save is done on every data node.
func (s *Store) awaitCheckpoint(ctx context.Context) error {
	first, err := s.probeCheckpoint(ctx)
	for current := first; err == nil && current < first+2; {
		select {
		case <-time.After(probeInterval):
			current, err = s.probeCheckpoint(ctx)
		case <-ctx.Done():
			err = ctx.Err()
		}
	}
	if err != nil {
		return fmt.Errorf("wait for a global checkpoint: %w", err)
	}
	return nil
}

// probeCheckpoint commits a write, and returns the global checkpoint that it
// belongs to: the high half of its epoch.
func (s *Store) probeCheckpoint(ctx context.Context) (uint64, error) {
	var status map[string]string
	err := s.pool.use(ctx, func(c *conn) (err error) {
		status, err = c.pairs(ctx,
			"BEGIN;REPLACE INTO "+s.schema.probe.name+" VALUES ("+syncRow+",0);COMMIT;SHOW SESSION STATUS LIKE '"+epochVariable+"'")
		return err
	})
	if err != nil {
		return 0, err
	}
	epoch, err := strconv.ParseUint(status[epochVariable], 10, 64)
	if err != nil || epoch == 0 {
		return 0, fmt.Errorf("the server gives %s as %q", epochVariable, status[epochVariable])
	}
	return epoch >> 32, nil
}
