package load

import (
	"context"
	"errors"
	"fmt"

	"google.golang.org/protobuf/proto"

	"herdfs/hadooprpc"
	"herdfs/internal/hdfspb"
)

const (
	// Owner is the ordinary user as whom the clients act.
	Owner     = "bench"
	blockSize = 128 << 20
)

var errFalse = errors.New("the server answered false")

// A Conn is a user's connection to a namespace. A false result is an error. Calls
// need no context: closing the connection ends them.
type Conn struct {
	rpc  Caller
	name string // holds the leases
}

func (dial Dialer) conn(ctx context.Context, client int, user, name string) (*Conn, error) {
	rpc, err := dial(ctx, client, hadooprpc.ClientOptions{User: user, Protocol: hdfspb.ClientProtocol})
	if err != nil {
		return nil, err
	}
	return &Conn{rpc, name}, nil
}

func (c *Conn) call(method, path string, req, resp proto.Message) error {
	if err := c.rpc.Call(context.Background(), method, req, resp); err != nil {
		return fmt.Errorf("%s %s: %w", method, path, err)
	}
	return nil
}

type boolResponse interface {
	proto.Message
	GetResult() bool
}

func (c *Conn) callForTrue(method, path string, req proto.Message, resp boolResponse) error {
	err := c.call(method, path, req, resp)
	if err == nil && !resp.GetResult() {
		return fmt.Errorf("%s %s: %w", method, path, errFalse)
	}
	return err
}

func wrongReply(method, path string, resp proto.Message) error {
	return fmt.Errorf("%s %s: wrong reply: {%v}", method, path, resp)
}

// Mkdirs makes a directory and its parents.
func (c *Conn) Mkdirs(path string) error {
	req := &hdfspb.MkdirsRequest{Src: &path, Masked: &hdfspb.FsPermission{Perm: new(uint32(0o755))}, CreateParent: new(true)}
	return c.callForTrue("mkdirs", path, req, &hdfspb.MkdirsResponse{})
}

// Grant makes a directory for [Owner]. Only a superuser may.
func (c *Conn) Grant(path string) error {
	if err := c.Mkdirs(path); err != nil {
		return err
	}
	req := &hdfspb.SetOwnerRequest{Src: &path, Username: new(Owner), Groupname: new(Owner)}
	return c.call("setOwner", path, req, &hdfspb.SetOwnerResponse{})
}

// Create makes an empty file and closes it.
func (c *Conn) Create(path string) (id uint64, err error) {
	var created hdfspb.CreateResponse
	err = c.call("create", path, &hdfspb.CreateRequest{
		Src:          &path,
		Masked:       &hdfspb.FsPermission{Perm: new(uint32(0o644))},
		ClientName:   &c.name,
		CreateFlag:   new(uint32(hdfspb.CreateFlag_CREATE)),
		CreateParent: new(true),
		Replication:  new(uint32(3)),
		BlockSize:    new(uint64(blockSize)),
	}, &created)
	if err != nil {
		return 0, err
	}
	if id = created.GetFs().GetFileId(); id == 0 {
		return 0, wrongReply("create", path, &created)
	}
	req := &hdfspb.CompleteRequest{Src: &path, ClientName: &c.name, FileId: &id}
	return id, c.callForTrue("complete", path, req, &hdfspb.CompleteResponse{})
}

// Chmod sets the mode of a file or directory.
func (c *Conn) Chmod(path string, mode uint32) error {
	req := &hdfspb.SetPermissionRequest{Src: &path, Permission: &hdfspb.FsPermission{Perm: &mode}}
	return c.call("setPermission", path, req, &hdfspb.SetPermissionResponse{})
}

// Rename moves a file or directory.
func (c *Conn) Rename(src, dst string) error {
	return c.callForTrue("rename", src, &hdfspb.RenameRequest{Src: &src, Dst: &dst}, &hdfspb.RenameResponse{})
}

// Delete removes a file or directory.
func (c *Conn) Delete(path string, recursive bool) error {
	return c.callForTrue("delete", path, &hdfspb.DeleteRequest{Src: &path, Recursive: &recursive}, &hdfspb.DeleteResponse{})
}

func (c *Conn) status(path string) (*hdfspb.HdfsFileStatus, error) {
	var resp hdfspb.GetFileInfoResponse
	err := c.call("getFileInfo", path, &hdfspb.GetFileInfoRequest{Src: &path}, &resp)
	return resp.GetFs(), err
}

// ID returns the id of an inode that must exist.
func (c *Conn) ID(path string) (uint64, error) {
	status, err := c.status(path)
	if err == nil && status.GetFileId() == 0 {
		return 0, wrongReply("getFileInfo", path, status)
	}
	return status.GetFileId(), err
}

// CheckFiles fails unless there are so many files at any depth below dir.
func (c *Conn) CheckFiles(dir string, want int) error {
	var resp hdfspb.GetContentSummaryResponse
	err := c.call("getContentSummary", dir, &hdfspb.GetContentSummaryRequest{Path: &dir}, &resp)
	if got := resp.GetSummary().GetFileCount(); err == nil && got != uint64(want) {
		return fmt.Errorf("%s holds %d files, not %d", dir, got, want)
	}
	return err
}
