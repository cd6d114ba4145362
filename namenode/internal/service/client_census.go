package service

import (
	"cmp"
	"context"
	"slices"
	"strconv"
	"strings"

	"herdfs/internal/hdfspb"
	"herdfs/namenode/internal/census"
	"herdfs/namenode/internal/fault"
	"herdfs/namenode/internal/leases"
)

func (s clientService) census() census.Census {
	return census.Census{Namespace: s.namespace, Roster: s.nodes.Roster()}
}

func (s clientService) listOpenFiles(ctx context.Context, _ caller, req *hdfspb.ListOpenFilesRequest) (*hdfspb.ListOpenFilesResponse, error) {
	dir, resp := cmp.Or(req.GetPath(), "/"), &hdfspb.ListOpenFilesResponse{HasMore: new(false), Types: req.GetTypes()}
	if !strings.HasPrefix(dir, "/") {
		return nil, fault.InvalidPath.Errorf("Invalid path name %q: an absolute path is required", dir)
	}
	files, more, err := s.census().OpenFiles(ctx, census.OpenQuery{
		Dir: dir, After: req.GetId(), Limit: s.settings.Admin.OpenFilesPage,
		Blocking: len(req.GetTypes()) > 0 && !slices.Contains(req.GetTypes(), hdfspb.OpenFilesType_ALL_OPEN_FILES),
	})
	for _, f := range files {
		resp.Entries = append(resp.Entries, &hdfspb.OpenFilesBatchResponse{Id: &f.Inode, Path: &f.Path, ClientName: new(leases.ClientOf(f.Holder)), ClientMachine: &f.Machine})
	}
	resp.HasMore = &more
	return resp, err
}

func (s clientService) listCorruptFileBlocks(ctx context.Context, _ caller, req *hdfspb.ListCorruptFileBlocksRequest) (*hdfspb.ListCorruptFileBlocksResponse, error) {
	after, _ := strconv.ParseInt(req.GetCookie(), 10, 64) // As in Apache, any other cookie means the start.
	paths, last, err := s.census().Missing(ctx, req.GetPath(), after, s.settings.Admin.CorruptBlocksPage)
	return &hdfspb.ListCorruptFileBlocksResponse{Corrupt: &hdfspb.CorruptFileBlocks{Files: paths, Cookie: new(strconv.FormatInt(last, 10))}}, err
}

func (s clientService) metaSave(ctx context.Context, _ caller, req *hdfspb.MetaSaveRequest) (*hdfspb.MetaSaveResponse, error) {
	return new(hdfspb.MetaSaveResponse), s.census().Save(ctx, s.settings.Admin.LogDir, req.GetFilename())
}
