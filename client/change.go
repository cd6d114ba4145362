package client

import (
	"errors"
	"io/fs"
	"math"
	"path"
	"time"

	"herdfs/internal/hdfspb"
)

// Mkdir makes a directory in one that exists. No umask is applied to perm. HDFS cannot refuse
// to make a directory twice, so of two calls at the same moment both may succeed.
func (c *Client) Mkdir(dirname string, perm fs.FileMode) error {
	_, err := c.status(dirname)
	switch {
	case err == nil:
		err = fs.ErrExist
	case errors.Is(err, fs.ErrNotExist):
		err = c.mkdirs(dirname, perm, false)
	}
	return c.pathError("mkdir", dirname, err)
}

// MkdirAll makes a directory and any parents that it lacks. It does nothing if the directory
// is there.
func (c *Client) MkdirAll(dirname string, perm fs.FileMode) error {
	return c.pathError("mkdir", dirname, c.mkdirs(dirname, perm, true))
}

func (c *Client) mkdirs(name string, perm fs.FileMode, parents bool) error {
	return c.call("mkdirs", &hdfspb.MkdirsRequest{Src: source(name), Masked: permission(perm), CreateParent: &parents}, new(hdfspb.MkdirsResponse))
}

// Remove removes a file, a link or an empty directory.
func (c *Client) Remove(name string) error {
	return c.pathError("remove", name, c.remove(name, false))
}

// RemoveAll removes name and all that is below it, at one stroke. It does nothing if name is
// not there. Like [Client.Remove], it fails with [fs.ErrInvalid] for the root, and for a name
// whose last element is "." or "..".
func (c *Client) RemoveAll(name string) error {
	if err := c.remove(name, true); !errors.Is(err, fs.ErrNotExist) {
		return c.pathError("remove", name, err)
	}
	return nil
}

func (c *Client) remove(name string, recursive bool) error {
	// Cleaned, a final dot would name a directory that holds what the caller meant. For the
	// root, the namenode would answer as for a path that is not there.
	if last := path.Base(name); last == "." || last == ".." || path.Clean(name) == "/" {
		return fs.ErrInvalid
	}
	var resp hdfspb.DeleteResponse
	err := c.call("delete", &hdfspb.DeleteRequest{Src: source(name), Recursive: &recursive}, &resp)
	if err == nil && !resp.GetResult() {
		return fs.ErrNotExist
	}
	return err
}

// Rename gives oldpath the name newpath, at one stroke. It replaces a file, or an empty
// directory, that is there.
func (c *Client) Rename(oldpath, newpath string) error {
	return c.pathError("rename", oldpath, c.rename(oldpath, newpath, replaceTarget))
}

// RenameNoReplace is [Client.Rename], but fails with [fs.ErrExist] if newpath is there.
func (c *Client) RenameNoReplace(oldpath, newpath string) error {
	return c.pathError("rename", oldpath, c.rename(oldpath, newpath, keepTarget))
}

// RenameToTrash is [Client.RenameNoReplace] for a path that is to be deleted later. The namenode
// allows it only if it would allow [Client.RemoveAll].
func (c *Client) RenameToTrash(oldpath, newpath string) error {
	return c.pathError("rename", oldpath, c.rename(oldpath, newpath, toTrash))
}

type renameMode int

const (
	keepTarget renameMode = iota
	replaceTarget
	toTrash
)

func (c *Client) rename(from, to string, mode renameMode) error {
	req := &hdfspb.Rename2Request{Src: source(from), Dst: source(to), OverwriteDest: new(mode == replaceTarget), MoveToTrash: new(mode == toTrash)}
	return c.call("rename2", req, new(hdfspb.Rename2Response))
}

// Truncate cuts a file down to size. It returns false if the cut is within a block: the file
// may then stay open for a moment, in which it cannot be appended to or cut again.
func (c *Client) Truncate(name string, size int64) (bool, error) {
	var resp hdfspb.TruncateResponse
	err := c.call("truncate", &hdfspb.TruncateRequest{Src: source(name), NewLength: new(uint64(size)), ClientName: &c.name}, &resp)
	return resp.GetResult(), c.pathError("truncate", name, err)
}

// Chmod sets the permissions and the sticky bit, which may be [fs.ModeSticky] or 01000.
func (c *Client) Chmod(name string, perm fs.FileMode) error {
	req := &hdfspb.SetPermissionRequest{Src: source(name), Permission: permission(perm)}
	return c.pathError("chmod", name, c.call("setPermission", req, new(hdfspb.SetPermissionResponse)))
}

// Chown sets the owner and the group. Either is left alone if it is empty.
func (c *Client) Chown(name, user, group string) error {
	req := &hdfspb.SetOwnerRequest{Src: source(name)}
	if user != "" {
		req.Username = &user
	}
	if group != "" {
		req.Groupname = &group
	}
	return c.pathError("chown", name, c.call("setOwner", req, new(hdfspb.SetOwnerResponse)))
}

// Chtimes sets the times of access and of modification. Either is left alone if it is zero.
func (c *Client) Chtimes(name string, atime, mtime time.Time) error {
	millis := func(t time.Time) *uint64 {
		if t.IsZero() {
			return new(uint64(math.MaxUint64)) // Java's -1
		}
		return new(uint64(t.UnixMilli()))
	}
	req := &hdfspb.SetTimesRequest{Src: source(name), Atime: millis(atime), Mtime: millis(mtime)}
	return c.pathError("chtimes", name, c.call("setTimes", req, new(hdfspb.SetTimesResponse)))
}
