package client

import (
	"context"
	"crypto/rand"
	"errors"
	"io"
	"io/fs"
	"path"
	"time"
)

// cleanUpTime bounds the removal of a temporary file, which goes on after an interruption.
const cleanUpTime = 10 * time.Second

// PutOptions adjust [Client.Put].
type PutOptions struct {
	// Overwrite lets it replace a file or a link. Otherwise a name that is taken, even while
	// the content is being copied, is [fs.ErrExist].
	Overwrite bool
}

// Put makes a file of content, which appears whole or not at all. Size is what content is
// expected to hold, or -1; it only chooses the method, and need not be right. No umask is
// applied to perm.
//
// A new small file takes one call. Any other is written under a hidden name that ends in
// "._COPYING_", and then renamed. A failure removes that file, unless no namenode can be
// reached. An error from content is returned as it is.
func (c *Client) Put(name string, content io.Reader, size int64, perm fs.FileMode, options PutOptions) error {
	p := payload{rest: content}
	if limit := c.smallFiles.limit(); 0 <= size && size <= limit {
		var err error
		if p, err = readAhead(content, limit); err != nil {
			return err
		}
	}
	if c.isSmall(p) {
		// This never overwrites, since that would need other permissions than a rename does.
		_, err := c.createWithData(plainFile(name, perm), p.head, true)
		_, refused := errors.AsType[*remoteError](err)
		declined := errors.Is(err, errNoSmallFiles) || isException(err, unsupportedException)
		if renameMaySucceed := declined || refused && options.Overwrite; !renameMaySucceed {
			return c.pathError("create", name, err)
		}
	}

	temporary := path.Join(path.Dir(path.Clean(name)), "."+rand.Text()+"._COPYING_")
	err := c.putByWayOf(plainFile(temporary, perm), name, p, options)
	if err != nil {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(c.ctx), cleanUpTime)
		defer cancel()
		_ = c.WithContext(ctx).remove(temporary, false) // The first error is the one to tell of.
	}
	return err
}

// putByWayOf writes p as the file temporary, and renames that. Its errors speak only of name.
func (c *Client) putByWayOf(temporary newFile, name string, p payload, options PutOptions) error {
	w, err := c.begin(temporary, p)
	if err != nil {
		return c.pathError("create", name, err)
	}
	if w != nil {
		defer w.abandon()
		w.name = name
		if err := p.writeTo(w); err != nil {
			return err
		}
		if err := w.Close(); err != nil {
			return err
		}
	}
	mode := keepTarget
	if options.Overwrite {
		mode = replaceTarget
	}
	return c.pathError("create", name, c.rename(temporary.name, name, mode))
}
