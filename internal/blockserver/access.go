package blockserver

import (
	"context"

	"google.golang.org/protobuf/proto"

	"herdfs/internal/hdfspb"
	"herdfs/internal/tokens"
)

// A Need is what the token of a request must allow.
type Need struct {
	// Header has the block and the token.
	Header   *hdfspb.BaseHeader
	Mode     tokens.Mode
	Storages tokens.Storages
}

// A Handler serves one op. Only [Handle] makes one for an op on a block, so none is served
// without its token.
type Handler struct {
	run       func(context.Context, *Server, *Conn) error
	onlyLocal bool
}

// OnlyLocal returns h for an op that is refused unless it comes over a UNIX domain socket.
func (h Handler) OnlyLocal() Handler { return Handler{h.run, true} }

// Handle returns a handler that reads a request's message, checks its token against what need
// makes of it, and only then calls serve to answer. After an error the connection is out of step,
// and is closed.
func Handle[M any, Request interface {
	*M
	proto.Message
}](need func(Request) Need, serve func(context.Context, *Conn, Request) error) Handler {
	return handle(func(s *Server, req Request) error { return s.allow(need(req)) }, serve)
}

// HandleBlockless is [Handle] for an op that names no block, and so has no token. It is
// [Handler.OnlyLocal].
func HandleBlockless[M any, Request interface {
	*M
	proto.Message
}](serve func(context.Context, *Conn, Request) error) Handler {
	return handle(func(*Server, Request) error { return nil }, serve).OnlyLocal()
}

func handle[M any, Request interface {
	*M
	proto.Message
}](allow func(*Server, Request) error, serve func(context.Context, *Conn, Request) error) Handler {
	return Handler{run: func(ctx context.Context, s *Server, c *Conn) error {
		req := Request(new(M))
		err := c.readRequest(req)
		if err == nil {
			err = allow(s, req)
		}
		if err != nil {
			return c.Refuse(err)
		}
		return serve(ctx, c, req)
	}}
}

func (s *Server) allow(need Need) error {
	block := need.Header.GetBlock()
	keyring, err := s.opts.Keyrings(block.GetPoolId())
	if err != nil {
		return err
	}
	return keyring.Check(need.Header.GetToken(), block, need.Mode, need.Storages)
}

func needOfRead(req *hdfspb.OpReadBlock) Need {
	return Need{Header: req.GetHeader().GetBaseHeader(), Mode: tokens.Read}
}

func needOfChecksum(req *hdfspb.OpBlockChecksum) Need {
	return Need{Header: req.GetHeader(), Mode: tokens.Read}
}
