package client

import (
	"io/fs"
	"path"
	"time"

	"google.golang.org/protobuf/encoding/protowire"

	"herdfs/internal/hdfspb"
)

// Bits of a permission on the wire, beside the nine that [fs.ModePerm] has.
const (
	stickyBit = 0o1000
	aclBit    = 1 << 12 // Hadoop 2's way to say HAS_ACL
)

// FileInfo describes a file, a directory or a link. Every [fs.FileInfo] that this package
// returns is a *FileInfo.
type FileInfo struct {
	name   string
	status *hdfspb.HdfsFileStatus
}

// Name returns the last element of the path.
func (fi *FileInfo) Name() string { return fi.name }

// Size returns a file's length. While the file is being written, that may leave out its last
// block, except in [FileReader.Stat].
func (fi *FileInfo) Size() int64 { return int64(fi.status.GetLength()) }

// Mode returns the permissions, with [fs.ModeDir], [fs.ModeSymlink] and [fs.ModeSticky].
func (fi *FileInfo) Mode() fs.FileMode {
	bits := fi.status.GetPermission().GetPerm()
	mode := fs.FileMode(bits).Perm()
	if bits&stickyBit != 0 {
		mode |= fs.ModeSticky
	}
	switch fi.status.GetFileType() {
	case hdfspb.HdfsFileStatus_IS_DIR:
		return mode | fs.ModeDir
	case hdfspb.HdfsFileStatus_IS_SYMLINK:
		return mode | fs.ModeSymlink
	default:
		return mode
	}
}

// ModTime returns the time of the last change, to the millisecond.
func (fi *FileInfo) ModTime() time.Time {
	return time.UnixMilli(int64(fi.status.GetModificationTime()))
}

// AccessTime returns the time of the last read, which HDFS keeps only roughly.
func (fi *FileInfo) AccessTime() time.Time { return time.UnixMilli(int64(fi.status.GetAccessTime())) }

// IsDir reports whether fi describes a directory.
func (fi *FileInfo) IsDir() bool { return fi.status.GetFileType() == hdfspb.HdfsFileStatus_IS_DIR }

// Sys returns nil. The other methods have what the namenode said.
func (fi *FileInfo) Sys() any { return nil }

// Owner returns the name of the owning user.
func (fi *FileInfo) Owner() string { return fi.status.GetOwner() }

// OwnerGroup returns the name of the owning group.
func (fi *FileInfo) OwnerGroup() string { return fi.status.GetGroup() }

// Replication returns how many replicas a file's blocks are to have, and 0 for anything else.
func (fi *FileInfo) Replication() int { return int(fi.status.GetBlockReplication()) }

// BlockSize returns the size of a file's full blocks, and 0 for anything else.
func (fi *FileInfo) BlockSize() int64 { return int64(fi.status.GetBlocksize()) }

// LinkTarget returns where a symbolic link leads, and "" for anything else.
func (fi *FileInfo) LinkTarget() string { return string(fi.status.GetSymlink()) }

// HasACL reports whether an access control list adds to the mode.
func (fi *FileInfo) HasACL() bool {
	return fi.status.GetFlags()&uint32(hdfspb.HdfsFileStatus_HAS_ACL) != 0 || fi.status.GetPermission().GetPerm()&aclBit != 0
}

// permission returns a mode as a message. The sticky bit may be given in Go's way or in Unix's.
func permission(mode fs.FileMode) *hdfspb.FsPermission {
	bits := uint32(mode & (fs.ModePerm | stickyBit))
	if mode&fs.ModeSticky != 0 {
		bits |= stickyBit
	}
	return &hdfspb.FsPermission{Perm: &bits}
}

// source returns a path as namenodes want it: they refuse doubled slashes and dots.
func source(name string) *string { return new(path.Clean(name)) }

// checkPlain refuses a file of Apache's whose blocks are not simply its bytes. Our messages
// lack the fields that say so, which therefore arrive as unknown ones.
func checkPlain(status *hdfspb.HdfsFileStatus) error {
	const encryptionInfo, erasureCodingPolicy = 15, 17
	for rest := status.ProtoReflect().GetUnknown(); len(rest) > 0; {
		field, _, n := protowire.ConsumeField(rest)
		switch {
		case n < 0:
			return protowire.ParseError(n)
		case field == encryptionInfo:
			return errEncrypted
		case field == erasureCodingPolicy:
			return errErasureCoded
		}
		rest = rest[n:]
	}
	return nil
}
