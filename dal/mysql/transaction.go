package mysql

import (
	"context"
	"errors"

	"herdfs/dal"
)

var errEnded = errors.New("the transaction has ended")

// A transaction borrows a connection when it first has something to send, and
// puts BEGIN in front of that.
type transaction struct {
	store *Store
	conn  *conn // nil before the first packet and after the end
	ended bool
}

// Read implements [dal.Transaction].
func (t *transaction) Read(ctx context.Context, steps ...dal.Step) (results []dal.Result, err error) {
	if t.ended {
		return nil, errEnded
	}
	if len(steps) == 0 {
		return nil, nil
	}
	defer func() {
		if err != nil {
			t.Rollback()
		}
	}()
	sql, err := t.store.schema.appendReads(t.newPacket(), steps)
	if err != nil {
		return nil, err
	}
	if err := t.connect(ctx); err != nil {
		return nil, err
	}
	if results, err = t.store.schema.read(ctx, t.conn, string(sql), steps); err != nil {
		return nil, classify(ctx, err)
	}
	return results, nil
}

// Commit implements [dal.Transaction].
func (t *transaction) Commit(ctx context.Context, writes []dal.Write) error {
	if t.ended {
		return errEnded
	}
	defer t.Rollback()
	if len(writes) == 0 && t.conn == nil {
		return nil
	}
	sql, err := t.store.schema.appendWrites(t.newPacket(), writes, t.store.engine)
	if err != nil {
		return err
	}
	if err := t.connect(ctx); err != nil {
		return err
	}
	if err := t.conn.exec(ctx, string(append(sql, "COMMIT"...))); err != nil {
		if len(writes) == 0 {
			return classify(ctx, err)
		}
		return classifyCommit(ctx, err)
	}
	t.store.pool.put(t.conn)
	t.conn = nil
	return nil
}

// Rollback implements [dal.Transaction].
func (t *transaction) Rollback() {
	if t.conn != nil {
		t.store.pool.abort(t.conn)
	}
	t.conn, t.ended = nil, true
}

func (t *transaction) newPacket() []byte {
	if t.conn == nil {
		return append(newPacket(), "BEGIN;"...)
	}
	return newPacket()
}

// connect readies the transaction to send, unless ctx has ended.
func (t *transaction) connect(ctx context.Context) (err error) {
	if t.conn != nil {
		return ctx.Err()
	}
	t.conn, err = t.store.pool.get(ctx)
	return err
}
