package admin

import (
	"context"
	"io"
	"os"
	"path"

	"google.golang.org/protobuf/proto"

	"herdfs/internal/config"
	"herdfs/internal/fsck"
	"herdfs/internal/handshake"
	"herdfs/internal/hdfspb"
	"herdfs/internal/host"
)

// Fsck writes a report to out as the check goes. conf says how to reach datanodes, which only a
// move does. A relative path is in the user's home.
func (c *Client) Fsck(ctx context.Context, conf *config.Config, opts fsck.Options, out io.Writer) (fsck.Status, error) {
	from, err := os.Hostname()
	if err != nil {
		return fsck.Failed, err
	}
	r, machine := conf.Reader(), host.Host{}.OrReal()
	checker := &fsck.Checker{
		Call: func(ctx context.Context, method string, req, resp proto.Message) error {
			return c.callIn(ctx, hdfspb.ClientProtocol, method, req, resp)
		},
		User: c.credentials.User(), From: from, Now: machine.Now,
		Dial: machine.Dial, Handshake: handshake.Read(r, c.credentials.Settings()), UseHostnames: r.Bool("dfs.client.use.datanode.hostname", false),
	}
	if err := r.Err(); err != nil {
		return fsck.Failed, err
	}
	if !path.IsAbs(opts.Path) {
		opts.Path = "/user/" + checker.User + "/" + opts.Path
	}
	opts.Path = path.Clean(opts.Path)
	return checker.Run(ctx, opts, out)
}
