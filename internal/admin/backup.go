package admin

import (
	"context"
	"io"
	"math/rand/v2"
	"time"

	"google.golang.org/protobuf/proto"

	"herdfs/internal/failover"
	"herdfs/internal/hdfspb"
)

// endTimeout bounds the wait for a namenode to let go of a backup, which it does unasked in time.
const endTimeout = 5 * time.Second

// Backup writes the copy that one namenode makes of its store.
func (c *Client) Backup(ctx context.Context, out io.Writer) error {
	policy := c.policy
	policy.Routing = failover.Sticky
	namenode := failover.New(c.addrs, policy, c.credentials.Namenode(hdfspb.OperatorProtocol))
	defer namenode.Close()
	call := func(ctx context.Context, method string, req, resp proto.Message) error {
		return forOperators(c.url, namenode.Call(ctx, method, req, resp))
	}

	id := rand.Uint64()
	if err := call(ctx, "beginBackup", &hdfspb.BeginBackupRequest{Id: &id}, new(hdfspb.BeginBackupResponse)); err != nil {
		return err
	}
	defer func() {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), endTimeout)
		defer cancel()
		_ = call(ctx, "endBackup", &hdfspb.EndBackupRequest{Id: &id}, new(hdfspb.EndBackupResponse))
	}()
	for offset := int64(0); ; {
		resp := new(hdfspb.ReadBackupResponse)
		if err := call(ctx, "readBackup", &hdfspb.ReadBackupRequest{Id: &id, Offset: new(offset)}, resp); err != nil {
			return err
		}
		if _, err := out.Write(resp.GetData()); err != nil || resp.GetEnd() {
			return err
		}
		offset += int64(len(resp.GetData()))
	}
}
