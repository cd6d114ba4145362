package ring

import (
	"path"
	"strings"

	"google.golang.org/protobuf/proto"

	"herdfs/internal/hdfspb"
)

// byID begins a path that names a file by its id, and so does not tell where it is.
const byID = "/.reserved/.inodes/"

// Directory returns the directory that a request of ClientProtocol belongs to: the parent
// of its path, or of its source if it has two. A listing belongs to the directory listed,
// where it meets the changes to its entries. The root is its own parent.
//
// It reports false for a request without an absolute path.
func Directory(req proto.Message) (dir string, ok bool) {
	name, listing := subject(req)
	if !path.IsAbs(name) || strings.HasPrefix(name, byID) {
		return "", false
	}
	if name = path.Clean(name); listing {
		return name, true
	}
	return path.Dir(name), true
}

// subject returns the path that a request is about, if any, and whether it lists that path.
func subject(req proto.Message) (name string, listing bool) {
	switch req := req.(type) {
	case *hdfspb.GetListingRequest:
		return req.GetSrc(), true
	case *hdfspb.GetBatchedListingRequest:
		if paths := req.GetPaths(); len(paths) > 0 {
			return paths[0], true
		}
	case *hdfspb.CreateWithDataRequest:
		return req.GetCreate().GetSrc(), false
	case *hdfspb.CreateSymlinkRequest:
		return req.GetLink(), false
	case *hdfspb.ConcatRequest:
		return req.GetTrg(), false
	case *hdfspb.GetPreferredBlockSizeRequest:
		return req.GetFilename(), false
	case *hdfspb.GetEnclosingRootRequest:
		return req.GetFilename(), false
	case interface{ GetSrc() string }:
		return req.GetSrc(), false
	case interface{ GetPath() string }:
		return req.GetPath(), false
	}
	return "", false
}
