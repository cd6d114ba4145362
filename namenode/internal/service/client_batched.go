package service

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"strings"

	"google.golang.org/protobuf/proto"

	"herdfs/hadooprpc"
	"herdfs/internal/hdfspb"
	"herdfs/namenode/internal/fault"
	"herdfs/namenode/internal/namespace"
)

// getBatchedListing lists one path after another, until it has a page of entries. A
// path that cannot be listed fails alone.
func (s clientService) getBatchedListing(ctx context.Context, c caller, req *hdfspb.GetBatchedListingRequest) (*hdfspb.GetBatchedListingResponse, error) {
	paths := req.GetPaths()
	if limit := s.settings.BatchedPaths; len(paths) > limit {
		return nil, fault.InvalidRange.Errorf("Too many source paths (%d > %d)", len(paths), limit)
	}
	sum := sha256.Sum256([]byte(strings.Join(paths, "\x00")))
	var from hdfspb.BatchedListingKey
	if key := req.GetStartAfter(); len(key) > 0 && (proto.Unmarshal(key, &from) != nil || !bytes.Equal(from.GetChecksum(), sum[:])) {
		return nil, fault.InvalidRange.Errorf("startAfter is not from a listing of these paths")
	}

	resp := &hdfspb.GetBatchedListingResponse{StartAfter: []byte{}}
	next, after := int(from.GetPathIndex()), string(from.GetStartAfter())
	for room := s.settings.Limits.ListingPage; next < len(paths) && room > 0; {
		part := &hdfspb.BatchedDirectoryListing{ParentIdx: new(uint32(next))}
		resp.Listings = append(resp.Listings, part)
		listing, err := s.listInto(ctx, c, part, paths[next], after, req.GetNeedLocation())
		if err != nil {
			return nil, err
		}
		if listing.Remaining > 0 {
			after = listing.Entries[len(listing.Entries)-1].Inode.Name.String()
			break
		}
		next, after, room = next+1, "", room-len(listing.Entries)
	}

	var err error
	if resp.HasMore = new(next < len(paths)); resp.GetHasMore() {
		resp.StartAfter, err = proto.Marshal(&hdfspb.BatchedListingKey{Checksum: sum[:], PathIndex: new(uint32(next)), StartAfter: []byte(after)})
	}
	return resp, err
}

// listInto fills part with a page of one path, or with its refusal, and returns the page.
func (s clientService) listInto(ctx context.Context, c caller, part *hdfspb.BatchedDirectoryListing, path, after string, located bool) (*namespace.Listing, error) {
	listing, locate, err := s.list(ctx, c, path, after, located)
	if listing == nil && err == nil {
		err = fault.NotFound.Errorf("Path %s does not exist", path)
	}
	if _, refused := fault.KindOf(err); refused {
		remote, _ := errors.AsType[*hadooprpc.Error](s.exception(ctx, "getBatchedListing", err))
		part.Exception = &hdfspb.RemoteException{ClassName: &remote.Class, Message: &remote.Message}
		return new(namespace.Listing), nil
	}
	if err != nil {
		return nil, err
	}
	var e encoder
	e.entries(listing, locate)
	part.ProtoReflect().SetUnknown(e.buf)
	return listing, e.err
}
