package load

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"time"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/types/known/emptypb"

	"herdfs/internal/hdfspb"
)

var errNoFiles = errors.New("the client has no file of its own left")

// A Client issues one operation at a time, and checks every reply.
//
// It renames and deletes only files that it made itself. They lie in the tree's
// directories, but nobody else names them, so no operation is ever expected to
// fail.
type Client struct {
	*Conn // as [Owner]
	// Number counts a generator's clients from 0.
	Number    int
	superuser *Conn // shared with the other clients
	tree      *Tree
	rng       *rand.Rand

	files, dirs []string // its own, oldest first
	names       int      // how many it has made up
	latencies   []time.Duration
}

func (c *Client) do(o op) error {
	switch o {
	case opCreate:
		path := c.newPath()
		c.files = append(c.files, path)
		_, err := c.Create(path)
		return err
	case opMkdir:
		path := c.newPath()
		c.dirs = append(c.dirs, path)
		return c.Mkdirs(path)
	case opRename, opDelete:
		return c.doOnOwnFile(o)
	default:
		return c.doOnTree(o, c.tree.pick(c.rng))
	}
}

func (c *Client) doOnOwnFile(o op) error {
	if len(c.files) == 0 {
		return errNoFiles
	}
	src := c.files[0]
	c.files = c.files[1:]
	if o == opDelete {
		return c.Delete(src, false)
	}
	dst := c.newPath()
	c.files = append(c.files, dst)
	return c.Rename(src, dst)
}

// doOnTree acts on file number i, or on its directory.
func (c *Client) doOnTree(o op, i int) error {
	file, dir := c.tree.file(i), i/filesPerDir
	switch o {
	case opLocate:
		return c.locate(file)
	case opStatFile:
		return c.stat(file, hdfspb.HdfsFileStatus_IS_FILE)
	case opStatDir:
		return c.stat(c.tree.dir(dir), hdfspb.HdfsFileStatus_IS_DIR)
	case opListDir:
		return c.List(c.tree.Dir(dir), filePrefix, c.tree.filesIn(dir))
	case opListFile:
		return c.List(file.path, "", 1)
	case opChmod:
		return c.Chmod(file.path, 0o600|c.tree.edit(i)%0o100)
	case opChown:
		group := "group" + strconv.Itoa(int(c.tree.edit(i)%16))
		return c.superuser.call("setOwner", file.path, &hdfspb.SetOwnerRequest{Src: &file.path, Groupname: &group}, &hdfspb.SetOwnerResponse{})
	case opSetReplication:
		req := &hdfspb.SetReplicationRequest{Src: &file.path, Replication: new(4 + c.tree.edit(i)%16)}
		return c.callForTrue("setReplication", file.path, req, &hdfspb.SetReplicationResponse{})
	default:
		return fmt.Errorf("unknown operation %d", o)
	}
}

// newPath makes up a name in a directory that is chosen without skew. With it,
// the hottest directories would soon hold thousands of files, and the faster a
// system created them the more its listings would cost.
func (c *Client) newPath() string {
	return c.NewName(c.tree.Dir(c.rng.IntN(c.tree.dirs)))
}

// NewName returns a path in dir that no client of the generator has used.
func (c *Client) NewName(dir string) string {
	c.names++
	return dir + "/" + c.name + "-" + strconv.Itoa(c.names)
}

func (c *Client) stat(node inode, kind hdfspb.HdfsFileStatus_FileType) error {
	got, err := c.status(node.path)
	if err == nil && (got.GetFileId() != node.id || got.GetFileType() != kind || got.GetOwner() != Owner) {
		return wrongReply("getFileInfo", node.path, got)
	}
	return err
}

func (c *Client) locate(file inode) error {
	var resp hdfspb.GetBlockLocationsResponse
	req := &hdfspb.GetBlockLocationsRequest{Src: &file.path, Offset: new(uint64(0)), Length: new(uint64(10 * blockSize))}
	if err := c.call("getBlockLocations", file.path, req, &resp); err != nil {
		return err
	}
	if got := resp.GetLocations(); got == nil || got.GetFileLength() != 0 || got.GetUnderConstruction() {
		return wrongReply("getBlockLocations", file.path, &resp)
	}
	return nil
}

// List checks that want entries of a listing have names that start with prefix.
func (c *Conn) List(path, prefix string, want int) error {
	// Decoded in full, a listing would cost the generator about what it costs
	// the server. An empty message keeps the bytes as they came.
	var resp emptypb.Empty
	req := &hdfspb.GetListingRequest{Src: &path, StartAfter: []byte{}, NeedLocation: new(false)}
	if err := c.call("getListing", path, req, &resp); err != nil {
		return err
	}
	if got := countEntries(resp.ProtoReflect().GetUnknown(), prefix); got != want {
		return fmt.Errorf("getListing %s: wrong reply: %d of the tree's files, not %d", path, got, want)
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
func (c *Client) build(i int) (err error) {
	t, dir := c.tree, c.tree.Dir(i)
	if err := c.Mkdirs(dir); err != nil {
		return err
	}
	if t.ids[dirSerial(i)], err = c.ID(dir); err != nil {
		return err
	}
	for j := range t.filesIn(i) {
		file := i*filesPerDir + j
		if t.ids[fileSerial(file)], err = c.Create(t.file(file).path); err != nil {
			return err
		}
	}
	return nil
}

// reset leaves the client with so many files of its own, and no directories.
func (c *Client) reset(files int) error {
	keep := min(files, len(c.files))
	for _, path := range slices.Concat(c.dirs, c.files[keep:]) {
		if err := c.Delete(path, false); err != nil {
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
