package webnames

import (
	"math"
	"net"
	"strconv"

	"herdfs/internal/hdfspb"
	"herdfs/internal/webhdfs"
)

func (x *exchange) locate(offset, length int64) (*hdfspb.LocatedBlocks, error) {
	var resp hdfspb.GetBlockLocationsResponse
	err := x.call("getBlockLocations", &hdfspb.GetBlockLocationsRequest{Src: &x.Path, Offset: new(uint64(offset)), Length: new(uint64(length))}, &resp)
	if err == nil && resp.Locations == nil {
		err = webhdfs.Errorf(webhdfs.NotFound, "File does not exist: %s", x.Path)
	}
	return resp.Locations, err
}

func hostPort(host string, port uint32) string {
	return net.JoinHostPort(host, strconv.FormatUint(uint64(port), 10))
}

func transferAddr(n *hdfspb.DatanodeInfo) string {
	return hostPort(n.GetId().GetIpAddr(), n.GetId().GetXferPort())
}

type blockLocation struct {
	CachedHosts   [0]string `json:"cachedHosts"`
	Corrupt       bool      `json:"corrupt"`
	Hosts         []string  `json:"hosts"`
	Length        uint64    `json:"length"`
	Names         []string  `json:"names"`
	Offset        uint64    `json:"offset"`
	StorageTypes  []string  `json:"storageTypes"`
	TopologyPaths []string  `json:"topologyPaths"`
}

func (x *exchange) getFileBlockLocations() error {
	located, err := x.locate(x.Offset, or(x.Length, math.MaxInt64))
	locations := each(located.GetBlocks(), func(b *hdfspb.LocatedBlock) blockLocation {
		return blockLocation{
			Offset: b.GetOffset(), Length: b.GetB().GetNumBytes(), Corrupt: b.GetCorrupt(), StorageTypes: typeNames(b.StorageTypes),
			Hosts:         each(b.Locs, func(n *hdfspb.DatanodeInfo) string { return n.GetId().GetHostName() }),
			Names:         each(b.Locs, transferAddr),
			TopologyPaths: each(b.Locs, func(n *hdfspb.DatanodeInfo) string { return n.GetLocation() + "/" + transferAddr(n) }),
		}
	})
	return reply(x, "BlockLocations", struct{ BlockLocation []blockLocation }{locations}, err)
}

type locatedBlocks struct {
	FileLength          uint64          `json:"fileLength"`
	IsLastBlockComplete bool            `json:"isLastBlockComplete"`
	IsUnderConstruction bool            `json:"isUnderConstruction"`
	LastLocatedBlock    *locatedBlock   `json:"lastLocatedBlock"`
	LocatedBlocks       []*locatedBlock `json:"locatedBlocks"`
}

type locatedBlock struct {
	Block           extendedBlock   `json:"block"`
	BlockToken      *token          `json:"blockToken"`
	CachedLocations [0]datanodeInfo `json:"cachedLocations"`
	IsCorrupt       bool            `json:"isCorrupt"`
	Locations       []datanodeInfo  `json:"locations"`
	StartOffset     uint64          `json:"startOffset"`
	StorageTypes    []string        `json:"storageTypes"`
}

type extendedBlock struct {
	BlockID         int64  `json:"blockId"`
	BlockPoolID     string `json:"blockPoolId"`
	GenerationStamp uint64 `json:"generationStamp"`
	NumBytes        uint64 `json:"numBytes"`
}

type datanodeInfo struct {
	AdminState      string `json:"adminState"`
	BlockPoolUsed   uint64 `json:"blockPoolUsed"`
	Capacity        uint64 `json:"capacity"`
	DFSUsed         uint64 `json:"dfsUsed"`
	HostName        string `json:"hostName"`
	InfoPort        uint32 `json:"infoPort"`
	InfoSecurePort  uint32 `json:"infoSecurePort"`
	IPAddr          string `json:"ipAddr"`
	IPCPort         uint32 `json:"ipcPort"`
	LastUpdate      uint64 `json:"lastUpdate"`
	Name            string `json:"name"`
	NetworkLocation string `json:"networkLocation"`
	Remaining       uint64 `json:"remaining"`
	StorageID       string `json:"storageID"`
	XceiverCount    uint32 `json:"xceiverCount"`
	XferPort        uint32 `json:"xferPort"`

	// HerdFS does not keep these.
	CacheCapacity            uint64 `json:"cacheCapacity"`
	CacheUsed                uint64 `json:"cacheUsed"`
	LastBlockReportMonotonic uint64 `json:"lastBlockReportMonotonic"`
	LastBlockReportTime      uint64 `json:"lastBlockReportTime"`
	LastUpdateMonotonic      uint64 `json:"lastUpdateMonotonic"`
}

func (x *exchange) getLocatedBlocks() error {
	located, err := x.locate(x.Offset, or(x.Length, math.MaxInt64))
	return reply(x, "LocatedBlocks", locatedBlocks{
		FileLength: located.GetFileLength(), IsUnderConstruction: located.GetUnderConstruction(), LocatedBlocks: each(located.GetBlocks(), describeBlock),
		LastLocatedBlock: describeBlock(located.GetLastBlock()), IsLastBlockComplete: located.GetIsLastBlockComplete(),
	}, err)
}

func describeBlock(b *hdfspb.LocatedBlock) *locatedBlock {
	if b == nil {
		return nil
	}
	return &locatedBlock{
		Block:       extendedBlock{int64(b.B.GetBlockId()), b.B.GetPoolId(), b.B.GetGenerationStamp(), b.B.GetNumBytes()},
		StartOffset: b.GetOffset(), IsCorrupt: b.GetCorrupt(), BlockToken: describeToken(b.BlockToken),
		Locations: each(b.Locs, describeDatanode), StorageTypes: typeNames(b.StorageTypes),
	}
}

func describeDatanode(n *hdfspb.DatanodeInfo) datanodeInfo {
	id := n.GetId()
	return datanodeInfo{
		Name: transferAddr(n), HostName: id.GetHostName(), IPAddr: id.GetIpAddr(), StorageID: id.GetDatanodeUuid(), NetworkLocation: n.GetLocation(),
		XferPort: id.GetXferPort(), IPCPort: id.GetIpcPort(), InfoPort: id.GetInfoPort(), InfoSecurePort: id.GetInfoSecurePort(),
		Capacity: n.GetCapacity(), DFSUsed: n.GetDfsUsed(), BlockPoolUsed: n.GetBlockPoolUsed(), Remaining: n.GetRemaining(),
		AdminState: n.GetAdminState().String(), LastUpdate: n.GetLastUpdate(), XceiverCount: n.GetXceiverCount(),
	}
}
