package history

import (
	"google.golang.org/protobuf/proto"

	"herdfs/internal/hdfspb"
)

// translate puts an op to a namenode in Hadoop's terms.
func (c *Cluster) translate(root string, o op, call func(method string, req, resp proto.Message) error) (answer, error) {
	src, dst, mode := new(root+o.path), new(root+o.dst), &hdfspb.FsPermission{Perm: &o.mode}
	holder := &root // A new name for each history, so that no lease grows old.
	ask := func(method string, req proto.Message, resp verdict) (answer, error) {
		if err := call(method, req, resp); !resp.GetResult() {
			return answer{result: declined}, err
		}
		return answer{result: ok}, nil
	}
	switch o.verb {
	case mkdirs:
		return ask("mkdirs", &hdfspb.MkdirsRequest{Src: src, Masked: mode, CreateParent: &o.parents}, new(hdfspb.MkdirsResponse))
	case rename:
		return ask("rename", &hdfspb.RenameRequest{Src: src, Dst: dst}, new(hdfspb.RenameResponse))
	case remove:
		return ask("delete", &hdfspb.DeleteRequest{Src: src, Recursive: &o.recursive}, new(hdfspb.DeleteResponse))
	case complete:
		req := &hdfspb.CompleteRequest{Src: src, FileId: &o.file, ClientName: holder, Last: c.block(o.file, o.length)}
		return ask("complete", req, new(hdfspb.CompleteResponse))
	case rename2:
		req := &hdfspb.Rename2Request{Src: src, Dst: dst, OverwriteDest: &o.overwrite}
		return answer{result: ok}, call("rename2", req, new(hdfspb.Rename2Response))
	case chmod:
		req := &hdfspb.SetPermissionRequest{Src: src, Permission: mode}
		return answer{result: ok}, call("setPermission", req, new(hdfspb.SetPermissionResponse))
	case create:
		flags, resp := hdfspb.CreateFlag_CREATE, new(hdfspb.CreateResponse)
		if o.overwrite {
			flags |= hdfspb.CreateFlag_OVERWRITE
		}
		err := call("create", &hdfspb.CreateRequest{
			Src: src, Masked: mode, ClientName: holder, CreateFlag: new(uint32(flags)), CreateParent: &o.parents,
			Replication: new(uint32(1)), BlockSize: new(uint64(1 << 20)),
		}, resp)
		return found(resp.GetFs()), err
	case addBlock:
		resp := new(hdfspb.AddBlockResponse)
		err := call("addBlock", &hdfspb.AddBlockRequest{Src: src, FileId: &o.file, ClientName: holder}, resp)
		if err == nil {
			c.blocks.Store(o.file, resp.GetBlock().GetB())
		}
		return answer{result: ok}, err
	case list:
		resp := new(hdfspb.GetListingResponse)
		err := call("getListing", &hdfspb.GetListingRequest{Src: src, StartAfter: []byte{}, NeedLocation: new(false)}, resp)
		if resp.GetDirList() == nil {
			return answer{result: none}, err
		}
		return found(resp.GetDirList().GetPartialListing()...), err
	default:
		resp := new(hdfspb.GetFileInfoResponse)
		err := call("getFileInfo", &hdfspb.GetFileInfoRequest{Src: src}, resp)
		if o.verb == count && resp.GetFs() != nil {
			return answer{result: ok, count: int(resp.GetFs().GetChildrenNum())}, err
		}
		return found(resp.GetFs()), err
	}
}

// A verdict is a response that says true or false.
type verdict interface {
	proto.Message
	GetResult() bool
}

func found(statuses ...*hdfspb.HdfsFileStatus) answer {
	a := answer{result: ok}
	for _, s := range statuses {
		if s == nil {
			return answer{result: none}
		}
		isDir := s.GetFileType() == hdfspb.HdfsFileStatus_IS_DIR
		a.inodes = append(a.inodes, sight(string(s.GetPath()), s.GetFileId(), isDir, s.GetPermission().GetPerm(), s.GetLength()))
	}
	return a
}
