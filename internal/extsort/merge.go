package extsort

import (
	"bytes"
	"context"
	"io"
)

// checkEvery is how many records pass between looks at a context.
const checkEvery = 1 << 14

// merge passes the records of some runs to add, in order and each key once.
func merge(ctx context.Context, file io.ReaderAt, runs []span, clash Clash, add func(key, value []byte) error) error {
	var h heap
	for _, run := range runs {
		if c := newCursor(file, run, bufferSize); c.Next() {
			h = append(h, c)
		} else if c.Err() != nil {
			return c.Err()
		}
	}
	for i := len(h)/2 - 1; i >= 0; i-- {
		h.sink(i)
	}
	var lastKey, lastValue []byte
	for n := 0; len(h) > 0; n++ {
		c := h[0]
		var err error
		if n > 0 && bytes.Equal(c.Key, lastKey) {
			err = clash(c.Key, lastValue, c.Value)
		} else {
			lastKey, lastValue = append(lastKey[:0], c.Key...), append(lastValue[:0], c.Value...)
			err = add(c.Key, c.Value)
		}
		if err == nil && n%checkEvery == 0 {
			err = context.Cause(ctx)
		}
		if err == nil && !c.Next() {
			h[0], h, err = h[len(h)-1], h[:len(h)-1], c.Err()
		}
		if err != nil {
			return err
		}
		h.sink(0)
	}
	return nil
}

// A heap has the cursor with the lowest key first.
type heap []*Cursor

func (h heap) sink(i int) {
	for child := 2*i + 1; child < len(h); i, child = child, 2*child+1 {
		if child+1 < len(h) && bytes.Compare(h[child+1].Key, h[child].Key) < 0 {
			child++
		}
		if bytes.Compare(h[i].Key, h[child].Key) <= 0 {
			return
		}
		h[i], h[child] = h[child], h[i]
	}
}
