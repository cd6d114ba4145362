package churn

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"herdfs/hadooprpc"
	"herdfs/internal/config"
	"herdfs/internal/hdfspb"
)

const (
	// Files are whole chunks of zeros.
	chunkSize   = 512
	blockChunks = 4
)

// A client writes as Hadoop's does, but does not repair a pipeline.
type client struct {
	namenode *hadooprpc.Client
	name     string
	random   *rand.Rand
	files    []*file
}

func newClient(t *testing.T, addr string, seed uint64) *client {
	t.Helper()
	namenode, err := hadooprpc.Dial(t.Context(), addr, hadooprpc.ClientOptions{User: config.UserName(), Protocol: hdfspb.ClientProtocol})
	if err != nil {
		t.Fatal(err)
	}
	return &client{namenode: namenode, name: fmt.Sprintf("churn-%x", seed), random: rand.New(rand.NewPCG(seed, 0))}
}

func (c *client) close() {
	for _, f := range c.files {
		f.hangUp()
	}
	c.namenode.Close()
}

type file struct {
	client *client
	path   string
	id     *uint64
	chunks int
	open   bool
	// awaited is the change that will be done once the file has closed, if any.
	awaited Kind
	// last is the last block of an open file, and pipeline is nil unless that has room.
	last     *hdfspb.ExtendedBlock
	pipeline *pipeline
	// holders is how many datanodes the last new block was given.
	holders int
}

// create returns a file even with an error.
func (c *client) create(ctx context.Context, replication uint32) (*file, error) {
	f := &file{client: c, path: fmt.Sprintf("/%s/%x", c.name, c.random.Uint64()), open: true}
	c.files = append(c.files, f)
	var resp hdfspb.CreateResponse
	err := c.namenode.Call(ctx, "create", &hdfspb.CreateRequest{
		Src: &f.path, Masked: &hdfspb.FsPermission{Perm: new(uint32(0o644))}, ClientName: &c.name, CreateFlag: new(uint32(hdfspb.CreateFlag_CREATE)),
		CreateParent: new(true), Replication: &replication, BlockSize: new(uint64(blockChunks * chunkSize)),
	}, &resp)
	f.id = new(resp.GetFs().GetFileId())
	return f, err
}

// delete leaves an open file's writer to find out for itself.
func (c *client) delete(ctx context.Context, f *file) error {
	defer f.hangUp()
	c.files = slices.DeleteFunc(c.files, func(other *file) bool { return other == f })
	return c.namenode.Call(ctx, "delete", &hdfspb.DeleteRequest{Src: &f.path, Recursive: new(false)}, new(hdfspb.DeleteResponse))
}

// write opens the file if need be, and leaves it open.
func (f *file) write(ctx context.Context, chunks int) error {
	if !f.open {
		if err := f.reopen(ctx); err != nil {
			return err
		}
	}
	for range chunks {
		if f.pipeline == nil {
			if err := f.addBlock(ctx); err != nil {
				return err
			}
		}
		if err := f.pipeline.send(f.last, chunkSize); err != nil {
			return err
		}
		if f.chunks++; f.chunks%blockChunks == 0 {
			if err := f.endBlock(); err != nil {
				return err
			}
		}
	}
	return nil
}

func (f *file) addBlock(ctx context.Context) (err error) {
	var resp hdfspb.AddBlockResponse
	req := &hdfspb.AddBlockRequest{Src: &f.path, FileId: f.id, ClientName: &f.client.name, Previous: f.last}
	if err := f.client.namenode.Call(ctx, "addBlock", req, &resp); err != nil {
		return err
	}
	f.last, f.holders = resp.GetBlock().GetB(), len(resp.GetBlock().GetLocs())
	f.pipeline, err = openPipeline(ctx, f.client.name, resp.GetBlock(), hdfspb.OpWriteBlock_PIPELINE_SETUP_CREATE, 0)
	return err
}

func (f *file) reopen(ctx context.Context) (err error) {
	c := f.client
	var resp hdfspb.AppendResponse
	if err := c.namenode.Call(ctx, "append", &hdfspb.AppendRequest{Src: &f.path, ClientName: &c.name}, &resp); err != nil {
		return err
	}
	located := resp.GetBlock()
	if f.open, f.last, f.chunks = true, nil, int(resp.GetStat().GetLength()/chunkSize); located == nil {
		return nil
	}
	old := located.GetB()
	var issued hdfspb.UpdateBlockForPipelineResponse
	if err := c.namenode.Call(ctx, "updateBlockForPipeline", &hdfspb.UpdateBlockForPipelineRequest{Block: old, ClientName: &c.name}, &issued); err != nil {
		return err
	}
	stamp := issued.GetBlock().GetB().GetGenerationStamp()
	if f.pipeline, err = openPipeline(ctx, c.name, located, hdfspb.OpWriteBlock_PIPELINE_SETUP_APPEND, stamp); err != nil {
		return err
	}
	f.last = &hdfspb.ExtendedBlock{PoolId: old.PoolId, BlockId: old.BlockId, GenerationStamp: &stamp, NumBytes: old.NumBytes}
	req := &hdfspb.UpdatePipelineRequest{ClientName: &c.name, OldBlock: old, NewBlock: f.last, StorageIds: located.GetStorageIds()}
	for _, node := range located.GetLocs() {
		req.NewNodes = append(req.NewNodes, node.GetId())
	}
	return c.namenode.Call(ctx, "updatePipeline", req, new(hdfspb.UpdatePipelineResponse))
}

func (f *file) endBlock() error {
	if f.pipeline == nil {
		return nil
	}
	defer f.hangUp()
	return f.pipeline.send(f.last, 0)
}

func (f *file) hangUp() {
	if f.pipeline != nil {
		_ = f.pipeline.conn.Close()
		f.pipeline = nil
	}
}

func (f *file) close(ctx context.Context) error {
	if !f.open {
		return nil
	}
	if err := f.endBlock(); err != nil {
		return err
	}
	var resp hdfspb.CompleteResponse
	err := f.client.namenode.Call(ctx, "complete", &hdfspb.CompleteRequest{Src: &f.path, FileId: f.id, ClientName: &f.client.name, Last: f.last}, &resp)
	if f.open = !resp.GetResult(); f.open && err == nil {
		return errors.New("its last block was never reported")
	}
	return err
}

func (f *file) truncate(ctx context.Context, chunks int) error {
	f.chunks, f.awaited = chunks, Truncate
	req := &hdfspb.TruncateRequest{Src: &f.path, ClientName: &f.client.name, NewLength: new(uint64(chunks * chunkSize))}
	return f.client.namenode.Call(ctx, "truncate", req, new(hdfspb.TruncateResponse))
}

// recover takes the lease while the writer is still connected.
func (f *file) recover(ctx context.Context) error {
	f.awaited = Recover
	req := &hdfspb.RecoverLeaseRequest{Src: &f.path, ClientName: new(f.client.name + "-heir")}
	return f.client.namenode.Call(ctx, "recoverLease", req, new(hdfspb.RecoverLeaseResponse))
}

// poll returns the kind of change that the file was awaiting, if its recovery has ended.
func (f *file) poll(ctx context.Context) (done Kind, _ error) {
	var resp hdfspb.IsFileClosedResponse
	if err := f.client.namenode.Call(ctx, "isFileClosed", &hdfspb.IsFileClosedRequest{Src: &f.path}, &resp); err != nil {
		return Failure, err
	}
	if resp.GetResult() {
		f.hangUp()
		done, f.awaited, f.open = f.awaited, "", false
	}
	return done, nil
}
