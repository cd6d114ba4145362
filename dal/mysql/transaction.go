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
	selects := singly(steps)
	sql, err := t.store.schema.appendReads(t.newPacket(), selects)
	if err == nil {
		err = t.send(ctx, classify, func(c *conn) (err error) {
			results, err = t.store.schema.read(ctx, c, string(sql), selects)
			return err
		})
	}
	if err != nil {
		t.Rollback()
	}
	return results, err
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
	translate := classifyCommit
	if len(writes) == 0 {
		translate = classify
	}
	sql = append(sql, "COMMIT"...)
	err = t.send(ctx, translate, func(c *conn) error { return blameTablespace(ctx, c, c.exec(ctx, string(sql))) })
	if err != nil {
		return err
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

// send calls do with the transaction's connection, and translates its error. Only
// the first packet can go to another server, because later ones rely on locks.
func (t *transaction) send(ctx context.Context, translate func(context.Context, error) error, do func(*conn) error) error {
	pool := t.store.pool
	try := func() error {
		err := do(t.conn)
		if err == nil {
			return nil
		}
		pool.fail(ctx, t.conn, err)
		t.conn = nil
		return translate(ctx, err)
	}
	if t.conn != nil {
		if err := ctx.Err(); err != nil {
			return err
		}
		return try()
	}
	return pool.failOver(func() (err error) {
		if t.conn, err = pool.get(ctx); err != nil {
			return err
		}
		return try()
	})
}
