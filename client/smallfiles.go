package client

import (
	"errors"
	"hash/crc32"
	"sync/atomic"
	"time"

	"google.golang.org/protobuf/proto"

	"herdfs/hadooprpc"
	"herdfs/internal/hdfspb"
)

const (
	// assumedLimit is the largest small file until a namenode says otherwise.
	assumedLimit = 64 << 10
	// maxLimit is the most that a namenode can be set to, and so the most that a writer holds back.
	maxLimit = 1 << 20
	// lowLimitLife is how long a limit below the assumed one is believed. A client that obeyed
	// it for good would never again make the call that tells of a higher one.
	lowLimitLife = time.Minute
)

// errNoSmallFiles says that a call did nothing, because the namenode does not have it.
var errNoSmallFiles = errors.New("the namenode takes no file data")

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// smallFiles is what a client has learnt of the calls that carry a file's bytes.
type smallFiles struct {
	absent atomic.Bool
	told   atomic.Pointer[toldLimit] // nil until a namenode has given its limit
}

type toldLimit struct {
	size int64
	at   time.Time
}

// limit returns the size of the largest file that is worth offering, or -1 if none is.
func (s *smallFiles) limit() int64 {
	told := s.told.Load()
	switch {
	case s.absent.Load():
		return -1
	case told == nil || told.size < assumedLimit && time.Since(told.at) > lowLimitLife:
		return assumedLimit
	case told.size == 0:
		return -1
	}
	return told.size
}

func (s *smallFiles) learn(limit uint32) {
	s.told.Store(&toldLimit{min(int64(limit), maxLimit), time.Now()})
}

// callWithData makes one of the calls that Apache's namenode lacks.
func (c *Client) callWithData(method string, req, resp proto.Message) error {
	if c.smallFiles.absent.Load() {
		return errNoSmallFiles
	}
	err := c.call(method, req, resp)
	if isException(err, hadooprpc.NoSuchMethodException) {
		c.smallFiles.absent.Store(true)
		return errNoSmallFiles
	}
	return err
}

func fileData(data []byte) *hdfspb.FileData {
	return &hdfspb.FileData{Bytes: data, Crc32C: new(crc32.Checksum(data, castagnoli))}
}

// createWithData makes a file of data. If the namenode declines that, the file is empty and
// open, and its status is returned; or, given wholeOrNothing, the call is refused.
func (c *Client) createWithData(f newFile, data []byte, wholeOrNothing bool) (open *hdfspb.HdfsFileStatus, _ error) {
	create, err := c.request(f)
	if err != nil {
		return nil, err
	}
	var resp hdfspb.CreateWithDataResponse
	req := &hdfspb.CreateWithDataRequest{Create: create, Data: fileData(data), Checksum: newFileChecksum.Proto(), WholeOrNothing: &wholeOrNothing}
	if err := c.callWithData("createWithData", req, &resp); err != nil {
		return nil, err
	}
	c.smallFiles.learn(resp.GetLimit())
	return resp.Open, nil
}

// completeWithData closes an empty file with data in it. If it answers false, nothing has changed.
func (f *openFile) completeWithData(data []byte) (closed bool, _ error) {
	var resp hdfspb.CompleteWithDataResponse
	err := f.client.callWithData("completeWithData", &hdfspb.CompleteWithDataRequest{
		Src: f.src, ClientName: &f.client.name, FileId: &f.id, Data: fileData(data), Checksum: newFileChecksum.Proto(),
	}, &resp)
	switch {
	case errors.Is(err, errNoSmallFiles):
		return false, nil
	case err != nil:
		return false, err
	}
	f.client.smallFiles.learn(resp.GetLimit())
	return resp.GetClosed(), nil
}

// openWithData describes a file, and gives either its bytes or its blocks. Bytes that were
// damaged on the way count as not given.
func (c *Client) openWithData(name string) (*hdfspb.OpenWithDataResponse, error) {
	var resp hdfspb.OpenWithDataResponse
	if err := c.callWithData("openWithData", &hdfspb.OpenWithDataRequest{Src: source(name)}, &resp); err != nil {
		return nil, err
	}
	if resp.Status == nil {
		return nil, errors.New("the namenode's answer has no status")
	}
	data := resp.Data.GetBytes()
	if uint64(len(data)) != resp.Status.GetLength() || crc32.Checksum(data, castagnoli) != resp.Data.GetCrc32C() {
		resp.Data = nil
	}
	return &resp, nil
}
