package mysql

import (
	"context"
	"fmt"
	"sync"

	"herdfs/dal"
)

// beginMoment gives the session ten minutes between reads, since it holds no row's lock.
const beginMoment = "SET SESSION transaction_isolation='REPEATABLE-READ', wait_timeout=600, net_write_timeout=600;" +
	"START TRANSACTION WITH CONSISTENT SNAPSHOT, READ ONLY"

var errMomentOver = fmt.Errorf("%w: the snapshot's connection is closed", dal.ErrUnavailable)

// A moment is one of InnoDB's snapshots. It lasts as long as its connection, which is never lent again.
type moment struct {
	store *Store
	mu    sync.Mutex
	conn  *conn // nil once it is closed
}

// HasMoments implements [dal.MomentStore].
func (s *Store) HasMoments() bool { return s.engine == innoDB }

// OpenMoment implements [dal.MomentStore].
func (s *Store) OpenMoment(ctx context.Context) (dal.Moment, error) {
	c, err := s.pool.get(ctx)
	if err != nil {
		return nil, err
	}
	m := &moment{store: s, conn: c}
	if err := c.exec(ctx, beginMoment); err != nil {
		m.drop()
		return nil, classify(ctx, err)
	}
	return m, nil
}

// Read implements [dal.Moment].
func (m *moment) Read(ctx context.Context, steps ...dal.Step) ([]dal.Result, error) {
	selects := singly(steps)
	sql, err := m.store.schema.appendReads(newPacket(), selects)
	if err != nil || len(steps) == 0 {
		return nil, err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.conn == nil {
		return nil, errMomentOver
	}
	results, err := m.store.schema.read(ctx, m.conn, string(sql), selects)
	if err != nil {
		m.drop() // If that ended the transaction, the next read would be of the present.
		return nil, classify(ctx, err)
	}
	return results, nil
}

// Close implements [dal.Moment].
func (m *moment) Close() error {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.drop()
	return nil
}

func (m *moment) drop() {
	if m.conn != nil {
		m.conn.close()
		m.store.pool.forget(m.conn)
		m.conn = nil
	}
}
