package script

import (
	"cmp"
	"hash/crc32"
	"maps"
	"slices"
	"strconv"
	"strings"

	"google.golang.org/protobuf/proto"

	"herdfs/internal/blocklist"
	"herdfs/internal/hdfspb"
	"herdfs/internal/tokens"
)

// The datanodes of a script only talk to the namenode, and listen on no port. Each
// has its name for a UUID, and one volume. That is a DISK, unless the name is like ssd1
// or cold1.

const datanodeLayoutVersion = 1<<32 - 57

func (s *Session) tell(method string, req, resp proto.Message) error {
	return s.call(command{}, hdfspb.DatanodeProtocol, method, req, resp)
}

func (s *Session) datanodeInfo(name string) *hdfspb.DatanodeInfo {
	return &hdfspb.DatanodeInfo{Id: s.datanodeID(name), Location: new("/default-rack")}
}

// datanodeID names a datanode, whether or not it has registered.
func (s *Session) datanodeID(name string) *hdfspb.DatanodeID {
	if registration, registered := s.datanodes[name]; registered {
		return registration.GetDatanodeId()
	}
	port := Port(name)
	return &hdfspb.DatanodeID{IpAddr: new("127.0.0.1"), HostName: &name, DatanodeUuid: &name, XferPort: &port, InfoPort: &port, IpcPort: &port}
}

// Port returns the port at which a datanode claims to be.
func Port(datanode string) uint32 { return 1 + crc32.ChecksumIEEE([]byte(datanode))%1000 }

// storageTypes gives a datanode's volumes a type by the start of its name.
var storageTypes = map[string]hdfspb.StorageType{"ssd": hdfspb.StorageType_SSD, "cold": hdfspb.StorageType_ARCHIVE}

func (c command) storage() *hdfspb.DatanodeStorage {
	storageType := cmp.Or(storageTypes[strings.TrimRight(c.args[0], "0123456789")], hdfspb.StorageType_DISK)
	return &hdfspb.DatanodeStorage{StorageUuid: new("DS-" + c.args[0] + c.text("volume", "")), StorageType: &storageType}
}

// register NODE [cluster=ID] [zone=NAME] [heartbeat=true]
func register(s *Session, c command) (string, error) {
	version := new(hdfspb.VersionResponse)
	if err := s.tell("versionRequest", new(hdfspb.VersionRequest), version); err != nil {
		return "", err
	}
	s.pool = version.GetInfo().GetBlockPoolId()
	info := version.GetInfo().GetStorageInfo()
	info.LayoutVersion, info.ClusterId = new(uint32(datanodeLayoutVersion)), new(c.text("cluster", info.GetClusterId()))
	resp := new(hdfspb.RegisterDatanodeResponse)
	err := s.call(c, hdfspb.DatanodeProtocol, "registerDatanode", &hdfspb.RegisterDatanodeRequest{Registration: &hdfspb.DatanodeRegistration{
		DatanodeId:  s.datanodeID(c.args[0]),
		StorageInfo: info, SoftwareVersion: version.GetInfo().SoftwareVersion,
		Keys: tokens.NoKeys(),
	}}, resp)
	if err != nil {
		return "", err
	}
	s.datanodes[c.args[0]] = resp.GetRegistration()
	if c.flag("heartbeat", true) {
		_, err = heartbeat(s, c)
	}
	return "ok", err
}

func (s *Session) sendHeartbeat(c command) (*hdfspb.HeartbeatResponse, error) {
	storage := c.storage()
	resp := new(hdfspb.HeartbeatResponse)
	err := s.tell("sendHeartbeat", &hdfspb.HeartbeatRequest{
		Registration: s.datanodes[c.args[0]], RequestFullBlockReportLease: new(c.flag("lease", false)),
		XmitsInProgress: new(uint32(c.number("copying", 0))),
		Reports: []*hdfspb.StorageReport{{
			StorageUuid: storage.StorageUuid, Storage: storage, Capacity: new(uint64(1 << 40)), Remaining: new(c.number("free", 1<<40)),
		}},
	}, resp)
	return resp, err
}

// role NODE [txid=false] sends a heartbeat, and gives "active" or "standby".
func role(s *Session, c command) (string, error) {
	resp, err := s.sendHeartbeat(c)
	answer := strings.ToLower(resp.GetHaStatus().GetState().String())
	if c.flag("txid", false) {
		answer += " " + strconv.FormatUint(resp.GetHaStatus().GetTxid(), 10)
	}
	return answer, err
}

// heartbeat NODE [free=BYTES] [volume=NAME] [lease=false] [copying=0] [orders=true] gives
// the namenode's commands, and "lease" among them if it grants leave to send a full report.
// An order to copy a block ends with its targets.
func heartbeat(s *Session, c command) (string, error) {
	resp, err := s.sendHeartbeat(c)
	if !c.flag("orders", true) {
		return "ok", err
	}
	var orders []string
	for _, order := range s.describeRecoveries(resp) {
		orders = append(orders, "recover:"+order)
	}
	if resp.GetFullBlockReportLeaseId() != 0 {
		orders = append(orders, "lease")
	}
	for _, command := range resp.GetCmds() {
		if command.GetCmdType() == hdfspb.DatanodeCommand_RegisterCommand {
			orders = append(orders, "register")
		}
		for i, b := range command.GetBlkCmd().GetBlocks() {
			label := s.label(b.GetBlockId())
			if b.GetGenStamp() == s.stamps[label].previous {
				label += "/previous"
			} else if newer := int64(b.GetGenStamp() - s.blocks[label].GetGenerationStamp()); newer != 0 {
				label += "/" + strconv.FormatInt(newer, 10)
			}
			if targets := command.GetBlkCmd().GetTargets(); len(targets) > 0 {
				label += ">" + names(targets[i].GetDatanodes())
			}
			orders = append(orders, strings.ToLower(command.GetBlkCmd().GetAction().String())+":"+label)
		}
	}
	slices.Sort(orders)
	return "[" + strings.Join(orders, " ") + "]", err
}

// giveup NODE tells the namenode that the datanode has no working volume left.
func giveUp(s *Session, c command) (string, error) {
	return "ok", s.tell("errorReport", &hdfspb.ErrorReportRequest{
		Registration: s.datanodes[c.args[0]], ErrorCode: new(uint32(hdfspb.ErrorReportRequest_FATAL_DISK_ERROR)), Msg: new("no volume works"),
	}, new(hdfspb.ErrorReportResponse))
}

func names(nodes []*hdfspb.DatanodeInfo) string {
	var all []string
	for _, node := range nodes {
		all = append(all, node.GetId().GetDatanodeUuid())
	}
	slices.Sort(all)
	return strings.Join(all, ",")
}

// report NODE RECEIVING|RECEIVED|DELETED LABEL [length=N] [stamp=DIFFERENCE] [volume=NAME] [hint=NODE]
func report(s *Session, c command) (string, error) {
	b, storage := s.block(c, c.args[2]), c.storage()
	status := hdfspb.ReceivedDeletedBlockInfo_BlockStatus(hdfspb.ReceivedDeletedBlockInfo_BlockStatus_value[c.args[1]])
	return "ok", s.call(command{options: map[string]string{"call": c.options["call"], "later": c.text("later", "0")}}, hdfspb.DatanodeProtocol, "blockReceivedAndDeleted", &hdfspb.BlockReceivedAndDeletedRequest{
		Registration: s.datanodes[c.args[0]], BlockPoolId: &s.pool,
		Blocks: []*hdfspb.StorageReceivedDeletedBlocks{{
			StorageUuid: storage.StorageUuid, Storage: storage,
			Blocks: []*hdfspb.ReceivedDeletedBlockInfo{{
				Block: &hdfspb.Block{BlockId: b.BlockId, GenStamp: b.GenerationStamp, NumBytes: b.NumBytes}, Status: &status,
				DeleteHint: new(c.text("hint", "")),
			}},
		}},
	}, new(hdfspb.BlockReceivedAndDeletedResponse))
}

// fullreport NODE [LABEL...] [length=N] reports finalized replicas. A label that is
// a number is the id of a block that the namenode never issued.
func fullReport(s *Session, c command) (string, error) {
	var replicas []blocklist.Replica
	for _, label := range c.args[1:] {
		if id, err := strconv.ParseUint(label, 10, 63); err == nil {
			s.blocks[label] = &hdfspb.ExtendedBlock{PoolId: &s.pool, BlockId: &id, GenerationStamp: new(uint64(1001))}
		}
		b := s.block(c, label)
		replicas = append(replicas, blocklist.Replica{ID: int64(b.GetBlockId()), Length: int64(b.GetNumBytes()), Stamp: int64(b.GetGenerationStamp())})
	}
	return "ok", s.tell("blockReport", &hdfspb.BlockReportRequest{
		Registration: s.datanodes[c.args[0]], BlockPoolId: &s.pool,
		Reports: []*hdfspb.StorageBlockReport{blocklist.EncodeBuffers(c.storage(), replicas)},
	}, new(hdfspb.BlockReportResponse))
}

// sync returns once the namenode has applied the incremental reports so far. Apache
// queues them, and a full report of a volume that holds nothing waits in that queue.
func syncReports(s *Session, _ command) (string, error) {
	return fullReport(s, command{args: slices.Sorted(maps.Keys(s.datanodes))[:1], options: map[string]string{"volume": "-empty"}})
}
