// Package streams hands a long output to a remote caller, a piece to a call. It holds two
// pieces of each, and ends a stream whose caller has gone quiet.
package streams

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"herdfs/internal/panics"
	"herdfs/internal/turn"
)

const (
	pieceSize = 1 << 20
	// most is how many streams there may be at once.
	most = 4
	// patience is how long a caller may be quiet.
	patience = 2 * time.Minute
	// longestRead is well under the time for which a client awaits an answer.
	longestRead = 10 * time.Second
)

var (
	errUnknown = errors.New("this namenode is not making it: another one began it, or it was not read for too long")
	errTooMany = fmt.Errorf("this namenode is making %d already", most)
)

// A Set is one namenode's streams. The zero value is empty.
type Set struct {
	mu      sync.Mutex
	streams map[uint64]*stream
	running sync.WaitGroup
}

type stream struct {
	ctx   context.Context
	quiet *time.Timer
	end   func()
	// pieces is closed once err is set, and done after that.
	pieces chan []byte
	done   chan struct{}
	err    error

	// reading lets one call read at a time.
	reading turn.Lock
	// last is the piece that began at offset.
	last   []byte
	offset int64
}

// Begin has write make a stream, as fast as that is read and for no longer than ctx lasts. It does
// nothing if there is one with the id.
func (s *Set) Begin(ctx context.Context, id uint64, write func(context.Context, io.Writer) error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.streams[id] != nil:
		return nil
	case len(s.streams) == most:
		return errTooMany
	case s.streams == nil:
		s.streams = map[uint64]*stream{}
	}
	ctx, cancel := context.WithCancel(ctx)
	st := &stream{ctx: ctx, quiet: time.AfterFunc(patience, cancel), end: cancel, pieces: make(chan []byte), done: make(chan struct{})}
	s.streams[id] = st
	s.running.Go(func() {
		defer close(st.done)
		out := bufio.NewWriterSize(st, pieceSize)
		if st.err = panics.Catch(func() error { return write(ctx, out) }); st.err == nil {
			st.err = out.Flush()
		}
		close(st.pieces)
		<-ctx.Done()
		st.quiet.Stop()
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.streams, id)
	})
	return nil
}

// Write waits until the piece is asked for.
func (st *stream) Write(piece []byte) (int, error) {
	select {
	case st.pieces <- bytes.Clone(piece):
		return len(piece), nil
	case <-st.ctx.Done():
		return 0, st.ctx.Err()
	}
}

func (s *Set) find(id uint64) *stream {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.streams[id]
}

// Read returns the piece at an offset, which is that of the next or of the last. It is empty at the
// end, and if it is not ready for a while.
func (s *Set) Read(ctx context.Context, id uint64, offset int64) (piece []byte, end bool, _ error) {
	st := s.find(id)
	if st == nil {
		return nil, false, errUnknown
	}
	if err := st.reading.Take(ctx); err != nil {
		return nil, false, err
	}
	defer st.reading.End()
	st.quiet.Reset(patience)
	switch next := st.offset + int64(len(st.last)); offset {
	case next:
	case st.offset:
		return st.last, false, nil
	default:
		return nil, false, fmt.Errorf("byte %d was asked for, and the next is %d", offset, next)
	}
	select {
	case piece, more := <-st.pieces:
		if !more {
			return nil, st.err == nil, st.err
		}
		st.last, st.offset = piece, offset
		return piece, false, nil
	case <-time.After(longestRead):
		return nil, false, nil
	case <-ctx.Done():
		return nil, false, ctx.Err()
	}
}

// End returns once the stream with an id, if there is one, has let go of all that it held.
func (s *Set) End(id uint64) {
	if st := s.find(id); st != nil {
		st.end()
		<-st.done
	}
}

// Wait returns once every stream has ended.
func (s *Set) Wait() { s.running.Wait() }
