package dataserver

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"herdfs/datanode/internal/replicas"
	"herdfs/datanode/internal/throttle"
	"herdfs/internal/blocklist"
	"herdfs/internal/blockserver"
	"herdfs/internal/hdfspb"
	"herdfs/internal/panics"
	"herdfs/internal/tokens"
	"herdfs/internal/transfer"
)

// A balancer asks the target of a move to fetch the block from a proxy, which is any
// datanode that has it. No datanode deletes the source: the namenode does, once it has
// heard of the copy.

// progressInterval is the time between two answers that a move goes on. It is short,
// since a failure to send one is how a target learns that the balancer has gone.
const progressInterval = time.Second

// copyTrailer follows a copy, once the proxy no longer counts it among its moves.
var copyTrailer = []byte{0, 'd'}

// SetMoveBandwidth replaces [Options.MoveBandwidth].
func (s *Server) SetMoveBandwidth(perSecond int64) { s.moveBandwidth.SetRate(perSecond) }

// MoveBandwidth returns the limit in force.
func (s *Server) MoveBandwidth() int64 { return s.moveBandwidth.Rate() }

// counted runs this node's part of a move, unless it has its fill of them.
func (s *Server) counted(part func() error) error {
	select {
	case s.moves <- struct{}{}:
		defer func() { <-s.moves }()
		return part()
	default:
		return fmt.Errorf("%w: already making the limit of %d moves (%s)", transfer.ErrBusy, cap(s.moves), KeyMaxMoves)
	}
}

// copyBlock is the proxy's part.
func (s *Server) copyBlock(ctx context.Context, c *blockserver.Conn, req *hdfspb.OpCopyBlock) error {
	c.Spent = true
	block, answered := req.GetHeader().GetBlock(), false
	err := s.counted(func() error {
		pool, err := s.opts.Store.Pool(block.GetPoolId())
		if err != nil {
			return err
		}
		// The request's length means nothing: Apache's target sends its default block size.
		r, err := pool.OpenOriginal(int64(block.GetBlockId()), int64(block.GetGenerationStamp()), 0)
		if err != nil {
			return err
		}
		answered = true
		if _, err = c.Write(transfer.AppendReadAnswer(nil, r.Checksum(), 0)); err == nil {
			err = sendVerified(ctx, c, r, s.moveBandwidth)
		}
		return errors.Join(err, r.Close())
	})
	if err == nil {
		_, err = c.Write(copyTrailer)
		return err
	}
	if err = fmt.Errorf("block %d: %w", int64(block.GetBlockId()), err); answered {
		return err
	}
	return c.Refuse(err)
}

// replaceBlock is the target's part.
func (s *Server) replaceBlock(ctx context.Context, c *blockserver.Conn, req *hdfspb.OpReplaceBlock) error {
	c.Spent = true
	err := s.counted(func() error {
		return showingProgress(ctx, c, func(ctx context.Context) error { return s.replace(ctx, req) })
	})
	if err != nil {
		return c.Refuse(fmt.Errorf("block %d: %w", int64(req.GetHeader().GetBlock().GetBlockId()), err))
	}
	return c.Accept()
}

// showingProgress runs a move for as long as the balancer can be told that it goes on.
func showingProgress(ctx context.Context, balancer io.Writer, move func(context.Context) error) error {
	var teller panics.WaitGroup
	defer teller.Wait()
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	teller.Go(func() {
		for throttle.Sleep(ctx, progressInterval) == nil {
			if err := transfer.WriteMessage(balancer, &hdfspb.BlockOpResponse{Status: hdfspb.Status_IN_PROGRESS.Enum()}); err != nil {
				cancel(fmt.Errorf("the balancer has gone: %w", err))
			}
		}
	})
	if err := move(ctx); err != nil {
		return cmp.Or(context.Cause(ctx), err)
	}
	return nil
}

func (s *Server) replace(ctx context.Context, req *hdfspb.OpReplaceBlock) error {
	block := req.GetHeader().GetBlock()
	pool, err := s.opts.Store.Pool(block.GetPoolId())
	if err != nil {
		return err
	}
	m := replicas.Move{
		Replica:   blocklist.Replica{ID: int64(block.GetBlockId()), Stamp: int64(block.GetGenerationStamp()), Length: int64(block.GetNumBytes())},
		StorageID: req.GetStorageId(), Type: req.GetStorageType(),
	}
	proxy := req.GetSource().GetId()
	if proxy.GetDatanodeUuid() == s.opts.Store.DatanodeID() {
		return pool.Relocate(m, func(n int64) error { return s.moveBandwidth.Take(ctx, n) })
	}
	err = s.fetch(ctx, pool, m, req)
	if errors.Is(err, transfer.ErrChecksum) {
		pool.Denounce(proxy, m.Replica, err) // Apache's datanode sends what is on its disk unread
	}
	if err != nil {
		return fmt.Errorf("copying from %q: %w", s.addrOf(proxy), err)
	}
	return nil
}

// fetch copies a replica from the request's proxy, or leaves nothing.
func (s *Server) fetch(ctx context.Context, pool *replicas.Pool, m replicas.Move, req *hdfspb.OpReplaceBlock) (err error) {
	header, err := s.onOwnAuthority(req.GetHeader().GetBlock(), tokens.Copy, tokens.Storages{})
	if err != nil {
		return err
	}
	raw, err := s.dial(ctx, req.GetSource().GetId(), header, s.opts.ReadTimeout)
	if err != nil {
		return err
	}
	proxy := blockserver.NewConn(ctx, raw, s.opts.ReadTimeout, s.opts.WriteTimeout)
	defer proxy.Close()
	checksum, err := askForCopy(proxy, header)
	if err != nil {
		return err
	}
	replica, err := pool.NewReplacement(m, checksum, req.GetDelHint())
	if err != nil {
		return err
	}
	// Apache's proxy also gives a replica that has since been appended to or truncated.
	err = receiveCopy(proxy, checksum, replica, blocklist.Finalized, m.Length, func(p *transfer.Packet) error {
		if p.Offset+int64(len(p.Data)) > m.Length {
			return fmt.Errorf("the copy goes on past the block's %d bytes", m.Length)
		}
		return s.moveBandwidth.Take(ctx, int64(len(p.Data)))
	})
	if err == nil {
		_, _ = proxy.In.Discard(len(copyTrailer)) // so that the balancer's next move finds the proxy free
	}
	return err
}

// askForCopy returns how the packets that follow are summed.
func askForCopy(proxy *blockserver.Conn, header *hdfspb.BaseHeader) (transfer.Checksum, error) {
	var resp hdfspb.BlockOpResponse
	err := transfer.WriteRequest(proxy, transfer.OpCopyBlock, &hdfspb.OpCopyBlock{Header: header})
	if err == nil {
		err = transfer.ReadMessage(proxy.In, &resp)
	}
	switch {
	case err != nil:
		return transfer.Checksum{}, err
	case resp.GetStatus() == hdfspb.Status_ERROR_BLOCK_PINNED:
		return transfer.Checksum{}, transfer.ErrPinned
	case resp.GetStatus() != hdfspb.Status_SUCCESS:
		return transfer.Checksum{}, fmt.Errorf("%s: %q", resp.GetStatus(), resp.GetMessage())
	default:
		return transfer.ChecksumFromProto(resp.GetReadOpChecksumInfo().GetChecksum())
	}
}
