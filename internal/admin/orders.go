package admin

import (
	"cmp"
	"context"
	"fmt"

	"herdfs/internal/config"
	"herdfs/internal/hdfspb"
	"herdfs/internal/logging"
	"herdfs/internal/text"
)

// A Bandwidth is how fast each datanode may move blocks for a balancer.
type Bandwidth struct {
	BytesPerSecond int64 `json:"bytesPerSecond"`
}

// SetBalancerBandwidth takes a size such as 100m.
func (c *Client) SetBalancerBandwidth(ctx context.Context, size string) (Bandwidth, error) {
	n, err := config.ParseSize(size)
	if err != nil || n < 1 {
		return Bandwidth{}, fmt.Errorf("bandwidth %q: want a number of bytes a second from 1 up, such as 100m", size)
	}
	req := &hdfspb.SetBalancerBandwidthRequest{Bandwidth: &n}
	return Bandwidth{n}, c.callIn(ctx, hdfspb.ClientProtocol, "setBalancerBandwidth", req, new(hdfspb.SetBalancerBandwidthResponse))
}

func (b Bandwidth) String() string {
	return fmt.Sprintf("From its next heartbeat until it restarts, each datanode may balance at %s a second.\n", text.Size(b.BytesPerSecond))
}

// A MetaSave is a file in a namenode's log directory.
type MetaSave struct {
	Namenode string `json:"namenode"`
	File     string `json:"file"`
}

// MetaSave has a namenode, by default the first of the configuration, write its list of the
// blocks that are in trouble. That reads every inode, so it has no time limit.
func (c *Client) MetaSave(ctx context.Context, file, namenode string) (MetaSave, error) {
	saved := MetaSave{cmp.Or(namenode, c.addrs[0]), file}
	err := c.dialAndCall(ctx, saved.Namenode, hdfspb.ClientProtocol, "metaSave", &hdfspb.MetaSaveRequest{Filename: &file}, new(hdfspb.MetaSaveResponse))
	return saved, forOperators("the namenode "+saved.Namenode, err)
}

func (m MetaSave) String() string {
	return logging.Escape(fmt.Sprintf("The namenode %s has written %s in its log directory.", m.Namenode, m.File)) + "\n"
}

// A Checkpoint has nothing to tell but that it is done.
type Checkpoint struct {
	Durable bool `json:"durable"`
}

// Checkpoint waits until the store's disk has every change that has been acknowledged.
func (c *Client) Checkpoint(ctx context.Context) (Checkpoint, error) {
	err := c.callIn(ctx, hdfspb.ClientProtocol, "rollEdits", new(hdfspb.RollEditsRequest), new(hdfspb.RollEditsResponse))
	return Checkpoint{err == nil}, err
}

func (Checkpoint) String() string { return "Every change so far is on the store's disk.\n" }
