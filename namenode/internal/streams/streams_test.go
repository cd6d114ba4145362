package streams

import (
	"bytes"
	"context"
	"errors"
	"io"
	"testing"
	"time"

	"herdfs/internal/bubble"
)

func TestAPieceCanBeAskedForTwice(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		var set Set
		defer set.Wait()
		defer set.End(1)
		want := bytes.Repeat([]byte("abcdefg"), pieceSize/3)
		err := set.Begin(t.Context(), 1, func(_ context.Context, out io.Writer) (err error) {
			time.Sleep(3 * patience)
			for i := 0; i < len(want) && err == nil; i += 7 {
				_, err = out.Write(want[i : i+7])
			}
			return err
		})
		var got, piece []byte
		for end := false; !end && err == nil; got = append(got, piece...) {
			if first, _, _ := set.Read(t.Context(), 1, int64(len(got))); len(first) > 0 {
				if _, _, err := set.Read(t.Context(), 1, int64(len(got))+1); err == nil {
					t.Error("a piece was read from its middle")
				}
			}
			piece, end, err = set.Read(t.Context(), 1, int64(len(got)))
		}
		if err != nil || !bytes.Equal(got, want) {
			t.Errorf("read %d bytes of %d, %v", len(got), len(want), err)
		}
	})
}

func TestStreamsThatNobodyReadsEnd(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		var set Set
		endless := func(_ context.Context, out io.Writer) (err error) {
			for err == nil {
				_, err = out.Write(make([]byte, 4096))
			}
			return err
		}
		for id := range uint64(most + 1) {
			if err := set.Begin(t.Context(), id, endless); errors.Is(err, errTooMany) != (id == most) {
				t.Errorf("stream %d: %v", id, err)
			}
		}
		set.Wait()
		if _, _, err := set.Read(t.Context(), 0, 0); !errors.Is(err, errUnknown) {
			t.Errorf("reading a stream that has ended: %v", err)
		}
	})
}
