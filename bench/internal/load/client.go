package load

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"time"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/types/known/emptypb"

	"herdfs/internal/hdfspb"
)

// A Client issues one operation at a time, and checks every reply.
//
// It renames and deletes only files that it made itself. Nobody else names
// them, so no operation is ever expected to fail.
type Client struct {
	*Conn // as [Owner]
	// Number counts a generator's clients from 0.
	Number    int
	superuser *Conn // shared with the other clients
	tree      *Tree
	rng       *rand.Rand

	place       place
	homes       []string // the directories of that place, unless they are the tree's
	files, dirs []string // its own, oldest first
	names       int      // how many it has made up
	latencies   []time.Duration
}

func (c *Client) do(o op) error {
	a, err := c.plan(o)
	if err != nil {
		return err
	}
	c.note(a)
	return c.perform(a)
}

func (c *Client) perform(a action) error {
	switch a.op {
	case opLocate:
		return c.locate(a.path)
	case opStatFile:
		return c.stat(a, hdfspb.HdfsFileStatus_IS_FILE)
	case opStatDir:
		return c.stat(a, hdfspb.HdfsFileStatus_IS_DIR)
	case opListDir:
		return c.List(a.path, filePrefix, int(a.number))
	case opListFile:
		return c.List(a.path, "", 1)
	case opCreate:
		_, err := c.Create(a.path)
		return err
	case opMkdir:
		return c.Mkdirs(a.path)
	case opRename:
		return c.Rename(a.path, a.text)
	case opDelete:
		return c.Delete(a.path, false)
	case opChmod:
		return c.Chmod(a.path, uint32(a.number))
	case opChown:
		return c.superuser.call("setOwner", a.path, &hdfspb.SetOwnerRequest{Src: new(a.path), Groupname: new(a.text)}, &hdfspb.SetOwnerResponse{})
	case opSetReplication:
		req := &hdfspb.SetReplicationRequest{Src: new(a.path), Replication: new(uint32(a.number))}
		return c.callForTrue("setReplication", a.path, req, &hdfspb.SetReplicationResponse{})
	default:
		return fmt.Errorf("unknown operation %d", a.op)
	}
}

// NewName returns a path in dir that no client of the generator has used.
func (c *Client) NewName(dir string) string {
	c.names++
	return dir + "/" + c.name + "-" + strconv.Itoa(c.names)
}

func (c *Client) stat(a action, kind hdfspb.HdfsFileStatus_FileType) error {
	got, err := c.status(a.path)
	if err == nil && (got.GetFileId() != a.number || got.GetFileType() != kind || got.GetOwner() != Owner) {
		return wrongReply("getFileInfo", a.path, got)
	}
	return err
}

func (c *Client) locate(path string) error {
	var resp hdfspb.GetBlockLocationsResponse
	req := &hdfspb.GetBlockLocationsRequest{Src: &path, Offset: new(uint64(0)), Length: new(uint64(10 * blockSize))}
	if err := c.call("getBlockLocations", path, req, &resp); err != nil {
		return err
	}
	if got := resp.GetLocations(); got == nil || got.GetFileLength() != 0 || got.GetUnderConstruction() {
		return wrongReply("getBlockLocations", path, &resp)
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

// reset leaves the client with so many files of its own, all in a place, and no directories.
func (c *Client) reset(files int, p place) error {
	keep := min(files, len(c.files))
	if p != c.place {
		keep, c.place, c.homes = 0, p, p.homes(c)
		for _, dir := range c.homes {
			if err := c.Mkdirs(dir); err != nil {
				return err
			}
		}
	}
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
