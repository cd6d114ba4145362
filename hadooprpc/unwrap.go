package hadooprpc

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"time"

	"herdfs/internal/sasl"
)

// wrapOverhead is more than a WRAP message and its token add to a frame.
const wrapOverhead = 1 << 10

var (
	errUnprotected = errors.New("a frame lacks the protection that was agreed")
	errNotWrapped  = errors.New("it is not wrapped")
)

// An unwrapper is the [frameSource] of a connection with integrity or privacy. The messages
// of its tokens make a stream, which may be split anywhere.
type unwrapper struct {
	in        *frameReader
	layer     sasl.Layer
	direction direction
	limit     int
	// mayGoPlain lets the first frame come unwrapped, in which case all the rest must too.
	mayGoPlain, plain bool

	stream   []byte // unwrapped, and not yet returned
	borrowed bool   // stream lies in the reader's buffer
	held     int    // of the budget, for stream
}

func newUnwrapper(in *frameReader, layer sasl.Layer, d direction, mayGoPlain bool) *unwrapper {
	u := &unwrapper{in: in, layer: layer, direction: d, limit: in.limit, mayGoPlain: mayGoPlain}
	in.limit += wrapOverhead
	return u
}

func (u *unwrapper) await(patience time.Duration) error {
	if len(u.stream) > 0 {
		return nil
	}
	return u.in.await(patience)
}

func (u *unwrapper) next() (frame []byte, held int, err error) {
	// The reader times each token, and this loop the frame that they add up to.
	var deadline time.Time
	for due := 0; ; {
		if frame, held, err = u.cut(); frame != nil || err != nil {
			return frame, held, err
		}
		if len(u.stream) >= due {
			due, deadline = len(u.stream)+stallBytes, time.Now().Add(stallTimeout)
		} else if time.Now().After(deadline) {
			return nil, 0, os.ErrDeadlineExceeded
		}
		if u.borrowed {
			u.stream, u.borrowed = bytes.Clone(u.stream), false
		}
		if frame, held, err = u.in.next(); err != nil || u.plain {
			return frame, held, err
		}
		token, wrapped := u.direction.wrapped(frame)
		if u.plain, u.mayGoPlain = u.mayGoPlain && !wrapped, false; u.plain {
			u.in.limit = u.limit
			return frame, held, nil
		}
		u.in.budget.give(held)
		if !wrapped {
			return nil, 0, fmt.Errorf("%w, %v: %w", errUnprotected, u.layer.QOP(), errNotWrapped)
		}
		if err := u.add(token); err != nil {
			return nil, 0, err
		}
	}
}

// add puts a token's message on the stream.
func (u *unwrapper) add(token []byte) error {
	message, err := u.layer.Unwrap(token)
	if err != nil {
		return fmt.Errorf("%w: %w", errUnprotected, err)
	}
	if size := len(u.stream) + len(message); size > readBufferSize {
		if !u.in.budget.take(size - u.held) {
			return errOverBudget
		}
		u.held = size
	}
	if u.borrowed = len(u.stream) == 0; u.borrowed {
		u.stream = message
	} else {
		u.stream = append(u.stream, message...)
	}
	return nil
}

// cut takes a frame off the stream, if a whole one is there. A large one takes its share of the
// budget with it.
func (u *unwrapper) cut() (frame []byte, held int, err error) {
	if len(u.stream) < lengthSize {
		return nil, 0, nil
	}
	size, err := frameSize(u.stream, u.limit)
	if err != nil || len(u.stream) < lengthSize+size {
		return nil, 0, err
	}
	frame, u.stream = u.stream[lengthSize:][:size], u.stream[lengthSize+size:]
	if size > readBufferSize {
		held, u.held = size, u.held-size
	}
	if len(u.stream) == 0 {
		u.release()
	}
	return frame, held, nil
}

func (u *unwrapper) release() {
	u.in.budget.give(u.held)
	u.stream, u.held = nil, 0
}
