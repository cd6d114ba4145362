package service

import (
	"context"

	"herdfs/internal/hdfspb"
	"herdfs/namenode/internal/namespace"
)

func (s clientService) mkdirs(ctx context.Context, c caller, req *hdfspb.MkdirsRequest) (*hdfspb.MkdirsResponse, error) {
	err := s.namespace.Mkdirs(ctx, c.user, req.GetSrc(), modesOf(req.GetMasked(), req.GetUnmasked()), req.GetCreateParent())
	return &hdfspb.MkdirsResponse{Result: new(true)}, err
}

func modesOf(masked, unmasked *hdfspb.FsPermission) namespace.Modes {
	modes := namespace.Modes{Masked: int64(masked.GetPerm())}
	if unmasked != nil {
		modes.Unmasked = new(int64(unmasked.GetPerm()))
	}
	return modes
}

func (s clientService) createSymlink(ctx context.Context, c caller, req *hdfspb.CreateSymlinkRequest) (*hdfspb.CreateSymlinkResponse, error) {
	return new(hdfspb.CreateSymlinkResponse), s.namespace.CreateSymlink(ctx, c.user, req.GetTarget(), req.GetLink(), req.GetCreateParent())
}

func (s clientService) rename(ctx context.Context, c caller, req *hdfspb.RenameRequest) (*hdfspb.RenameResponse, error) {
	renamed, err := s.namespace.Rename(ctx, c.user, req.GetSrc(), req.GetDst())
	return &hdfspb.RenameResponse{Result: &renamed}, err
}

func (s clientService) rename2(ctx context.Context, c caller, req *hdfspb.Rename2Request) (*hdfspb.Rename2Response, error) {
	opts := namespace.RenameOptions{Overwrite: req.GetOverwriteDest(), ToTrash: req.GetMoveToTrash()}
	return new(hdfspb.Rename2Response), s.namespace.Rename2(ctx, c.user, req.GetSrc(), req.GetDst(), opts)
}

func (s clientService) delete(ctx context.Context, c caller, req *hdfspb.DeleteRequest) (*hdfspb.DeleteResponse, error) {
	deleted, err := s.namespace.Delete(ctx, c.user, req.GetSrc(), req.GetRecursive())
	return &hdfspb.DeleteResponse{Result: &deleted}, err
}

func (s clientService) setPermission(ctx context.Context, c caller, req *hdfspb.SetPermissionRequest) (*hdfspb.SetPermissionResponse, error) {
	return new(hdfspb.SetPermissionResponse), s.namespace.SetPermission(ctx, c.user, req.GetSrc(), int64(req.GetPermission().GetPerm()))
}

func (s clientService) setOwner(ctx context.Context, c caller, req *hdfspb.SetOwnerRequest) (*hdfspb.SetOwnerResponse, error) {
	return new(hdfspb.SetOwnerResponse), s.namespace.SetOwner(ctx, c.user, req.GetSrc(), req.GetUsername(), req.GetGroupname())
}

func (s clientService) setTimes(ctx context.Context, c caller, req *hdfspb.SetTimesRequest) (*hdfspb.SetTimesResponse, error) {
	return new(hdfspb.SetTimesResponse), s.namespace.SetTimes(ctx, c.user, req.GetSrc(), int64(req.GetMtime()), int64(req.GetAtime()))
}

func (s clientService) setReplication(ctx context.Context, c caller, req *hdfspb.SetReplicationRequest) (*hdfspb.SetReplicationResponse, error) {
	set, err := s.namespace.SetReplication(ctx, c.user, req.GetSrc(), int64(req.GetReplication()))
	return &hdfspb.SetReplicationResponse{Result: &set}, err
}
