package fsshell

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"strings"
	"time"

	"github.com/colinmarc/hdfs/v2"

	"herdfs/hadooprpc"
	"herdfs/internal/config"
	"herdfs/internal/failover"
	"herdfs/internal/hdfspb"
)

// A cluster is a connection to one HDFS namespace.
//
// Most calls go through the client library and a relay. Those that it cannot make
// safely go straight to the namenodes: its Rename always overwrites, and its Chown
// cannot leave the owner or the group alone.
type cluster struct {
	ctx       context.Context // ends the library's calls, and those that stand in for them
	client    *hdfs.Client
	relay     *relay
	namenodes *failover.Client
	url       string
	umask     fs.FileMode
	replicas  int   // 0 for the server's default
	blockSize int64 // 0 for the server's default
}

// connect returns the cluster that the authority of an hdfs:// URL names.
func (sh *shell) connect(ctx context.Context, authority string) (*cluster, error) {
	r := sh.conf.Reader()
	addrs, err := r.ClientNamenodes(authority)
	if err != nil {
		return nil, err
	}
	key := strings.Join(addrs, ",")
	if c, ok := sh.clusters[key]; ok {
		return c, nil
	}
	r.RefuseSecurity()
	authority = cmp.Or(authority, r.DefaultAuthority())
	c := &cluster{
		ctx:       ctx,
		namenodes: failover.New(addrs, failover.ReadPolicy(r, authority), hadooprpc.ClientOptions{User: sh.env.User, Protocol: hdfspb.ClientProtocol}),
		url:       "hdfs://" + authority,
		umask:     readUmask(r),
		replicas:  r.Int("dfs.replication", 0, 1, math.MaxInt16),
		blockSize: r.Size("dfs.blocksize", 0, checksumChunk, math.MaxInt64),
	}
	if c.blockSize%checksumChunk != 0 {
		r.Fail("dfs.blocksize", fmt.Errorf("want a multiple of %d", checksumChunk))
	}
	options := hdfs.ClientOptions{
		Addresses:           []string{authority},
		User:                sh.env.User,
		UseDatanodeHostname: r.Bool("dfs.client.use.datanode.hostname", false),
		DatanodeDialFunc:    dialer(ctx),
	}
	if err := r.Err(); err != nil {
		return nil, err
	}
	if err := c.namenodes.Connect(ctx); err != nil {
		return nil, fmt.Errorf("cannot reach %s: %w", c.url, err)
	}
	c.relay = startRelay(ctx, c.namenodes)
	options.NamenodeDialFunc = c.relay.dial
	if c.client, err = hdfs.NewClient(options); err != nil {
		c.relay.close()
		c.namenodes.Close()
		return nil, err
	}
	sh.clusters[key] = c
	return c, nil
}

// checksumChunk is how many bytes the client library covers with one checksum.
const checksumChunk = 512

// readUmask reads Hadoop's umask: in octal, the bits to clear; in the symbolic
// form, the bits to allow.
func readUmask(r *config.Reader) fs.FileMode {
	const key = "fs.permissions.umask-mode"
	text := r.String(key, "022")
	if bits, ok := parseOctalMode(text); ok {
		return bits
	}
	change, err := parseMode(text)
	if err != nil {
		r.Fail(key, err)
		return 0
	}
	return fs.ModePerm &^ change(fs.ModePerm, true)
}

// close drops the connections. Every change has been acknowledged by now, so
// an error here says nothing about the command.
func (c *cluster) close() {
	c.relay.close() // first, as the library would wait for a lease renewal
	_ = c.client.Close()
	c.namenodes.Close()
}

// A renameMode is one of the ways to rename.
type renameMode int

const (
	keepTarget renameMode = iota
	replaceTarget
	toTrash // keeps the target, and needs the permissions of a delete
)

func (c *cluster) rename(ctx context.Context, from, to string, mode renameMode) error {
	req := &hdfspb.Rename2Request{Src: &from, Dst: &to, OverwriteDest: new(mode == replaceTarget), MoveToTrash: new(mode == toTrash)}
	err := c.namenodes.Call(ctx, "rename2", req, new(hdfspb.Rename2Response))
	if failover.IsRemote(err, "org.apache.hadoop.fs.FileAlreadyExistsException") {
		return fs.ErrExist
	}
	return err
}

// setOwner changes whichever of owner and group is not empty.
func (c *cluster) setOwner(ctx context.Context, path, owner, group string) error {
	req := &hdfspb.SetOwnerRequest{Src: &path}
	if owner != "" {
		req.Username = &owner
	}
	if group != "" {
		req.Groupname = &group
	}
	return c.namenodes.Call(ctx, "setOwner", req, new(hdfspb.SetOwnerResponse))
}

// status returns what the namenode said about an entry of a cluster.
func status(info fs.FileInfo) *hdfs.FileStatus {
	s, _ := info.Sys().(*hdfs.FileStatus)
	return s
}

func (c *cluster) lstat(path string) (fs.FileInfo, error) {
	info, err := c.client.Stat(path)
	if _, unresolved := leadsTo(err); unresolved {
		if link, linkErr := c.statLink(c.ctx, path); link != nil || linkErr != nil {
			return link, linkErr
		}
	}
	return info, err
}

// unlink deletes a file or a link.
func (c *cluster) unlink(ctx context.Context, path string) error {
	resp := new(hdfspb.DeleteResponse)
	err := c.namenodes.Call(ctx, "delete", &hdfspb.DeleteRequest{Src: &path, Recursive: new(false)}, resp)
	if err == nil && !resp.GetResult() {
		return fs.ErrNotExist
	}
	return err
}

// list refuses a listing with a name that is not one path component. Joined to
// a directory, such a name would lead a copy or a delete out of that directory.
func (c *cluster) list(path string) ([]fs.FileInfo, error) {
	infos, err := c.client.ReadDir(path)
	if err != nil {
		return nil, err
	}
	for _, info := range infos {
		if name := string(status(info).GetPath()); name == "" || name == "." || name == ".." || strings.Contains(name, "/") {
			return nil, fmt.Errorf("the namenode listed the invalid name %q", name)
		}
	}
	return infos, nil
}

func (c *cluster) mkdir(path string) error {
	return c.client.Mkdir(path, fs.ModePerm&^c.umask)
}

func (c *cluster) open(_ context.Context, path string) (io.ReadCloser, error) {
	return c.client.Open(path)
}

func (c *cluster) write(ctx context.Context, path string, content io.Reader, overwrite bool) error {
	defaults, err := c.client.ServerDefaults()
	if err != nil {
		return err
	}
	temporary := sibling(path, temporaryName())
	w, err := c.client.CreateFile(temporary, cmp.Or(c.replicas, defaults.Replication), cmp.Or(c.blockSize, defaults.BlockSize), 0o666&^c.umask)
	if err == nil {
		if _, err = io.Copy(w, content); err == nil {
			err = closeWhenReplicated(ctx, w)
		} else {
			// Closing only hangs up on the datanodes. With the file still there, it
			// would also wait for them to report a block that they may never have had.
			c.discard(ctx, temporary)
			_ = w.Close()
			return err
		}
	}
	if err == nil {
		mode := keepTarget
		if overwrite {
			mode = replaceTarget
		}
		err = c.rename(ctx, temporary, path, mode)
	}
	if err != nil {
		c.discard(ctx, temporary)
	}
	return err
}

// discard removes a temporary file, if it can, even after an interruption has
// ended the client library's calls.
func (c *cluster) discard(ctx context.Context, path string) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 10*time.Second)
	defer cancel()
	_ = c.unlink(ctx, path)
}

// closeWhenReplicated closes a file. The namenode puts that off until a
// datanode has reported the last block, which usually takes a moment.
func closeWhenReplicated(ctx context.Context, w io.Closer) error {
	deadline := time.Now().Add(failover.StallTimeout)
	for pause := time.Millisecond; ; pause = min(2*pause, time.Second) {
		err := w.Close()
		if !errors.Is(err, hdfs.ErrReplicating) || time.Now().After(deadline) {
			return err
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(pause):
		}
	}
}
