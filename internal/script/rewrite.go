package script

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"

	"herdfs/internal/hdfspb"
)

// recoveryWait bounds the wait for an order that should come within seconds.
const recoveryWait = 2 * time.Minute

// stamps are a block's generation stamps other than its present one.
type stamps struct {
	// next is the latest that was issued or ordered, and previous the one that the block
	// last gave up.
	previous, next uint64
}

func (s *Session) issued(label string, stamp uint64) {
	s.stamps[label] = stamps{s.stamps[label].previous, stamp}
}

// restamped notes that the namenode has accepted a new stamp for a block.
func (s *Session) restamped(label string, stamp uint64) {
	b := proto.CloneOf(s.blocks[label])
	s.stamps[label] = stamps{b.GetGenerationStamp(), stamp}
	b.GenerationStamp = &stamp
	s.blocks[label] = b
}

func (c command) list(option string) []string {
	return strings.FieldsFunc(c.options[option], func(r rune) bool { return r == ',' })
}

// pipeline returns the datanodes of the option nodes=NODE,... and their volumes.
func (s *Session) pipeline(c command) (nodes []*hdfspb.DatanodeID, storages []string) {
	for _, name := range c.list("nodes") {
		nodes, storages = append(nodes, s.datanodeID(name)), append(storages, "DS-"+name)
	}
	return nodes, storages
}

func (s *Session) datanodeInfos(names []string) (infos []*hdfspb.DatanodeInfo) {
	for _, name := range names {
		infos = append(infos, s.datanodeInfo(name))
	}
	return infos
}

// append PATH [newblock=false] gives the file's size, and the block to go on with. With
// newblock that is at offset 0.
func appendTo(s *Session, c command) (string, error) {
	flags := hdfspb.CreateFlag_APPEND
	if c.flag("newblock", false) {
		flags |= hdfspb.CreateFlag_NEW_BLOCK
	}
	resp := new(hdfspb.AppendResponse)
	if err := s.ask(c, "append", &hdfspb.AppendRequest{Src: c.path(), ClientName: c.holder(), Flag: new(uint32(flags))}, resp); err != nil {
		return "", err
	}
	s.fileIDs[c.args[0]] = resp.GetStat().GetFileId()
	answer := fmt.Sprintf("size=%d", resp.GetStat().GetLength())
	if b := resp.GetBlock(); b != nil {
		if c.flag("newblock", false) {
			b.Offset = nil // Apache gives none.
		}
		answer += " " + s.describeBlock(b)
	}
	return answer, nil
}

// truncate PATH length=N
func truncate(s *Session, c command) (string, error) {
	resp := new(hdfspb.TruncateResponse)
	err := s.ask(c, "truncate", &hdfspb.TruncateRequest{Src: c.path(), ClientName: c.holder(), NewLength: new(c.number("length", 0))}, resp)
	return strconv.FormatBool(resp.GetResult()), err
}

// concat TARGET [SOURCE...]
func concat(s *Session, c command) (string, error) {
	return "ok", s.ask(c, "concat", &hdfspb.ConcatRequest{Trg: c.path(), Srcs: c.args[1:]}, new(hdfspb.ConcatResponse))
}

// moredatanodes PATH LABEL nodes=NODE,... [exclude=NODE,...] [count=1] gives the nodes
// of the longer pipeline.
func moreDatanodes(s *Session, c command) (string, error) {
	_, storages := s.pipeline(c)
	resp := new(hdfspb.GetAdditionalDatanodeResponse)
	err := s.ask(c, "getAdditionalDatanode", &hdfspb.GetAdditionalDatanodeRequest{
		Src: c.path(), FileId: s.fileID(c), ClientName: c.holder(), Blk: s.block(c, c.args[1]),
		Existings: s.datanodeInfos(c.list("nodes")), ExistingStorageUuids: storages,
		Excludes: s.datanodeInfos(c.list("exclude")), NumAdditionalNodes: new(uint32(c.number("count", 1))),
	}, resp)
	return s.nodesOf(resp.GetBlock()), err
}

// pipeline LABEL nodes=NODE,... [length=N] [stamp=next] applies a stamp.
func updatePipeline(s *Session, c command) (string, error) {
	label := c.args[0]
	c.options["stamp"] = c.text("stamp", "next")
	req := &hdfspb.UpdatePipelineRequest{ClientName: c.holder(), OldBlock: s.blocks[label], NewBlock: s.block(c, label)}
	req.NewNodes, req.StorageIds = s.pipeline(c)
	err := s.ask(c, "updatePipeline", req, new(hdfspb.UpdatePipelineResponse))
	if stamp := req.GetNewBlock().GetGenerationStamp(); err == nil && stamp != s.blocks[label].GetGenerationStamp() {
		s.restamped(label, stamp)
	}
	return "ok", err
}

// recover PATH says whether the file is closed.
func recoverLease(s *Session, c command) (string, error) {
	resp := new(hdfspb.RecoverLeaseResponse)
	err := s.ask(c, "recoverLease", &hdfspb.RecoverLeaseRequest{Src: c.path(), ClientName: c.holder()}, resp)
	return strconv.FormatBool(resp.GetResult()), err
}

// recoveries NODE... [primary=false] sends the nodes' heartbeats until one is told to
// recover blocks, and gives LABEL:NODE,NODE for each, and the length to truncate to.
func awaitRecoveries(s *Session, c command) (string, error) {
	for deadline := time.Now().Add(recoveryWait); time.Now().Before(deadline); time.Sleep(10 * time.Millisecond) {
		for _, node := range c.args {
			resp, err := s.sendHeartbeat(command{args: []string{node}})
			if err != nil {
				return "", err
			}
			orders := s.describeRecoveries(resp)
			if len(orders) > 0 && c.flag("primary", false) {
				return node + " " + strings.Join(orders, " "), nil
			} else if len(orders) > 0 {
				return strings.Join(orders, " "), nil
			}
		}
	}
	return "", errors.New("no recovery was ordered")
}

// describeRecoveries also notes each order's stamp as its block's next.
func (s *Session) describeRecoveries(resp *hdfspb.HeartbeatResponse) (orders []string) {
	for _, command := range resp.GetCmds() {
		for _, order := range command.GetRecoveryCmd().GetBlocks() {
			label := s.label(order.GetBlock().GetB().GetBlockId())
			s.issued(label, order.GetNewGenStamp())
			text := label + ":" + s.nodesOf(order.GetBlock())
			if cut := order.GetTruncateBlock(); cut != nil {
				text += fmt.Sprintf(":truncate=%d", cut.GetNumBytes())
			}
			orders = append(orders, text)
		}
	}
	slices.Sort(orders)
	return orders
}

// recovered LABEL [nodes=NODE,...] [length=N] [stamp=next] [empty=false] is the answer
// of a recovery's primary.
func recovered(s *Session, c command) (string, error) {
	label := c.args[0]
	c.options["stamp"] = c.text("stamp", "next")
	b := s.block(c, label)
	req := &hdfspb.CommitBlockSynchronizationRequest{
		Block: s.blocks[label], NewGenStamp: b.GenerationStamp, NewLength: b.NumBytes, CloseFile: new(true), DeleteBlock: new(c.flag("empty", false)),
	}
	req.NewTargets, req.NewTargetStorages = s.pipeline(c)
	err := s.tell("commitBlockSynchronization", req, new(hdfspb.CommitBlockSynchronizationResponse))
	if err == nil && b.GetGenerationStamp() != s.blocks[label].GetGenerationStamp() {
		s.restamped(label, b.GetGenerationStamp())
	}
	return "ok", err
}

// write PATH LABEL+LENGTH... is create, with its options, then each block on all the
// datanodes that the namenode picks, and complete.
func writeFile(s *Session, c command) (string, error) {
	if answer, err := create(s, c); err != nil {
		return answer, err
	}
	step := command{args: c.args[:1], options: map[string]string{"as": c.options["as"], "holder": *c.holder()}}
	for _, block := range c.args[1:] {
		label, length, _ := strings.Cut(block, "+")
		step.options["name"] = label
		added, err := addBlock(s, step)
		if err != nil {
			return "", err
		}
		step.options["previous"], step.options["last"], step.options["length"] = label, label, length
		_, nodes, _ := strings.Cut(added, ":")
		for node := range strings.SplitSeq(nodes, ",") {
			if _, err := report(s, command{args: []string{node, "RECEIVED", label}, options: step.options}); err != nil {
				return "", err
			}
		}
		if _, err := syncReports(s, c); err != nil {
			return "", err
		}
	}
	return complete(s, step)
}
