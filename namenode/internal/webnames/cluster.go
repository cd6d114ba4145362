package webnames

import "herdfs/internal/hdfspb"

type serverDefaults struct {
	BlockSize              uint64 `json:"blockSize"`
	BytesPerChecksum       uint32 `json:"bytesPerChecksum"`
	ChecksumType           int32  `json:"checksumType"`
	DefaultStoragePolicyID uint32 `json:"defaultStoragePolicyId"`
	EncryptDataTransfer    bool   `json:"encryptDataTransfer"`
	FileBufferSize         uint32 `json:"fileBufferSize"`
	KeyProviderURI         string `json:"keyProviderUri"`
	Replication            uint32 `json:"replication"`
	TrashInterval          uint64 `json:"trashInterval"`
	WritePacketSize        uint32 `json:"writePacketSize"`
}

func (x *exchange) defaults() (*hdfspb.FsServerDefaults, error) {
	var resp hdfspb.GetServerDefaultsResponse
	err := x.call("getServerDefaults", new(hdfspb.GetServerDefaultsRequest), &resp)
	return resp.ServerDefaults, err
}

func (x *exchange) getServerDefaults() error {
	d, err := x.defaults()
	return reply(x, "FsServerDefaults", serverDefaults{
		BlockSize: d.GetBlockSize(), Replication: d.GetReplication(), DefaultStoragePolicyID: d.GetPolicyId(),
		BytesPerChecksum: d.GetBytesPerChecksum(), ChecksumType: int32(d.GetChecksumType()),
		FileBufferSize: d.GetFileBufferSize(), WritePacketSize: d.GetWritePacketSize(), TrashInterval: d.GetTrashInterval(),
		EncryptDataTransfer: d.GetEncryptDataTransfer(), KeyProviderURI: d.GetKeyProviderUri(),
	}, err)
}

type fsStatus struct {
	Capacity  uint64 `json:"capacity"`
	Remaining uint64 `json:"remaining"`
	Used      uint64 `json:"used"`
}

func (x *exchange) getStatus() error {
	var resp hdfspb.GetFsStatsResponse
	err := x.call("getFsStats", new(hdfspb.GetFsStatusRequest), &resp)
	return reply(x, "FsStatus", fsStatus{resp.GetCapacity(), resp.GetRemaining(), resp.GetUsed()}, err)
}
