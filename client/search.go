package client

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"herdfs/internal/blockio"
	"herdfs/internal/failover"
	"herdfs/internal/hdfspb"
	"herdfs/internal/tokens"
	"herdfs/internal/transfer"
)

// relocationPauses come before each time that a search asks the namenode again. The first is
// none, since the likeliest cause is a block that has moved.
var relocationPauses = []time.Duration{0, time.Second, 3 * time.Second}

// A search goes through the replicas of a block until one serves. When all have failed it asks
// the namenode for the block's present ones, and tries those that were not corrupt.
type search struct {
	layout *layout
	index  int // of the block

	tried    []string          // addresses, since the last relocation
	refusers []blockio.Replica // those of them that answered
	corrupt  []blockio.Replica
	rounds   int
	renewal  renewal
	cause    error // the most telling failure
}

// A renewal is how far a search has come with a token that was refused. The first refusal is
// put down to the token's age, and costs the replica nothing. Any other is the replica's.
type renewal int

const (
	notNeeded renewal = iota
	renewalDue
	renewed
)

func (l *layout) search(index int) *search { return &search{layout: l, index: index} }

// next returns the replica to try, or why there is none.
func (s *search) next(c *Client) (extent, blockio.Replica, error) {
	for {
		if err := context.Cause(c.ctx); err != nil {
			return extent{}, blockio.Replica{}, err
		}
		if s.renewal == renewalDue {
			if err := s.layout.relocate(c, s.index); err != nil {
				return extent{}, blockio.Replica{}, err
			}
			s.renewal = renewed
		}
		e := s.layout.extent(s.index)
		sound := slices.DeleteFunc(slices.Clone(e.replicas), func(r blockio.Replica) bool { return s.isCorrupt(c, r) })
		if replica, ok := s.choose(c, sound); ok {
			return e, replica, nil
		}
		// A first refusal may only mean that the bytes were still on their way there.
		if s.rounds > 0 && s.layout.remeasure(c, s.index, s.refusers) {
			s.tried, s.refusers = nil, nil
			continue
		}
		if hopeless := s.rounds > 0 && len(sound) == 0 && len(s.corrupt) > 0; hopeless || s.rounds == len(relocationPauses) {
			return extent{}, blockio.Replica{}, s.giveUp(c, e)
		}
		err := c.namenodes.Pause(c.ctx, relocationPauses[s.rounds])
		if err == nil {
			err = s.layout.relocate(c, s.index)
		}
		if err != nil {
			return extent{}, blockio.Replica{}, err
		}
		s.rounds, s.tried, s.refusers = s.rounds+1, nil, nil
	}
}

func (s *search) isCorrupt(c *Client, r blockio.Replica) bool {
	return slices.ContainsFunc(s.corrupt, func(bad blockio.Replica) bool { return c.datanodes.Addr(bad.Node) == c.datanodes.Addr(r.Node) })
}

// choose keeps to the namenode's order, but puts last those that have failed this file before.
func (s *search) choose(c *Client, replicas []blockio.Replica) (choice blockio.Replica, ok bool) {
	for _, r := range replicas {
		switch addr := c.datanodes.Addr(r.Node); {
		case slices.Contains(s.tried, addr):
		case !s.layout.hasFailed(addr):
			return r, true
		case !ok:
			choice, ok = r, true
		}
	}
	return choice, ok
}

// failed notes that a replica did not serve.
func (s *search) failed(c *Client, r blockio.Replica, err error) {
	if c.ctx.Err() != nil {
		return // not its fault
	}
	if s.renewal == notNeeded && (errors.Is(err, tokens.ErrInvalid) || failover.IsRemote(err, tokens.InvalidTokenClass)) {
		s.renewal = renewalDue
		return
	}
	addr := c.datanodes.Addr(r.Node)
	s.tried = append(s.tried, addr)
	s.layout.noteFailure(addr)
	if _, refused := errors.AsType[*blockio.RefusedError](err); refused {
		s.refusers = append(s.refusers, r)
	}
	if errors.Is(err, transfer.ErrChecksum) {
		s.corrupt, s.cause = append(s.corrupt, r), fmt.Errorf("a read found its replica corrupt: %w", err)
	} else if len(s.corrupt) == 0 {
		s.cause = err
	}
}

// served notes that a replica has given sound bytes, so that those that did not are to blame.
func (s *search) served(c *Client) {
	s.report(c)
	*s = search{layout: s.layout, index: s.index}
}

func (s *search) giveUp(c *Client, e extent) error {
	if s.cause == nil {
		return fmt.Errorf("block %d has no replica on a live datanode", e.ID)
	}
	// If several replicas all seem corrupt, the fault may well be this machine's.
	if len(s.corrupt) == 1 && len(e.replicas) == 1 {
		s.report(c)
	}
	return fmt.Errorf("block %d is unreadable: %w", e.ID, s.cause)
}

// report tells the namenode of the corrupt replicas. If that fails, their datanodes' scanners
// will, so the read need not.
func (s *search) report(c *Client) {
	if len(s.corrupt) == 0 {
		return
	}
	bad := s.layout.extent(s.index).Located(s.corrupt)
	_ = c.call("reportBadBlocks", &hdfspb.ReportBadBlocksRequest{Blocks: []*hdfspb.LocatedBlock{bad}}, new(hdfspb.ReportBadBlocksResponse))
}
