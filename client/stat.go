package client

import (
	"errors"
	"fmt"
	"io/fs"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"herdfs/internal/hdfspb"
)

// Stat describes a file or a directory.
func (c *Client) Stat(name string) (fs.FileInfo, error) {
	status, err := c.status(name)
	if err != nil {
		return nil, c.pathError("stat", name, err)
	}
	return newFileInfo(name, status), nil
}

// Lstat is [Client.Stat], but also describes a symbolic link at the end of the path.
func (c *Client) Lstat(name string) (fs.FileInfo, error) {
	var resp hdfspb.GetFileLinkInfoResponse
	err := c.call("getFileLinkInfo", &hdfspb.GetFileLinkInfoRequest{Src: source(name)}, &resp)
	if err == nil && resp.Fs == nil {
		err = fs.ErrNotExist
	}
	if err != nil {
		return nil, c.pathError("lstat", name, err)
	}
	return newFileInfo(name, resp.Fs), nil
}

func newFileInfo(name string, status *hdfspb.HdfsFileStatus) *FileInfo {
	return &FileInfo{path.Base(path.Clean(name)), status}
}

func (c *Client) status(name string) (*hdfspb.HdfsFileStatus, error) {
	var resp hdfspb.GetFileInfoResponse
	err := c.call("getFileInfo", &hdfspb.GetFileInfoRequest{Src: source(name)}, &resp)
	if err == nil && resp.Fs == nil {
		err = fs.ErrNotExist
	}
	return resp.Fs, err
}

// ReadDir describes a directory's entries, in the namenode's order: by name, except that
// bytes outside ASCII come first.
func (c *Client) ReadDir(dirname string) ([]fs.FileInfo, error) {
	infos, err := (&listing{dir: dirname}).read(c, 0)
	if err != nil {
		return nil, c.pathError("readdir", dirname, err)
	}
	return infos, nil
}

// A listing is a place in a directory, whose entries come a page at a time.
type listing struct {
	dir   string
	ready []fs.FileInfo // fetched, and not yet read
	after string        // the last name fetched
	ended bool
}

// read returns up to n entries or, if n is not positive, all that are left.
func (l *listing) read(c *Client, n int) (infos []fs.FileInfo, err error) {
	for !l.ended && err == nil && (n <= 0 || len(l.ready) < n) {
		err = l.fetch(c)
	}
	if n <= 0 || n > len(l.ready) {
		n = len(l.ready)
	}
	infos, l.ready = l.ready[:n:n], l.ready[n:]
	return infos, err
}

func (l *listing) fetch(c *Client) error {
	var resp hdfspb.GetListingResponse
	req := &hdfspb.GetListingRequest{Src: source(l.dir), StartAfter: []byte(l.after), NeedLocation: new(false)}
	if err := c.call("getListing", req, &resp); err != nil {
		return err
	}
	if resp.DirList == nil {
		return fs.ErrNotExist
	}
	page := resp.DirList.PartialListing
	for _, status := range page {
		if err := l.checkName(c, string(status.Path)); err != nil {
			return err
		}
		l.after = string(status.Path)
		l.ready = append(l.ready, &FileInfo{l.after, status})
	}
	l.ended = len(page) == 0 || resp.DirList.GetRemainingEntries() == 0
	return nil
}

// checkName refuses a name that is not one element of a path. Joined to a directory, it would
// lead a copy or a delete out of that directory.
func (l *listing) checkName(c *Client, name string) error {
	if name == "" { // how a file lists itself
		if status, err := c.status(l.dir); err == nil && status.GetFileType() != hdfspb.HdfsFileStatus_IS_DIR {
			return syscall.ENOTDIR
		}
	}
	if name == "" || name == "." || name == ".." || strings.Contains(name, "/") {
		return fmt.Errorf("the namenode listed the invalid name %q", name)
	}
	return nil
}

// sortedDir is [Client.ReadDir] in Go's order of names.
func (c *Client) sortedDir(dir string) ([]fs.FileInfo, error) {
	infos, err := c.ReadDir(dir)
	slices.SortFunc(infos, func(a, b fs.FileInfo) int { return strings.Compare(a.Name(), b.Name()) })
	return infos, err
}

// Walk calls walkFn for root and all that is below it, in lexical order, by the rules of
// [filepath.WalkFunc]. A directory is listed only after walkFn has seen it; if that fails,
// walkFn is called for it again, with the error.
func (c *Client) Walk(root string, walkFn filepath.WalkFunc) error {
	info, err := c.Lstat(root)
	if err != nil {
		err = walkFn(root, nil, err)
	} else {
		err = c.walk(root, info, walkFn)
	}
	if errors.Is(err, fs.SkipDir) || errors.Is(err, fs.SkipAll) {
		return nil
	}
	return err
}

func (c *Client) walk(name string, info fs.FileInfo, walkFn filepath.WalkFunc) error {
	if err := walkFn(name, info, nil); err != nil || !info.IsDir() {
		return err
	}
	children, err := c.sortedDir(name)
	if err != nil {
		return walkFn(name, info, err)
	}
	for _, child := range children {
		// From a file, SkipDir means the directory that holds it, so it is passed up.
		err := c.walk(path.Join(name, child.Name()), child, walkFn)
		if skipped := child.IsDir() && errors.Is(err, fs.SkipDir); err != nil && !skipped {
			return err
		}
	}
	return nil
}
