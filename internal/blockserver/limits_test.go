package blockserver

import (
	"context"
	"io"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"herdfs/internal/bubble"
	"herdfs/internal/hdfspb"
	"herdfs/internal/transfer"
)

func impatientServer() *Server {
	s := newServer(crc32c)
	s.opts.ReadTimeout, s.opts.WriteTimeout = time.Minute, 8*time.Minute
	return s
}

func TestATricklingRequestLosesItsPlace(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		s, began := impatientServer(), time.Now()
		c := pipeTo(t, s)
		for _, part := range []string{"\x00\x1c\x51", "\x64", "x"} {
			_, err := io.WriteString(c, part)
			c.must(err)
			time.Sleep(19 * time.Second)
		}
		var resp hdfspb.BlockOpResponse
		c.must(transfer.ReadMessage(c.in, &resp))
		if synctest.Wait(); !strings.Contains(resp.GetMessage(), keyReadTimeout) || time.Since(began) != time.Minute || s.Active() != 0 {
			t.Errorf("after %v, with %d requests being served: %v", time.Since(began), s.Active(), &resp)
		}
	})
}

func TestPeersThatStandStillAreCut(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		s, began := impatientServer(), time.Now()
		silent, deaf := pipeTo(t, s), pipeTo(t, s)
		deaf.must(transfer.WriteRequest(deaf, transfer.OpReadBlock, readOp(100, 0, 100)))
		pipeTo(t, s).checkRead(100, 0, 100)
		if _, err := silent.in.ReadByte(); !HungUp(err) || time.Since(began) != time.Minute || s.Active() != 1 {
			t.Errorf("a silent peer got %v after %v, beside %d requests", err, time.Since(began), s.Active())
		}
		time.Sleep(7*time.Minute + LingerTime)
		if synctest.Wait(); s.Active() != 0 {
			t.Error("a peer that does not read has kept its place")
		}
	})
}

// A brittleBlock panics past its first packet.
type brittleBlock struct{ Block }

func (b brittleBlock) ReadData(p []byte, offset int64) error {
	if offset > 0 {
		panic("on purpose")
	}
	return b.Block.ReadData(p, offset)
}

func TestNoRefusalFollowsPartOfAnAnswer(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		s := newServer(crc32c)
		s.opts.Open = func(context.Context, *hdfspb.ExtendedBlock) (Block, error) {
			return brittleBlock{InMemory(crc32c, content)}, nil
		}
		c := pipeTo(t, s)
		c.ask(transfer.OpReadBlock, readOp(len(content), 0, len(content)))
		c.must(new(transfer.Packet).Read(c.in))
		if rest, err := io.ReadAll(c.in); len(rest) != 0 || err != nil || s.Active() != 0 {
			t.Errorf("after the first packet came %q, %v", rest, err)
		}
	})
}
