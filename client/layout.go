package client

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"slices"
	"sort"
	"strconv"
	"sync"

	"herdfs/hadooprpc"
	"herdfs/internal/blockio"
	"herdfs/internal/failover"
	"herdfs/internal/hdfspb"
)

var errChanged = errors.New("the file has been cut or rewritten since it was opened")

// An extent is a block, its place in its file, and where it was last known to be.
type extent struct {
	offset int64
	blockio.Block
	replicas []blockio.Replica // best first
}

func (e extent) end() int64 { return e.offset + e.Length }

func newExtent(m *hdfspb.LocatedBlock) extent {
	b, replicas := blockio.Unpack(m)
	return extent{int64(m.GetOffset()), b, replicas}
}

// A layout is the blocks of a file as they were when it was opened. Their ids and lengths stay,
// but for [layout.remeasure]. Where they are may change at any time. It is safe for concurrent use.
type layout struct {
	// src names the file by its id, so that it may be renamed while it is read.
	src string
	// open means that the file had a writer.
	open bool
	// measured means that the length of the last block is a datanode's word, not the namenode's.
	measured bool

	mu      sync.Mutex
	extents []extent        // in order, with no gaps
	failed  map[string]bool // addresses that have failed a read, and are tried last
}

func pathByID(id uint64) string { return "/.reserved/.inodes/" + strconv.FormatUint(id, 10) }

func (c *Client) locate(src string, offset, length int64) (*hdfspb.LocatedBlocks, error) {
	var resp hdfspb.GetBlockLocationsResponse
	req := &hdfspb.GetBlockLocationsRequest{Src: &src, Offset: new(uint64(offset)), Length: new(uint64(length))}
	err := c.call("getBlockLocations", req, &resp)
	if err == nil && resp.Locations == nil {
		err = fs.ErrNotExist
	}
	return resp.Locations, err
}

// extentsOf returns the blocks in an answer. The last of the file may or may not be in its list.
func extentsOf(located *hdfspb.LocatedBlocks) []extent {
	extents := make([]extent, 0, len(located.Blocks)+1)
	for _, m := range located.Blocks {
		if m.GetB().GetBlockId() != located.LastBlock.GetB().GetBlockId() {
			extents = append(extents, newExtent(m))
		}
	}
	if located.LastBlock != nil {
		extents = append(extents, newExtent(located.LastBlock))
	}
	return extents
}

// newLayout returns the layout of a file. It asks for the blocks unless status has them.
func (c *Client) newLayout(name string, status *hdfspb.HdfsFileStatus) (_ *layout, err error) {
	l, located := &layout{src: pathByID(status.GetFileId())}, status.Locations
	if located == nil {
		if located, err = c.locate(*source(name), 0, math.MaxInt64); err != nil {
			return nil, err
		}
	}
	l.extents, l.open = extentsOf(located), located.GetUnderConstruction()
	var end int64
	for _, e := range l.extents {
		if e.offset != end || e.Length < 0 {
			return nil, fmt.Errorf("the namenode gave a block of %d bytes at offset %d, when offset %d was due", e.Length, e.offset, end)
		}
		end = e.end()
	}
	if located.LastBlock != nil && !located.GetIsLastBlockComplete() {
		last := len(l.extents) - 1
		length, err := l.visibleLength(c, last)
		if err != nil {
			return nil, err
		}
		l.extents[last].Length, l.measured = length, true
	}
	return l, nil
}

// size returns the length of the file.
func (l *layout) size() int64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.extents) == 0 {
		return 0
	}
	return l.extents[len(l.extents)-1].end()
}

// find returns the index of the block that holds an offset, or else of the last.
func (l *layout) find(offset int64) int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return sort.Search(len(l.extents)-1, func(i int) bool { return l.extents[i].end() > offset })
}

func (l *layout) extent(i int) extent {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.extents[i]
}

func (l *layout) hasFailed(addr string) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.failed[addr]
}

func (l *layout) noteFailure(addr string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.failed == nil {
		l.failed = make(map[string]bool)
	}
	l.failed[addr] = true
}

// relocate asks where a block is now.
func (l *layout) relocate(c *Client, i int) error {
	old := l.extent(i)
	located, err := c.locate(l.src, old.offset, 1)
	if err != nil {
		return err
	}
	fresh := extentsOf(located)
	j := slices.IndexFunc(fresh, func(e extent) bool { return e.ID == old.ID })
	if j < 0 {
		return errChanged
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	fresh[j].offset, fresh[j].Length = old.offset, l.extents[i].Length
	l.extents[i] = fresh[j]
	return nil
}

// remeasure shortens a last block that was not complete at the opening, if replicas that have
// refused to serve it now have less, and reports whether it did. That is how a truncate or a
// recovery ends that was under way, and neither takes a byte that the file is to keep.
func (l *layout) remeasure(c *Client, i int, refusers []blockio.Replica) bool {
	if !l.measured || i != len(l.extents)-1 {
		return false
	}
	var lengths []int64
	for _, r := range refusers {
		if length, err := c.askVisibleLength(l.extent(i).Block, r); err == nil {
			lengths = append(lengths, length)
		}
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(lengths) == 0 || slices.Max(lengths) >= l.extents[i].Length {
		return false
	}
	l.extents[i].Length = slices.Max(lengths)
	return true
}

// visibleLength returns how much of a block that is being written has been flushed, which only
// its datanodes know. If none of them has it, its pipeline has yet to be set up.
func (l *layout) visibleLength(c *Client, i int) (int64, error) {
	s := l.search(i)
	for absent := make(map[string]bool); ; {
		e := l.extent(i)
		present := func(r blockio.Replica) bool { return !absent[c.datanodes.Addr(r.Node)] }
		if e.Length == 0 && !slices.ContainsFunc(e.replicas, present) {
			return 0, nil
		}
		e, replica, err := s.next(c)
		if err != nil {
			return 0, err
		}
		length, err := c.askVisibleLength(e.Block, replica)
		if err == nil {
			return length, nil
		}
		absent[c.datanodes.Addr(replica.Node)] = failover.IsRemote(err, replicaNotFoundException)
		s.failed(c, replica, err)
	}
}

func (c *Client) askVisibleLength(b blockio.Block, replica blockio.Replica) (int64, error) {
	ctx, cancel := context.WithTimeout(c.ctx, c.datanodes.Timeout())
	defer cancel()
	options := c.security.WithBlockToken(b.Token, hdfspb.ClientDatanodeProtocol)
	options.Dial = overTCP(c.options.DatanodeDialFunc)
	rpc, err := hadooprpc.Dial(ctx, c.datanodes.IPCAddr(replica.Node), options)
	if err != nil {
		return 0, err
	}
	defer rpc.Close()
	var resp hdfspb.GetReplicaVisibleLengthResponse
	err = rpc.Call(ctx, "getReplicaVisibleLength", &hdfspb.GetReplicaVisibleLengthRequest{Block: b.Proto()}, &resp)
	return int64(min(resp.GetLength(), math.MaxInt64)), err
}
