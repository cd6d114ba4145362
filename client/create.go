package client

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"os"

	"herdfs/internal/blockio"
	"herdfs/internal/hdfspb"
	"herdfs/internal/transfer"
)

const defaultPerm fs.FileMode = 0o644

const chunkSize = 512

// newFileChecksum is Hadoop's default, so that distcp finds the same checksum on both sides.
var newFileChecksum = transfer.Checksum{Algorithm: transfer.CRC32C, ChunkSize: chunkSize}

// CreateOptions describe the file that [Client.CreateWith] makes.
type CreateOptions struct {
	// Replication and BlockSize are the defaults if they are zero.
	Replication int
	BlockSize   int64
	// Perm is the file's mode. No umask is applied to it.
	Perm fs.FileMode
	// Unmasked, if set, is what Perm was before the caller applied a umask. It takes the place
	// of Perm in a directory that has a default ACL.
	Unmasked *fs.FileMode
	// Overwrite replaces a file that has the name. Parents makes the directories that are missing.
	Overwrite, Parents bool
	// LazyPersist gives the file the storage policy of that name.
	LazyPersist bool
}

// newFile describes a file that is to be made.
type newFile struct {
	name string
	CreateOptions
}

func plainFile(name string, perm fs.FileMode) newFile {
	return newFile{name, CreateOptions{Perm: perm}}
}

// request leaves zeros where the namenode's defaults apply.
func (c *Client) request(f newFile) (*hdfspb.CreateRequest, error) {
	replication, blockSize := cmp.Or(f.Replication, c.options.Replication), cmp.Or(f.BlockSize, c.options.BlockSize)
	switch {
	case replication < 0 || replication > math.MaxInt16:
		return nil, fmt.Errorf("%w: a replication of %d", fs.ErrInvalid, replication)
	case blockSize < 0 || blockSize%chunkSize != 0:
		return nil, fmt.Errorf("%w: the block size %d is not a positive multiple of %d", fs.ErrInvalid, blockSize, chunkSize)
	}
	// The second flag keeps Apache's namenode from expecting erasure-coded blocks.
	flags := hdfspb.CreateFlag_CREATE | hdfspb.CreateFlag_SHOULD_REPLICATE
	if f.Overwrite {
		flags |= hdfspb.CreateFlag_OVERWRITE
	}
	if f.LazyPersist {
		flags |= hdfspb.CreateFlag_LAZY_PERSIST
	}
	req := &hdfspb.CreateRequest{
		Src: source(f.name), Masked: permission(f.Perm), ClientName: &c.name, CreateFlag: new(uint32(flags)), CreateParent: &f.Parents,
		Replication: new(uint32(replication)), BlockSize: new(uint64(blockSize)),
	}
	if f.Unmasked != nil {
		req.Unmasked = permission(*f.Unmasked)
	}
	return req, nil
}

// Create is [Client.CreateFile] with the default replication and block size, and mode 0644.
func (c *Client) Create(name string) (*FileWriter, error) {
	return c.CreateFile(name, 0, 0, defaultPerm)
}

// CreateFile makes an empty file in a directory that exists, and opens it for writing. It
// fails with [fs.ErrExist] if the name is taken. A replication or block size of 0 means the
// default. No umask is applied to perm.
func (c *Client) CreateFile(name string, replication int, blockSize int64, perm fs.FileMode) (*FileWriter, error) {
	return c.CreateWith(name, CreateOptions{Replication: replication, BlockSize: blockSize, Perm: perm})
}

// CreateWith is [Client.CreateFile] with more to choose.
func (c *Client) CreateWith(name string, options CreateOptions) (*FileWriter, error) {
	w, err := c.create(newFile{name, options})
	return w, c.pathError("create", name, err)
}

func (c *Client) create(f newFile) (*FileWriter, error) {
	req, err := c.request(f)
	if err != nil {
		return nil, err
	}
	if req.GetReplication() == 0 || req.GetBlockSize() == 0 {
		defaults, err := c.ServerDefaults()
		if err != nil {
			return nil, err
		}
		*req.Replication = cmp.Or(req.GetReplication(), uint32(defaults.Replication))
		*req.BlockSize = cmp.Or(req.GetBlockSize(), uint64(defaults.BlockSize))
	}
	var resp hdfspb.CreateResponse
	if err := c.call("create", req, &resp); err != nil {
		return nil, err
	}
	return c.newWriter(f.name, resp.Fs, c.smallFiles.limit())
}

// Append opens a file for writing at its end.
func (c *Client) Append(name string) (*FileWriter, error) {
	var resp hdfspb.AppendResponse
	req := &hdfspb.AppendRequest{Src: source(name), ClientName: &c.name, Flag: new(uint32(hdfspb.CreateFlag_APPEND))}
	if err := c.call("append", req, &resp); err != nil {
		return nil, c.pathError("append", name, err)
	}
	w, err := c.newWriter(name, resp.Stat, holdNothing)
	if err != nil {
		return nil, c.pathError("append", name, err)
	}
	if resp.Block != nil {
		w.blocks.resumeIn(blockio.Unpack(resp.Block))
	}
	if err := checkPlain(resp.Stat); err != nil {
		_ = w.Close() // leaves the file as it was
		return nil, c.pathError("append", name, err)
	}
	return w, nil
}

// CreateEmptyFile makes an empty file of mode 0644. It fails with [fs.ErrExist] if the name is taken.
func (c *Client) CreateEmptyFile(name string) error {
	return c.writeAll(plainFile(name, defaultPerm), payload{whole: true})
}

// WriteFile makes a file of data, in place of any that is there. A small file that the
// namenode takes appears whole or not at all. Any other is seen as it grows, and a failure
// may leave part of it.
func (c *Client) WriteFile(name string, data []byte, perm fs.FileMode) error {
	return c.writeAll(newFile{name, CreateOptions{Perm: perm, Overwrite: true}}, payload{head: data, whole: true})
}

// CopyToRemote copies the local file src to dst, with mode 0644. It fails with [fs.ErrExist]
// if dst is taken, and is otherwise like [Client.WriteFile].
func (c *Client) CopyToRemote(src, dst string) error {
	local, err := os.Open(src)
	if err != nil {
		return err
	}
	defer func() { _ = local.Close() }() // It was only read.
	p, err := readAhead(local, c.smallFiles.limit())
	if err != nil {
		return err
	}
	return c.writeAll(plainFile(dst, defaultPerm), p)
}

// A payload is the content of a new file: head and then, unless that is the whole, rest.
type payload struct {
	head  []byte
	rest  io.Reader
	whole bool
}

// readAhead reads enough of r to tell whether it is longer than limit.
func readAhead(r io.Reader, limit int64) (payload, error) {
	var head bytes.Buffer
	n, err := head.ReadFrom(io.LimitReader(r, limit+1))
	return payload{head: head.Bytes(), rest: r, whole: n <= limit}, err
}

func (p payload) writeTo(w io.Writer) error {
	_, err := w.Write(p.head)
	if err == nil && !p.whole {
		_, err = io.Copy(w, p.rest)
	}
	return err
}

func (c *Client) isSmall(p payload) bool {
	return p.whole && int64(len(p.head)) <= c.smallFiles.limit()
}

// writeAll makes a file of p, in one call if it can.
func (c *Client) writeAll(f newFile, p payload) error {
	w, err := c.begin(f, p)
	if w == nil {
		return c.pathError("create", f.name, err)
	}
	defer w.abandon()
	return cmp.Or(p.writeTo(w), w.Close()) // If p cannot be read, the file is closed with less.
}

// begin returns a writer that is to be given all of p, or nil if nothing is left to do.
func (c *Client) begin(f newFile, p payload) (*FileWriter, error) {
	if !c.isSmall(p) {
		return c.create(f)
	}
	switch open, err := c.createWithData(f, p.head, false); {
	case errors.Is(err, errNoSmallFiles):
		return c.create(f)
	case open == nil:
		return nil, err
	default:
		return c.newWriter(f.name, open, holdNothing)
	}
}
