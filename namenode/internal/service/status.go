package service

import (
	"encoding/binary"
	"slices"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"herdfs/internal/hdfspb"
	"herdfs/namenode/internal/namespace"
	"herdfs/ndbschema"
)

// Statuses are most of what a namenode sends, and building generated messages for
// them costs more than finding them. So they are encoded here, and a response
// carries the bytes as unknown fields, which are sent as they are.

// The field numbers of HdfsFileStatus.
const (
	fieldFileType    = 1
	fieldPath        = 2
	fieldLength      = 3
	fieldPermission  = 4
	fieldOwner       = 5
	fieldGroup       = 6
	fieldModTime     = 7
	fieldAccessTime  = 8
	fieldSymlink     = 9
	fieldReplication = 10
	fieldBlockSize   = 11
	fieldLocations   = 12
	fieldFileID      = 13
	fieldChildren    = 14
	fieldPolicy      = 16
	fieldFlags       = 18
)

// The field numbers of the messages around and inside it.
const (
	fieldOnly       = 1 // of each response, and of FsPermission
	fieldEntries    = 1 // of DirectoryListing and BatchedDirectoryListing
	fieldRemaining  = 2
	fieldAppendStat = 2 // of AppendResponse
)

const typicalStatusBytes = 96

// A locateFunc gives the locations to send with a status, or nil.
type locateFunc func(*namespace.Status) *hdfspb.LocatedBlocks

// withStatus fills a response whose one field is a status. Both status and locate
// may be nil.
func withStatus[Resp proto.Message](resp Resp, status *namespace.Status, locate locateFunc) (Resp, error) {
	return withStatusAt(resp, fieldOnly, status, locate)
}

func withStatusAt[Resp proto.Message](resp Resp, field byte, status *namespace.Status, locate locateFunc) (Resp, error) {
	if status == nil {
		return resp, nil
	}
	e := encoder{buf: make([]byte, 0, typicalStatusBytes)}
	e.status(field, status, "", locate)
	resp.ProtoReflect().SetUnknown(e.buf)
	return resp, e.err
}

func listingResponse(listing *namespace.Listing, locate locateFunc) (*hdfspb.GetListingResponse, error) {
	resp := new(hdfspb.GetListingResponse)
	if listing == nil {
		return resp, nil
	}
	size := typicalStatusBytes * len(listing.Entries)
	for i := range listing.Entries {
		size += len(listing.Entries[i].Inode.Name)
	}
	e := encoder{buf: make([]byte, 0, size)}
	start := e.begin(fieldOnly)
	e.entries(listing, locate)
	e.number(fieldRemaining, listing.Remaining)
	e.end(start)
	resp.ProtoReflect().SetUnknown(e.buf)
	return resp, e.err
}

// An encoder appends protobuf fields. Those that are not numbers are numbered below 16.
type encoder struct {
	buf []byte
	err error
}

func (e *encoder) entries(listing *namespace.Listing, locate locateFunc) {
	for i := range listing.Entries {
		entry, name := &listing.Entries[i], ""
		if !listing.OfFile {
			name = entry.Inode.Name.String()
		}
		e.status(fieldEntries, entry, name, locate)
	}
}

func (e *encoder) status(field byte, s *namespace.Status, name string, locate locateFunc) {
	inode := s.Inode
	kind, modTime, children := hdfspb.HdfsFileStatus_IS_FILE, inode.ModTime, int64(0)
	if dir := s.Directory; dir != nil {
		kind, modTime, children = hdfspb.HdfsFileStatus_IS_DIR, dir.ModTime, dir.Entries
	} else if inode.Type == ndbschema.TypeSymlink {
		kind = hdfspb.HdfsFileStatus_IS_SYMLINK
	}
	start := e.begin(field)
	e.number(fieldFileType, int64(kind))
	e.text(fieldPath, name)
	e.number(fieldLength, inode.Size)
	permission := e.begin(fieldPermission)
	e.number(fieldOnly, inode.Mode)
	e.end(permission)
	e.text(fieldOwner, inode.Owner)
	e.text(fieldGroup, inode.Group)
	e.number(fieldModTime, modTime)
	e.number(fieldAccessTime, inode.AccessTime)
	if kind == hdfspb.HdfsFileStatus_IS_SYMLINK {
		e.text(fieldSymlink, s.Target)
	}
	e.number(fieldReplication, inode.Replication)
	e.number(fieldBlockSize, inode.BlockSize)
	if locate != nil {
		if locations := locate(s); locations != nil {
			e.message(fieldLocations, locations)
		}
	}
	e.number(fieldFileID, inode.ID)
	e.number(fieldChildren, children)
	if s.Policy != 0 {
		e.number(fieldPolicy, s.Policy)
	}
	if inode.ACL != 0 {
		e.number(fieldFlags, int64(hdfspb.HdfsFileStatus_HAS_ACL))
	}
	e.end(start)
}

func (e *encoder) number(field byte, v int64) {
	e.buf = binary.AppendUvarint(binary.AppendUvarint(e.buf, uint64(field)<<3|uint64(protowire.VarintType)), uint64(v))
}

func (e *encoder) text(field byte, v string) {
	e.buf = protowire.AppendString(append(e.buf, field<<3|byte(protowire.BytesType)), v)
}

func (e *encoder) message(field byte, m proto.Message) {
	start := e.begin(field)
	buf, err := proto.MarshalOptions{}.MarshalAppend(e.buf, m)
	if err != nil {
		e.err = err
		return
	}
	e.buf = buf
	e.end(start)
}

// begin starts a nested message, leaving one byte for its length.
func (e *encoder) begin(field byte) (start int) {
	e.buf = append(e.buf, field<<3|byte(protowire.BytesType), 0)
	return len(e.buf)
}

// end fills in the length, and moves the message along if that takes more bytes.
func (e *encoder) end(start int) {
	size := len(e.buf) - start
	if size < 0x80 {
		e.buf[start-1] = byte(size)
		return
	}
	var length [binary.MaxVarintLen64]byte
	e.buf = slices.Replace(e.buf, start-1, start, binary.AppendUvarint(length[:0], uint64(size))...)
}
