package client

import "herdfs/internal/hdfspb"

// ContentSummary totals a file, or a directory and all that is below it.
type ContentSummary struct {
	summary *hdfspb.ContentSummary
}

// GetContentSummary totals a file, or a directory and all that is below it.
func (c *Client) GetContentSummary(name string) (*ContentSummary, error) {
	var resp hdfspb.GetContentSummaryResponse
	if err := c.call("getContentSummary", &hdfspb.GetContentSummaryRequest{Path: source(name)}, &resp); err != nil {
		return nil, c.pathError("content summary", name, err)
	}
	return &ContentSummary{resp.Summary}, nil
}

// Size returns the sum of the files' lengths.
func (cs *ContentSummary) Size() int64 { return int64(cs.summary.GetLength()) }

// SizeAfterReplication returns what counts against a space quota: each length times its
// file's replication.
func (cs *ContentSummary) SizeAfterReplication() int64 { return int64(cs.summary.GetSpaceConsumed()) }

// FileCount returns the number of files.
func (cs *ContentSummary) FileCount() int { return int(cs.summary.GetFileCount()) }

// DirectoryCount returns the number of directories, with the one at the top.
func (cs *ContentSummary) DirectoryCount() int { return int(cs.summary.GetDirectoryCount()) }

// NameQuota returns the limit on files and directories, or -1 if there is none.
func (cs *ContentSummary) NameQuota() int { return int(cs.summary.GetQuota()) }

// SpaceQuota returns the limit on [ContentSummary.SizeAfterReplication], or -1 if there is none.
func (cs *ContentSummary) SpaceQuota() int64 { return int64(cs.summary.GetSpaceQuota()) }

// FsInfo describes the cluster's space and the health of its blocks.
type FsInfo struct {
	// These are in bytes, over all datanodes.
	Capacity, Used, Remaining uint64

	UnderReplicated       uint64 // blocks with too few replicas
	CorruptBlocks         uint64 // blocks with a corrupt replica
	MissingBlocks         uint64 // blocks with no sound replica
	MissingReplOneBlocks  uint64 // those of them that were to have only one
	BlocksInFuture        uint64 // bytes in replicas that are newer than the namespace
	PendingDeletionBlocks uint64 // replicas that datanodes have yet to delete
}

// StatFs describes the cluster.
func (c *Client) StatFs() (FsInfo, error) {
	var resp hdfspb.GetFsStatsResponse
	if err := c.call("getFsStats", new(hdfspb.GetFsStatusRequest), &resp); err != nil {
		return FsInfo{}, err
	}
	return FsInfo{
		Capacity: resp.GetCapacity(), Used: resp.GetUsed(), Remaining: resp.GetRemaining(),
		UnderReplicated: resp.GetUnderReplicated(), CorruptBlocks: resp.GetCorruptBlocks(),
		MissingBlocks: resp.GetMissingBlocks(), MissingReplOneBlocks: resp.GetMissingReplOneBlocks(),
		BlocksInFuture: resp.GetBlocksInFuture(), PendingDeletionBlocks: resp.GetPendingDeletionBlocks(),
	}, nil
}

// ServerDefaults are the settings that a namenode offers its clients.
type ServerDefaults struct {
	BlockSize           int64  // dfs.blocksize
	BytesPerChecksum    int    // dfs.bytes-per-checksum
	WritePacketSize     int    // dfs.client-write-packet-size
	Replication         int    // dfs.replication
	FileBufferSize      int    // io.file.buffer.size
	EncryptDataTransfer bool   // dfs.encrypt.data.transfer
	TrashInterval       int64  // fs.trash.interval, in minutes
	KeyProviderURI      string // hadoop.security.key.provider.path
	PolicyId            int    //nolint:revive // The default storage policy, by colinmarc/hdfs's name.
}

// ServerDefaults returns the namenode's defaults. A client asks for them only once.
func (c *Client) ServerDefaults() (ServerDefaults, error) {
	if known := c.defaults.Load(); known != nil {
		return *known, nil
	}
	var resp hdfspb.GetServerDefaultsResponse
	if err := c.call("getServerDefaults", new(hdfspb.GetServerDefaultsRequest), &resp); err != nil {
		return ServerDefaults{}, err
	}
	m := resp.ServerDefaults
	defaults := ServerDefaults{
		BlockSize: int64(m.GetBlockSize()), BytesPerChecksum: int(m.GetBytesPerChecksum()), WritePacketSize: int(m.GetWritePacketSize()),
		Replication: int(m.GetReplication()), FileBufferSize: int(m.GetFileBufferSize()), EncryptDataTransfer: m.GetEncryptDataTransfer(),
		TrashInterval: int64(m.GetTrashInterval()), KeyProviderURI: m.GetKeyProviderUri(), PolicyId: int(m.GetPolicyId()),
	}
	c.defaults.Store(&defaults)
	return defaults, nil
}
