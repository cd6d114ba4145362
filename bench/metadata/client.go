package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"time"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/emptypb"

	"herdfs/hadooprpc"
	"herdfs/internal/hdfspb"
)

const (
	// owner is the ordinary user who owns the tree.
	owner     = "bench"
	blockSize = 128 << 20
)

var (
	errNoFiles = errors.New("the client has no file of its own left")
	errFalse   = errors.New("the server answered false")
)

// client issues one operation at a time, and checks every reply.
//
// It renames and deletes only files that it made itself. They lie in the tree's
// directories, but nobody else names them, so no operation is ever expected to
// fail.
type client struct {
	rpc       *hadooprpc.Client // as owner
	superuser *hadooprpc.Client // shared with the other clients
	name      string
	tree      *tree
	rng       *rand.Rand

	files, dirs []string // its own, oldest first
	names       int      // how many it has made up
	latencies   []time.Duration
}

func (c *client) do(o op) error {
	switch o {
	case opCreate:
		path := c.newPath()
		c.files = append(c.files, path)
		_, err := c.create(path)
		return err
	case opMkdir:
		path := c.newPath()
		c.dirs = append(c.dirs, path)
		return mkdirs(c.rpc, path)
	case opRename, opDelete:
		return c.doOnOwnFile(o)
	default:
		return c.doOnTree(o, c.tree.pick(c.rng))
	}
}

func (c *client) doOnOwnFile(o op) error {
	if len(c.files) == 0 {
		return errNoFiles
	}
	src := c.files[0]
	c.files = c.files[1:]
	if o == opDelete {
		return c.delete(src)
	}
	dst := c.newPath()
	c.files = append(c.files, dst)
	return callForTrue(c.rpc, "rename", src, &hdfspb.RenameRequest{Src: &src, Dst: &dst}, &hdfspb.RenameResponse{})
}

// doOnTree acts on file number i, or on its directory.
func (c *client) doOnTree(o op, i int) error {
	file, dir := &c.tree.files[i], &c.tree.dirs[i/filesPerDir]
	switch o {
	case opLocate:
		return c.locate(file)
	case opStatFile:
		return c.stat(file, hdfspb.HdfsFileStatus_IS_FILE)
	case opStatDir:
		return c.stat(dir, hdfspb.HdfsFileStatus_IS_DIR)
	case opListDir:
		return c.list(dir, filePrefix, len(c.tree.filesIn(i/filesPerDir)))
	case opListFile:
		return c.list(file, "", 1)
	case opChmod:
		mode := 0o600 | file.edits.Add(1)%0o100
		req := &hdfspb.SetPermissionRequest{Src: &file.path, Permission: &hdfspb.FsPermission{Perm: &mode}}
		return call(c.rpc, "setPermission", file.path, req, &hdfspb.SetPermissionResponse{})
	case opChown:
		group := "group" + strconv.Itoa(int(file.edits.Add(1)%16))
		return call(c.superuser, "setOwner", file.path, &hdfspb.SetOwnerRequest{Src: &file.path, Groupname: &group}, &hdfspb.SetOwnerResponse{})
	case opSetReplication:
		req := &hdfspb.SetReplicationRequest{Src: &file.path, Replication: new(4 + file.edits.Add(1)%16)}
		return callForTrue(c.rpc, "setReplication", file.path, req, &hdfspb.SetReplicationResponse{})
	default:
		return fmt.Errorf("unknown operation %d", o)
	}
}

// newPath makes up a name in a directory that is chosen without skew. With it,
// the hottest directories would soon hold thousands of files, and the faster a
// system created them the more its listings would cost.
func (c *client) newPath() string {
	c.names++
	return c.tree.dirs[c.rng.IntN(len(c.tree.dirs))].path + "/" + c.name + "-" + strconv.Itoa(c.names)
}

// call needs no context of its own: closing the connection ends it.
func call(rpc *hadooprpc.Client, method, path string, req, resp proto.Message) error {
	if err := rpc.Call(context.Background(), method, req, resp); err != nil {
		return fmt.Errorf("%s %s: %w", method, path, err)
	}
	return nil
}

type boolResponse interface {
	proto.Message
	GetResult() bool
}

func callForTrue(rpc *hadooprpc.Client, method, path string, req proto.Message, resp boolResponse) error {
	err := call(rpc, method, path, req, resp)
	if err == nil && !resp.GetResult() {
		return fmt.Errorf("%s %s: %w", method, path, errFalse)
	}
	return err
}

func wrongReply(method, path string, resp proto.Message) error {
	return fmt.Errorf("%s %s: wrong reply: {%v}", method, path, resp)
}

func mkdirs(rpc *hadooprpc.Client, path string) error {
	req := &hdfspb.MkdirsRequest{Src: &path, Masked: &hdfspb.FsPermission{Perm: new(uint32(0o755))}, CreateParent: new(true)}
	return callForTrue(rpc, "mkdirs", path, req, &hdfspb.MkdirsResponse{})
}

// create makes an empty file and closes it.
func (c *client) create(path string) (id uint64, err error) {
	var created hdfspb.CreateResponse
	err = call(c.rpc, "create", path, &hdfspb.CreateRequest{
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
	return id, callForTrue(c.rpc, "complete", path, req, &hdfspb.CompleteResponse{})
}

func (c *client) delete(path string) error {
	return callForTrue(c.rpc, "delete", path, &hdfspb.DeleteRequest{Src: &path, Recursive: new(false)}, &hdfspb.DeleteResponse{})
}

func (c *client) status(node *inode) (*hdfspb.HdfsFileStatus, error) {
	var resp hdfspb.GetFileInfoResponse
	err := call(c.rpc, "getFileInfo", node.path, &hdfspb.GetFileInfoRequest{Src: &node.path}, &resp)
	return resp.GetFs(), err
}

func (c *client) stat(node *inode, kind hdfspb.HdfsFileStatus_FileType) error {
	got, err := c.status(node)
	if err == nil && (got.GetFileId() != node.id || got.GetFileType() != kind || got.GetOwner() != owner) {
		return wrongReply("getFileInfo", node.path, got)
	}
	return err
}

func (c *client) locate(file *inode) error {
	var resp hdfspb.GetBlockLocationsResponse
	req := &hdfspb.GetBlockLocationsRequest{Src: &file.path, Offset: new(uint64(0)), Length: new(uint64(10 * blockSize))}
	if err := call(c.rpc, "getBlockLocations", file.path, req, &resp); err != nil {
		return err
	}
	if got := resp.GetLocations(); got == nil || got.GetFileLength() != 0 || got.GetUnderConstruction() {
		return wrongReply("getBlockLocations", file.path, &resp)
	}
	return nil
}

// list checks that want entries of a listing have names that start with prefix.
func (c *client) list(node *inode, prefix string, want int) error {
	// Decoded in full, a listing would cost the generator about what it costs
	// the server. An empty message keeps the bytes as they came.
	var resp emptypb.Empty
	req := &hdfspb.GetListingRequest{Src: &node.path, StartAfter: []byte{}, NeedLocation: new(false)}
	if err := call(c.rpc, "getListing", node.path, req, &resp); err != nil {
		return err
	}
	if got := countEntries(resp.ProtoReflect().GetUnknown(), prefix); got != want {
		return fmt.Errorf("getListing %s: wrong reply: %d of the tree's files, not %d", node.path, got, want)
	}
	return nil
}

// countEntries counts the names that start with prefix in an encoded
// GetListingResponse.
func countEntries(resp []byte, prefix string) (count int) {
	const dirList, partialListing, path = 1, 1, 2
	listing, _ := findField(resp, dirList)
	for entry, rest := findField(listing, partialListing); entry != nil; entry, rest = findField(rest, partialListing) {
		if name, _ := findField(entry, path); bytes.HasPrefix(name, []byte(prefix)) {
			count++
		}
	}
	return count
}

// findField returns the bytes of the first field of that number, or nil, and
// what follows them.
func findField(message []byte, want protowire.Number) (value, rest []byte) {
	for {
		number, kind, n := protowire.ConsumeField(message)
		if n < 0 {
			return nil, nil
		}
		if number == want && kind == protowire.BytesType {
			value, _ = protowire.ConsumeBytes(message[protowire.SizeTag(number):])
			return value, message[n:]
		}
		message = message[n:]
	}
}

// build makes directory number i of the tree, and its files.
func (c *client) build(i int) error {
	dir := &c.tree.dirs[i]
	if err := mkdirs(c.rpc, dir.path); err != nil {
		return err
	}
	status, err := c.status(dir)
	if err != nil {
		return err
	}
	if dir.id = status.GetFileId(); dir.id == 0 {
		return wrongReply("getFileInfo", dir.path, status)
	}
	files := c.tree.filesIn(i)
	for j := range files {
		if files[j].id, err = c.create(files[j].path); err != nil {
			return err
		}
	}
	return nil
}

// reset leaves the client with so many files of its own, and no directories.
func (c *client) reset(files int) error {
	keep := min(files, len(c.files))
	for _, path := range slices.Concat(c.dirs, c.files[keep:]) {
		if err := c.delete(path); err != nil {
			return err
		}
	}
	c.dirs, c.files = nil, c.files[:keep]
	for len(c.files) < files {
		if err := c.do(opCreate); err != nil {
			return err
		}
	}
	return nil
}
