package service

import (
	"herdfs/internal/hdfspb"
	"herdfs/namenode/internal/namespace"
)

// noName is the path of a status that is not a directory entry. It is required,
// so it cannot be nil.
var noName = []byte{}

// fileStatus returns the message for a status, or nil for none.
func fileStatus(s *namespace.Status) *hdfspb.HdfsFileStatus {
	if s == nil {
		return nil
	}
	// A listing makes a thousand of these. One allocation holds the message and
	// all that it points to.
	m := new(struct {
		status                                     hdfspb.HdfsFileStatus
		permission                                 hdfspb.FsPermission
		kind                                       hdfspb.HdfsFileStatus_FileType
		mode, replication                          uint32
		children                                   int32
		id, length, blockSize, modTime, accessTime uint64
	})
	inode := s.Inode
	m.kind, m.modTime = hdfspb.HdfsFileStatus_IS_FILE, uint64(inode.ModTime)
	if dir := s.Directory; dir != nil {
		m.kind, m.modTime, m.children = hdfspb.HdfsFileStatus_IS_DIR, uint64(dir.ModTime), int32(dir.Entries)
	}
	m.mode, m.replication = uint32(inode.Mode), uint32(inode.Replication)
	m.id, m.length, m.blockSize, m.accessTime = uint64(inode.ID), uint64(inode.Size), uint64(inode.BlockSize), uint64(inode.AccessTime)
	m.permission.Perm = &m.mode
	m.status = hdfspb.HdfsFileStatus{
		FileType: &m.kind, Path: noName, FileId: &m.id, Length: &m.length, ChildrenNum: &m.children,
		Permission: &m.permission, Owner: &inode.Owner, Group: &inode.Group,
		ModificationTime: &m.modTime, AccessTime: &m.accessTime,
		BlockReplication: &m.replication, Blocksize: &m.blockSize,
	}
	return &m.status
}
