package client

import (
	"context"
	"io"
	"io/fs"

	"herdfs/internal/blockio"
)

// maxSkip is the furthest that a cursor reads on to reach a new position, sooner than ask again.
const maxSkip = 256 << 10

// A cursor reads a file's blocks from a position up to a limit, from whichever replicas serve.
type cursor struct {
	client    *Client
	interrupt context.CancelCauseFunc // ends the context of client, and so the cursor
	layout    *layout
	pos, end  int64

	search  *search         // for the block that holds pos, or nil
	stream  *blockio.Reader // from pos on, or nil
	replica blockio.Replica // that stream reads
	stop    int64           // where stream ends
}

func (c *Client) newCursor(l *layout, pos, end int64) *cursor {
	ctx, interrupt := context.WithCancelCause(c.ctx)
	return &cursor{client: c.WithContext(ctx), interrupt: interrupt, layout: l, pos: pos, end: end}
}

// next returns between one and limit bytes, which are good until the next call.
func (cu *cursor) next(limit int) ([]byte, error) {
	if cu.pos >= cu.end {
		return nil, io.EOF
	}
	if cu.stream != nil && cu.pos == cu.stop {
		cu.hangUp()
		cu.search = nil
	}
	for {
		if cu.stream == nil {
			if err := cu.connect(); err != nil {
				return nil, err
			}
		}
		b, err := cu.stream.Next(limit)
		if err == nil {
			cu.search.served(cu.client)
			cu.pos += int64(len(b))
			return b, nil
		}
		cu.hangUp()
		cu.search.failed(cu.client, cu.replica, err)
	}
}

func (cu *cursor) connect() error {
	c := cu.client
	if cu.search == nil {
		cu.search = cu.layout.search(cu.layout.find(cu.pos))
	}
	for {
		e, replica, err := cu.search.next(c)
		if err != nil {
			return err
		}
		if cu.pos >= e.end() {
			return io.EOF // The last block has been remeasured.
		}
		cu.replica, cu.stop = replica, min(e.end(), cu.end)
		cu.stream, err = c.datanodes.Read(c.ctx, c.datanodes.Addr(replica.Node), e.Block, cu.pos-e.offset, cu.stop-cu.pos)
		if err == nil {
			return nil
		}
		cu.search.failed(c, replica, err)
	}
}

// reaches reports whether the cursor is alive, and the cheapest way to pos.
func (cu *cursor) reaches(pos int64) bool {
	return cu.client.ctx.Err() == nil && (pos == cu.pos || cu.pos < pos && pos < cu.stop && pos-cu.pos <= maxSkip)
}

// nextAt is next at a position that the cursor reaches.
func (cu *cursor) nextAt(pos int64, limit int) ([]byte, error) {
	for cu.pos < pos {
		if _, err := cu.next(int(pos - cu.pos)); err != nil {
			return nil, err
		}
	}
	return cu.next(limit)
}

func (cu *cursor) hangUp() {
	if cu.stream != nil {
		cu.stream.Close()
		cu.stream = nil
	}
}

func (cu *cursor) close() {
	cu.hangUp()
	cu.interrupt(fs.ErrClosed)
}
