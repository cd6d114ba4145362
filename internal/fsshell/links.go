package fsshell

import (
	"context"
	"errors"
	"io/fs"
	"path"
	"time"

	"github.com/colinmarc/hdfs/v2"
	"google.golang.org/protobuf/proto"

	"herdfs/internal/failover"
	"herdfs/internal/hdfspb"
)

// The shell lists, moves and removes a cluster's symbolic links, and follows none.
// The client library knows nothing of them.

// unresolvedClass is thrown for a path that leads through a link. Its message is where to.
const unresolvedClass = "org.apache.hadoop.hdfs.protocol.UnresolvedPathException"

// leadsTo returns the path that err tells the client to try next, if any.
func leadsTo(err error) (target string, ok bool) {
	if remote := hdfs.Error(nil); errors.As(err, &remote) && remote.Exception() == unresolvedClass {
		return firstLine(remote.Message()), true
	}
	return "", false
}

// isLink reports whether an entry of a cluster is a link.
func isLink(info fs.FileInfo) bool {
	return int32(status(info).GetFileType()) == int32(hdfspb.HdfsFileStatus_IS_SYMLINK)
}

// statLink describes the link at the end of a path, or returns nil if it is further up.
func (c *cluster) statLink(ctx context.Context, name string) (fs.FileInfo, error) {
	resp := new(hdfspb.GetFileLinkInfoResponse)
	switch err := c.namenodes.Call(ctx, "getFileLinkInfo", &hdfspb.GetFileLinkInfoRequest{Src: &name}, resp); {
	case failover.IsRemote(err, unresolvedClass):
		return nil, nil
	case err != nil || resp.Fs == nil:
		return nil, err
	}
	wire, err := proto.Marshal(resp.Fs)
	if err != nil {
		return nil, err
	}
	link := linkInfo{path.Base(name), new(hdfs.FileStatus)}
	return link, proto.Unmarshal(wire, link.status)
}

// A linkInfo is to a link what the library's FileInfo is to a file.
type linkInfo struct {
	name   string
	status *hdfs.FileStatus
}

func (l linkInfo) Name() string       { return l.name }
func (l linkInfo) Size() int64        { return 0 }
func (l linkInfo) Mode() fs.FileMode  { return fs.FileMode(l.status.GetPermission().GetPerm()) }
func (l linkInfo) ModTime() time.Time { return time.UnixMilli(int64(l.status.GetModificationTime())) }
func (l linkInfo) IsDir() bool        { return false }
func (l linkInfo) Sys() any           { return l.status }
