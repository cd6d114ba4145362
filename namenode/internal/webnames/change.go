package webnames

import (
	"crypto/rand"
	"strings"

	"herdfs/internal/hdfspb"
	"herdfs/internal/webhdfs"
)

const defaultDirMode = 0o755

func permission(mode int64) *hdfspb.FsPermission {
	return &hdfspb.FsPermission{Perm: new(uint32(mode))}
}

// optional returns nil for a text that was not given.
func optional(text string) *string {
	if text == "" {
		return nil
	}
	return &text
}

func (x *exchange) mkdirs() error {
	req := &hdfspb.MkdirsRequest{Src: &x.Path, Masked: permission(or(x.Permission, defaultDirMode)), CreateParent: new(true)}
	if x.Unmasked != webhdfs.Absent {
		req.Unmasked = permission(x.Unmasked)
	}
	var resp hdfspb.MkdirsResponse
	err := x.call("mkdirs", req, &resp)
	return reply(x, "boolean", resp.GetResult(), err)
}

func (x *exchange) createSymlink() error {
	if err := x.require("destination", x.Destination); err != nil {
		return err
	}
	req := &hdfspb.CreateSymlinkRequest{Target: &x.Destination, Link: &x.Path, DirPerm: permission(0o777), CreateParent: &x.CreateParent}
	return x.call("createSymlink", req, new(hdfspb.CreateSymlinkResponse))
}

func (x *exchange) rename() error {
	if err := x.require("destination", x.Destination); err != nil {
		return err
	}
	if options := x.RenameOptions; len(options) > 0 {
		return x.call("rename2", &hdfspb.Rename2Request{
			Src: &x.Path, Dst: &x.Destination, OverwriteDest: new(options.Has("OVERWRITE")), MoveToTrash: new(options.Has("TO_TRASH")),
		}, new(hdfspb.Rename2Response))
	}
	var resp hdfspb.RenameResponse
	err := x.call("rename", &hdfspb.RenameRequest{Src: &x.Path, Dst: &x.Destination}, &resp)
	return reply(x, "boolean", resp.GetResult(), err)
}

func (x *exchange) delete() error {
	var resp hdfspb.DeleteResponse
	err := x.call("delete", &hdfspb.DeleteRequest{Src: &x.Path, Recursive: &x.Recursive}, &resp)
	return reply(x, "boolean", resp.GetResult(), err)
}

func (x *exchange) setReplication() error {
	replication := uint32(x.Replication)
	if x.Replication == webhdfs.Absent {
		defaults, err := x.defaults()
		if err != nil {
			return err
		}
		replication = defaults.GetReplication()
	}
	var resp hdfspb.SetReplicationResponse
	err := x.call("setReplication", &hdfspb.SetReplicationRequest{Src: &x.Path, Replication: &replication}, &resp)
	return reply(x, "boolean", resp.GetResult(), err)
}

func (x *exchange) setOwner() error {
	if x.Owner == "" && x.Group == "" {
		return webhdfs.Errorf(webhdfs.IllegalArgument, "Both owner and group are empty.")
	}
	req := &hdfspb.SetOwnerRequest{Src: &x.Path, Username: optional(x.Owner), Groupname: optional(x.Group)}
	return x.call("setOwner", req, new(hdfspb.SetOwnerResponse))
}

func (x *exchange) setPermission() error {
	req := &hdfspb.SetPermissionRequest{Src: &x.Path, Permission: permission(or(x.Permission, defaultDirMode))}
	return x.call("setPermission", req, new(hdfspb.SetPermissionResponse))
}

func (x *exchange) setTimes() error {
	req := &hdfspb.SetTimesRequest{Src: &x.Path, Mtime: new(uint64(x.ModificationTime)), Atime: new(uint64(x.AccessTime))}
	return x.call("setTimes", req, new(hdfspb.SetTimesResponse))
}

func (x *exchange) concat() error {
	if err := x.require("sources", x.Sources); err != nil {
		return err
	}
	sources := strings.Split(strings.TrimRight(x.Sources, ","), ",")
	return x.call("concat", &hdfspb.ConcatRequest{Trg: &x.Path, Srcs: sources}, new(hdfspb.ConcatResponse))
}

func (x *exchange) truncate() error {
	if x.NewLength == webhdfs.Absent {
		return x.missing("newlength")
	}
	var resp hdfspb.TruncateResponse
	req := &hdfspb.TruncateRequest{Src: &x.Path, NewLength: new(uint64(x.NewLength)), ClientName: new("webhdfs-" + rand.Text())}
	err := x.call("truncate", req, &resp)
	return reply(x, "boolean", resp.GetResult(), err)
}
