package client

import (
	"cmp"
	"errors"
	"os"
	"syscall"

	"herdfs/internal/hdfspb"
	"herdfs/internal/sized"
)

// Open opens a file or a directory for reading. The reader has the file's length at this
// moment, with what a writer has flushed, and goes on reading if the file is renamed. If a
// truncate or a recovery was under way, it may meet the end of the file sooner.
func (c *Client) Open(name string) (*FileReader, error) {
	f, err := c.open(name)
	return f, c.pathError("open", name, err)
}

func (c *Client) open(name string) (*FileReader, error) {
	resp, err := c.openWithData(name)
	if errors.Is(err, errNoSmallFiles) {
		resp = new(hdfspb.OpenWithDataResponse)
		resp.Status, err = c.status(name)
	}
	if err != nil {
		return nil, err
	}
	status := resp.Status
	f := &FileReader{client: c, name: name, info: newFileInfo(name, status)}
	switch {
	case f.info.IsDir():
		f.listing.dir = name
	case resp.Data != nil:
		f.data = resp.Data.Bytes
	default:
		if err := checkPlain(status); err != nil {
			return nil, err
		}
		if f.layout, err = c.newLayout(name, status); err != nil {
			return nil, err
		}
		status.Length, status.Locations = new(uint64(f.layout.size())), nil
	}
	return f, nil
}

// ReadFile returns all of a file.
func (c *Client) ReadFile(filename string) ([]byte, error) {
	f, err := c.Open(filename)
	switch {
	case err != nil:
		return nil, err
	case f.info.IsDir():
		return nil, c.pathError("read", filename, syscall.EISDIR)
	case f.layout == nil:
		return f.data, nil
	}
	defer f.close()
	data, err := sized.Append([]byte{}, f, int(f.info.Size()))
	size := f.layout.size() // A truncate that was under way may have lowered it.
	if int64(len(data)) < size {
		return nil, err
	}
	return data[:size], nil
}

// CopyToLocal copies the file src to the local file dst, which it overwrites.
func (c *Client) CopyToLocal(src, dst string) error {
	f, err := c.Open(src)
	if err != nil {
		return err
	}
	defer f.close()
	if f.info.IsDir() {
		return c.pathError("read", src, syscall.EISDIR)
	}
	local, err := os.Create(dst)
	if err != nil {
		return err
	}
	_, err = f.WriteTo(local)
	return cmp.Or(err, local.Close())
}
