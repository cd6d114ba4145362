package service

import (
	"math"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"

	"herdfs/internal/hdfspb"
	"herdfs/namenode/internal/namespace"
	"herdfs/ndbschema"
)

// wantOnTheWire checks that a client would decode got as want.
func wantOnTheWire(t *testing.T, got proto.Message, err error, want proto.Message) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
	wire, err := proto.Marshal(got)
	if err != nil {
		t.Fatal(err)
	}
	decoded := want.ProtoReflect().New().Interface()
	if err := proto.Unmarshal(wire, decoded); err != nil || !proto.Equal(decoded, want) {
		t.Errorf("decoded %v, %v\nwant %v", decoded, err, want)
	}
}

func TestStatusesAreEncodedAsTheGeneratedCodeWould(t *testing.T) {
	located := &hdfspb.LocatedBlocks{FileLength: new(uint64(9)), UnderConstruction: new(true), IsLastBlockComplete: new(false)}
	locate := func(s *namespace.Status) *hdfspb.LocatedBlocks {
		if s.Directory != nil || s.Target != "" {
			return nil
		}
		return located
	}
	// The names take each status across the length that needs a second byte.
	listing := &namespace.Listing{Remaining: 300}
	want := &hdfspb.DirectoryListing{RemainingEntries: new(uint32(300))}
	for n := range 200 {
		name := "é" + strings.Repeat("x", n)
		inode := &ndbschema.Inode{
			InodeKey: ndbschema.InodeKey{Name: ndbschema.NameOf(name)}, ID: 1 << 40, Mode: 0o1750, Owner: "alice", Group: "staff",
			AccessTime: -2, ModTime: 3, Replication: 4, BlockSize: 5, Size: 6,
		}
		status := namespace.Status{Inode: inode}
		message := &hdfspb.HdfsFileStatus{
			FileType: hdfspb.HdfsFileStatus_IS_FILE.Enum(), Path: []byte(name), FileId: new(uint64(1 << 40)),
			Permission: &hdfspb.FsPermission{Perm: new(uint32(0o1750))}, Owner: new("alice"), Group: new("staff"),
			AccessTime: new(uint64(math.MaxUint64 - 1)), ModificationTime: new(uint64(3)), BlockReplication: new(uint32(4)),
			Blocksize: new(uint64(5)), Length: new(uint64(6)), ChildrenNum: new(int32(0)), Locations: located,
		}
		if n%7 == 1 {
			status.Directory = &ndbschema.Directory{ModTime: 7, Entries: 8}
			message.FileType, message.Locations = hdfspb.HdfsFileStatus_IS_DIR.Enum(), nil
			message.ModificationTime, message.ChildrenNum = new(uint64(7)), new(int32(8))
		}
		if n%7 == 2 {
			inode.Type, status.Target = ndbschema.TypeSymlink, "../é"
			message.FileType, message.Symlink, message.Locations = hdfspb.HdfsFileStatus_IS_SYMLINK.Enum(), []byte("../é"), nil
		}
		if n%5 == 3 {
			inode.ACL, status.Policy = -9, 12
			message.Flags, message.StoragePolicy = new(uint32(1)), new(uint32(12))
		}
		listing.Entries, want.PartialListing = append(listing.Entries, status), append(want.PartialListing, message)
	}
	page, err := listingResponse(listing, locate)
	wantOnTheWire(t, page, err, &hdfspb.GetListingResponse{DirList: want})

	alone := want.PartialListing[0]
	alone.Path = []byte{}
	withLocations, err := withStatus(new(hdfspb.GetLocatedFileInfoResponse), &listing.Entries[0], locate)
	wantOnTheWire(t, withLocations, err, &hdfspb.GetLocatedFileInfoResponse{Fs: alone})
	alone.Locations = nil
	created, err := withStatus(new(hdfspb.CreateResponse), &listing.Entries[0], nil)
	wantOnTheWire(t, created, err, &hdfspb.CreateResponse{Fs: alone})
}
