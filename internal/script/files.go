package script

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"google.golang.org/protobuf/proto"

	"herdfs/internal/hdfspb"
)

// Commands that write a file name it by the path that it was created at, and send
// its id. They take holder=NAME, which is "writer" by default.

func (c command) holder() *string { return new(c.text("holder", "writer")) }

func (s *Session) fileID(c command) *uint64 { return new(s.fileIDs[c.args[0]]) }

// block returns the block with a label, or nil, as of the command's length=N and its
// stamp=next, stamp=previous or stamp=DIFFERENCE.
func (s *Session) block(c command, label string) *hdfspb.ExtendedBlock {
	if label == "" {
		return nil
	}
	b := proto.CloneOf(s.blocks[label])
	b.NumBytes = new(c.number("length", 0))
	switch c.options["stamp"] {
	case "next":
		*b.GenerationStamp = s.stamps[label].next
	case "previous":
		*b.GenerationStamp = s.stamps[label].previous
	default:
		*b.GenerationStamp += c.number("stamp", 0)
	}
	return b
}

// Label lets commands name a block that was added by other means.
func (s *Session) Label(label string, b *hdfspb.ExtendedBlock) { s.blocks[label] = b }

func (s *Session) label(id uint64) string {
	for label, b := range s.blocks {
		if b.GetBlockId() == id {
			return label
		}
	}
	return "unknown"
}

// create PATH [mode=644] [unmasked=OCTAL] [replication=3] [blocksize=1048576] [create=true]
// [overwrite=false] [parents=true] [remember=true]. With remember=false, PATH goes
// on naming the file that was there before.
func create(s *Session, c command) (string, error) {
	var flags hdfspb.CreateFlag
	if c.flag("create", true) {
		flags |= hdfspb.CreateFlag_CREATE
	}
	if c.flag("overwrite", false) {
		flags |= hdfspb.CreateFlag_OVERWRITE
	}
	resp := new(hdfspb.CreateResponse)
	err := s.ask(c, "create", &hdfspb.CreateRequest{
		Src: c.path(), Masked: c.mode(0o644), Unmasked: c.unmasked(), ClientName: c.holder(), CreateFlag: new(uint32(flags)),
		CreateParent: new(c.flag("parents", true)), Replication: new(uint32(c.number("replication", 3))),
		BlockSize: new(c.number("blocksize", 1<<20)),
	}, resp)
	if err == nil && c.flag("remember", true) {
		s.fileIDs[c.args[0]] = resp.GetFs().GetFileId()
	}
	return "ok", err
}

// touch is create and then complete.
func touch(s *Session, c command) (string, error) {
	if _, err := create(s, c); err != nil {
		return "", err
	}
	return complete(s, c)
}

// addblock PATH [previous=LABEL length=N] [name=LABEL] [exclude=NODE,...] gives the
// block's label, offset and datanodes. A block that has a label keeps it.
func addBlock(s *Session, c command) (string, error) {
	req := &hdfspb.AddBlockRequest{Src: c.path(), FileId: s.fileID(c), ClientName: c.holder(), Previous: s.block(c, c.options["previous"])}
	req.ExcludeNodes = s.datanodeInfos(c.list("exclude"))
	resp := new(hdfspb.AddBlockResponse)
	if err := s.ask(c, "addBlock", req, resp); err != nil {
		return "", err
	}
	if b := resp.GetBlock().GetB(); s.label(b.GetBlockId()) == "unknown" {
		s.blocks[c.options["name"]] = b
	}
	return s.describeBlock(resp.GetBlock()), nil
}

// abandon PATH LABEL
func abandon(s *Session, c command) (string, error) {
	req := &hdfspb.AbandonBlockRequest{Src: c.path(), FileId: s.fileID(c), Holder: c.holder(), B: s.block(c, c.args[1])}
	return "ok", s.ask(c, "abandonBlock", req, new(hdfspb.AbandonBlockResponse))
}

// fsync PATH [length=N]
func fsync(s *Session, c command) (string, error) {
	req := &hdfspb.FsyncRequest{Src: c.path(), FileId: s.fileID(c), Client: c.holder(), LastBlockLength: new(int64(c.number("length", -1)))}
	return "ok", s.ask(c, "fsync", req, new(hdfspb.FsyncResponse))
}

// newstamp LABEL says whether the stamp, which becomes the block's next, is above its own.
func newStamp(s *Session, c command) (string, error) {
	req := &hdfspb.UpdateBlockForPipelineRequest{Block: s.block(c, c.args[0]), ClientName: c.holder()}
	resp := new(hdfspb.UpdateBlockForPipelineResponse)
	err := s.ask(c, "updateBlockForPipeline", req, resp)
	if err == nil {
		s.issued(c.args[0], resp.GetBlock().GetB().GetGenerationStamp())
	}
	return strconv.FormatBool(resp.GetBlock().GetB().GetGenerationStamp() > req.GetBlock().GetGenerationStamp()), err
}

// complete PATH [last=LABEL length=N]
func complete(s *Session, c command) (string, error) {
	req := &hdfspb.CompleteRequest{Src: c.path(), FileId: s.fileID(c), ClientName: c.holder(), Last: s.block(c, c.options["last"])}
	resp := new(hdfspb.CompleteResponse)
	err := s.ask(c, "complete", req, resp)
	return strconv.FormatBool(resp.GetResult()), err
}

// closed PATH
func isClosed(s *Session, c command) (string, error) {
	resp := new(hdfspb.IsFileClosedResponse)
	err := s.ask(c, "isFileClosed", &hdfspb.IsFileClosedRequest{Src: c.path()}, resp)
	return strconv.FormatBool(resp.GetResult()), err
}

// renew
func renew(s *Session, c command) (string, error) {
	return "ok", s.ask(c, "renewLease", &hdfspb.RenewLeaseRequest{ClientName: c.holder()}, new(hdfspb.RenewLeaseResponse))
}

// locations PATH [offset=0] [length=ALL]
func locations(s *Session, c command) (string, error) {
	req := &hdfspb.GetBlockLocationsRequest{Src: c.path(), Offset: new(c.number("offset", 0)), Length: new(c.number("length", math.MaxInt64))}
	resp := new(hdfspb.GetBlockLocationsResponse)
	err := s.ask(c, "getBlockLocations", req, resp)
	return s.describeBlocks(resp.GetLocations()), err
}

// located PATH
func locatedStatus(s *Session, c command) (string, error) {
	resp := new(hdfspb.GetLocatedFileInfoResponse)
	err := s.ask(c, "getLocatedFileInfo", &hdfspb.GetLocatedFileInfoRequest{Src: c.path()}, resp)
	return s.describeBlocks(resp.GetFs().GetLocations()), err
}

// badblock LABEL NODE
func badBlock(s *Session, c command) (string, error) {
	bad := &hdfspb.LocatedBlock{
		B: s.block(c, c.args[0]), Offset: new(uint64(0)), Corrupt: new(false), Locs: []*hdfspb.DatanodeInfo{s.datanodeInfo(c.args[1])},
		BlockToken: &hdfspb.Token{Identifier: []byte{}, Password: []byte{}, Kind: new(""), Service: new("")},
	}
	return "ok", s.ask(c, "reportBadBlocks", &hdfspb.ReportBadBlocksRequest{Blocks: []*hdfspb.LocatedBlock{bad}}, new(hdfspb.ReportBadBlocksResponse))
}

func (s *Session) describeBlocks(located *hdfspb.LocatedBlocks) string {
	words := []string{fmt.Sprintf("length=%d", located.GetFileLength())}
	for _, b := range located.GetBlocks() {
		words = append(words, s.describeBlock(b))
	}
	if last := located.GetLastBlock(); last != nil {
		words = append(words, "last="+s.label(last.GetB().GetBlockId()))
		if !located.GetIsLastBlockComplete() {
			words = append(words, "incomplete")
		}
	}
	if located.GetUnderConstruction() {
		words = append(words, "open")
	}
	return strings.Join(words, " ")
}

// describeBlock writes LABEL@OFFSET+LENGTH:NODE,NODE.
func (s *Session) describeBlock(b *hdfspb.LocatedBlock) string {
	text := fmt.Sprintf("%s@%d+%d:%s", s.label(b.GetB().GetBlockId()), b.GetOffset(), b.GetB().GetNumBytes(), s.nodesOf(b))
	if b.GetCorrupt() {
		text += ":corrupt"
	}
	return text
}

func (s *Session) nodesOf(b *hdfspb.LocatedBlock) string {
	var nodes []string
	for _, info := range b.GetLocs() {
		nodes = append(nodes, info.GetId().GetDatanodeUuid())
	}
	if !s.KeepOrder {
		slices.Sort(nodes)
	}
	return strings.Join(nodes, ",")
}
