package service

import (
	"context"
	"math"

	"herdfs/internal/hdfspb"
	"herdfs/namenode/internal/access"
	"herdfs/namenode/internal/fault"
	"herdfs/namenode/internal/namespace"
)

func (s clientService) getFileInfo(ctx context.Context, c caller, req *hdfspb.GetFileInfoRequest) (*hdfspb.GetFileInfoResponse, error) {
	status, err := s.namespace.Stat(ctx, c.user, req.GetSrc(), false)
	if err != nil {
		return nil, err
	}
	return withStatus(new(hdfspb.GetFileInfoResponse), status, nil)
}

func (s clientService) getLocatedFileInfo(ctx context.Context, c caller, req *hdfspb.GetLocatedFileInfoRequest) (*hdfspb.GetLocatedFileInfoResponse, error) {
	status, err := s.namespace.Stat(ctx, c.user, req.GetSrc(), true)
	if status == nil {
		return new(hdfspb.GetLocatedFileInfoResponse), err
	}
	locator, err := s.newLocator(ctx, c, *status)
	if err != nil {
		return nil, err
	}
	return withStatus(new(hdfspb.GetLocatedFileInfoResponse), status, locator.whole)
}

func (s clientService) getListing(ctx context.Context, c caller, req *hdfspb.GetListingRequest) (*hdfspb.GetListingResponse, error) {
	listing, err := s.namespace.List(ctx, c.user, req.GetSrc(), string(req.GetStartAfter()), req.GetNeedLocation())
	if err != nil {
		return nil, err
	}
	if listing == nil || !req.GetNeedLocation() {
		return listingResponse(listing, nil)
	}
	locator, err := s.newLocator(ctx, c, listing.Entries...)
	if err != nil {
		return nil, err
	}
	return listingResponse(listing, locator.whole)
}

func (s clientService) getBlockLocations(ctx context.Context, c caller, req *hdfspb.GetBlockLocationsRequest) (*hdfspb.GetBlockLocationsResponse, error) {
	offset, length := int64(req.GetOffset()), int64(req.GetLength())
	if offset < 0 || length < 0 {
		return nil, fault.InvalidRange.Errorf("A negative offset or length is not supported. File: %s", req.GetSrc())
	}
	status, err := s.namespace.Open(ctx, c.user, req.GetSrc())
	if err != nil {
		return nil, err
	}
	locator, err := s.newLocator(ctx, c, *status)
	if err != nil {
		return nil, err
	}
	return &hdfspb.GetBlockLocationsResponse{Locations: locator.file(status, offset, length)}, nil
}

// noQuota is -1 in Java.
const noQuota = ^uint64(0)

// nameQuota follows Apache, where the root always has one.
func nameQuota(sum namespace.Summary) *uint64 {
	if sum.IsRoot {
		return new(uint64(math.MaxInt64))
	}
	return new(noQuota)
}

func (s clientService) getContentSummary(ctx context.Context, c caller, req *hdfspb.GetContentSummaryRequest) (*hdfspb.GetContentSummaryResponse, error) {
	sum, err := s.namespace.Summarize(ctx, c.user, req.GetPath())
	return &hdfspb.GetContentSummaryResponse{Summary: &hdfspb.ContentSummary{
		Length:         new(uint64(sum.Length)),
		FileCount:      new(uint64(sum.Files)),
		DirectoryCount: new(uint64(sum.Directories)),
		SpaceConsumed:  new(uint64(sum.Space)),
		Quota:          nameQuota(sum),
		SpaceQuota:     new(noQuota),
	}}, err
}

func (s clientService) getQuotaUsage(ctx context.Context, c caller, req *hdfspb.GetQuotaUsageRequest) (*hdfspb.GetQuotaUsageResponse, error) {
	sum, err := s.namespace.Summarize(ctx, c.user, req.GetPath())
	return &hdfspb.GetQuotaUsageResponse{Usage: &hdfspb.QuotaUsage{
		FileAndDirectoryCount: new(uint64(sum.Files + sum.Directories)),
		SpaceConsumed:         new(uint64(sum.Space)),
		Quota:                 nameQuota(sum),
		SpaceQuota:            new(noQuota),
	}}, err
}

func (s clientService) getPreferredBlockSize(ctx context.Context, c caller, req *hdfspb.GetPreferredBlockSizeRequest) (*hdfspb.GetPreferredBlockSizeResponse, error) {
	file, err := s.namespace.File(ctx, c.user, req.GetFilename())
	if err != nil {
		return nil, err
	}
	return &hdfspb.GetPreferredBlockSizeResponse{Bsize: new(uint64(file.BlockSize))}, nil
}

func (s clientService) isFileClosed(ctx context.Context, c caller, req *hdfspb.IsFileClosedRequest) (*hdfspb.IsFileClosedResponse, error) {
	file, err := s.namespace.File(ctx, c.user, req.GetSrc())
	if err != nil {
		return nil, err
	}
	return &hdfspb.IsFileClosedResponse{Result: new(!file.Open)}, nil
}

func (s clientService) checkAccess(ctx context.Context, c caller, req *hdfspb.CheckAccessRequest) (*hdfspb.CheckAccessResponse, error) {
	return new(hdfspb.CheckAccessResponse), s.namespace.CheckAccess(ctx, c.user, req.GetPath(), access.Action(req.GetMode())&access.All)
}
