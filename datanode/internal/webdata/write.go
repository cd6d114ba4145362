package webdata

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"net/url"
	"time"

	"herdfs/client"
	"herdfs/internal/webhdfs"
)

const (
	defaultMode = 0o644
	// closeTime is how long an upload whose caller has gone may take to close its file.
	closeTime = 5 * time.Second
)

func (x exchange) create() error {
	flags := x.CreateFlags
	options := client.CreateOptions{
		Replication: int(max(x.Replication, 0)), BlockSize: max(x.BlockSize, 0), Perm: defaultMode,
		Overwrite: x.Overwrite || flags.Has("OVERWRITE"), Parents: x.CreateParent, LazyPersist: flags.Has("LAZY_PERSIST"),
	}
	if x.Permission != webhdfs.Absent {
		options.Perm = fs.FileMode(x.Permission)
	}
	if x.Unmasked != webhdfs.Absent {
		options.Unmasked = new(fs.FileMode(x.Unmasked))
	}
	err := x.upload(func(c *client.Client) (*client.FileWriter, error) {
		if len(flags) > 0 && !flags.Has("CREATE") {
			if _, err := c.Stat(x.Path); errors.Is(err, fs.ErrNotExist) {
				return nil, webhdfs.Errorf(webhdfs.NotFound, "Can't overwrite non-existent %s", x.Path)
			} else if err != nil {
				return nil, err
			}
		}
		return c.CreateWith(x.Path, options)
	})
	if err == nil {
		x.w.Header().Set("Location", (&url.URL{Scheme: "hdfs", Host: x.Namenode, Path: x.Path}).String())
		x.w.Header().Set("Access-Control-Allow-Origin", "*")
		x.w.WriteHeader(http.StatusCreated)
	}
	return err
}

func (x exchange) append() error {
	return x.upload(func(c *client.Client) (*client.FileWriter, error) { return c.Append(x.Path) })
}

// upload writes the request's body to the file that open returns, and succeeds only once all of
// it is there and the file is closed.
//
// If the body is cut short the file is closed all the same, as by Apache's datanode, since
// nobody could append to it for as long as its lease lasted.
func (x exchange) upload(open func(*client.Client) (*client.FileWriter, error)) error {
	ctx, cancel := context.WithCancel(context.WithoutCancel(x.r.Context()))
	defer cancel()
	defer context.AfterFunc(x.r.Context(), func() { time.AfterFunc(closeTime, cancel) })()

	c, err := x.connect(ctx)
	if err != nil {
		return err
	}
	defer func() { _ = c.Close() }() // It never fails.
	w, err := open(c)
	if err != nil {
		return err
	}
	if x.CreateFlags.Has("SYNC_BLOCK") {
		err = w.Sync() // Every block after this is put on disk as it ends.
	}
	if err == nil {
		_, err = io.Copy(w, x.r.Body)
	}
	if errors.Is(err, io.ErrUnexpectedEOF) && !errors.As(err, new(*fs.PathError)) {
		err = fmt.Errorf("the upload of %s was cut short: %w", x.Path, err)
	}
	return cmp.Or(err, w.Close())
}
