package fsck

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"path"
	"slices"
	"strconv"
	"time"

	"herdfs/internal/blockio"
	"herdfs/internal/hdfspb"
	"herdfs/internal/transfer"
)

const (
	lostAndFound = "/lost+found"
	// tidyTimeout is how long the removal of half a copy may outlast the check.
	tidyTimeout = 10 * time.Second
	// A file is closed once its last block has been reported. Each try waits a while for that.
	closeTries, closePause = 20, 200 * time.Millisecond
)

var (
	errSalvaged = errors.New(lostAndFound + " has remains of that name already")
	errChanged  = errors.New("it has changed since it was checked")

	// Remains are private to whoever saves them, since the directories above may have hidden the file.
	privateDir, privateFile = &hdfspb.FsPermission{Perm: new(uint32(0o700))}, &hdfspb.FsPermission{Perm: new(uint32(0o600))}

	copyChecksum = transfer.Checksum{Algorithm: transfer.CRC32C, ChunkSize: 512}
)

// A salvager copies what is left of one file.
type salvager struct {
	*run
	file      *hdfspb.CheckedEntry
	name      string
	datanodes *blockio.Client
}

// salvage copies each run of a file's readable blocks to a file in a directory of its name below
// /lost+found, which it returns. That appears only once every byte is there, and on disk.
func (r *run) salvage(ctx context.Context, file *hdfspb.CheckedEntry) (target string, err error) {
	target = lostAndFound + file.GetPath()
	var taken hdfspb.GetFileInfoResponse
	if err := r.ask(ctx, "getFileInfo", &hdfspb.GetFileInfoRequest{Src: &target}, &taken); err != nil {
		return "", err
	} else if taken.Fs != nil {
		return "", errSalvaged
	}
	s := &salvager{run: r, file: file, name: "fsck-" + rand.Text()}
	s.datanodes = blockio.New(blockio.Options{Name: s.name, Dial: r.Dial, UseHostnames: r.UseHostnames, Handshake: r.Handshake, Keys: s.encryptionKey})
	defer s.datanodes.Close()

	scratch := lostAndFound + "/." + s.name
	for _, dir := range []string{lostAndFound, path.Dir(target), scratch} {
		if err := r.ask(ctx, "mkdirs", &hdfspb.MkdirsRequest{Src: &dir, Masked: privateDir, CreateParent: new(true)}, new(hdfspb.MkdirsResponse)); err != nil {
			return "", err
		}
	}
	if err = s.copyRuns(ctx, scratch); err == nil {
		err = r.ask(ctx, "rename2", &hdfspb.Rename2Request{Src: &scratch, Dst: &target, OverwriteDest: new(false)}, new(hdfspb.Rename2Response))
	}
	if err != nil {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), tidyTimeout)
		defer cancel()
		_ = r.Call(ctx, "delete", &hdfspb.DeleteRequest{Src: &scratch, Recursive: new(true)}, new(hdfspb.DeleteResponse))
		return "", fmt.Errorf("cannot copy its remains: %w", err)
	}
	return target, nil
}

func (s *salvager) encryptionKey(ctx context.Context, _ string, _ *hdfspb.DataEncryptionKey) (*hdfspb.DataEncryptionKey, error) {
	var resp hdfspb.GetDataEncryptionKeyResponse
	err := s.Call(ctx, "getDataEncryptionKey", new(hdfspb.GetDataEncryptionKeyRequest), &resp)
	return resp.GetDataEncryptionKey(), err
}

func (s *salvager) copyRuns(ctx context.Context, dir string) error {
	var offset int64
	for rest, runs := s.file.GetBlocks(), 0; len(rest) > 0; {
		n := slices.IndexFunc(rest, (*hdfspb.CheckedBlock).IsLost)
		if n < 0 {
			n = len(rest)
		}
		if n > 0 {
			if err := s.copyRun(ctx, dir+"/"+strconv.Itoa(runs), rest[:n], offset); err != nil {
				return err
			}
			runs++
		}
		n = min(n+1, len(rest))
		for _, b := range rest[:n] {
			offset += b.GetLength()
		}
		rest = rest[n:]
	}
	return nil
}

// copyRun writes a file with the bytes of some blocks, the first of which is at an offset.
func (s *salvager) copyRun(ctx context.Context, dst string, blocks []*hdfspb.CheckedBlock, offset int64) error {
	var created hdfspb.CreateResponse
	err := s.ask(ctx, "create", &hdfspb.CreateRequest{
		Src: &dst, Masked: privateFile, ClientName: &s.name, CreateFlag: new(uint32(hdfspb.CreateFlag_CREATE)), CreateParent: new(false),
		Replication: new(uint32(s.file.GetReplication())), BlockSize: new(uint64(s.file.GetBlockSize())),
	}, &created)
	if err != nil {
		return err
	}
	add := &hdfspb.AddBlockRequest{Src: &dst, ClientName: &s.name, FileId: created.GetFs().FileId}
	for _, b := range blocks {
		var added hdfspb.AddBlockResponse
		err := s.ask(ctx, "renewLease", &hdfspb.RenewLeaseRequest{ClientName: &s.name}, new(hdfspb.RenewLeaseResponse))
		if err == nil {
			err = s.ask(ctx, "addBlock", add, &added)
		}
		if err == nil {
			add.Previous, err = s.copyBlock(ctx, b, offset, added.GetBlock())
		}
		if offset += b.GetLength(); err != nil {
			return err
		}
	}
	for range closeTries {
		var closed hdfspb.CompleteResponse
		err := s.ask(ctx, "complete", &hdfspb.CompleteRequest{Src: &dst, ClientName: &s.name, FileId: add.FileId, Last: add.Previous}, &closed)
		if err != nil || closed.GetResult() {
			return err
		}
		time.Sleep(closePause)
	}
	return fmt.Errorf("no datanode has reported the last block of %s", dst)
}

// copyBlock returns the copy, as it is to be committed.
func (s *salvager) copyBlock(ctx context.Context, b *hdfspb.CheckedBlock, offset int64, to *hdfspb.LocatedBlock) (*hdfspb.ExtendedBlock, error) {
	var located hdfspb.GetBlockLocationsResponse
	if err := s.ask(ctx, "getBlockLocations", &hdfspb.GetBlockLocationsRequest{Src: s.file.Path, Offset: new(uint64(offset)), Length: new(uint64(1))}, &located); err != nil {
		return nil, err
	}
	found := located.GetLocations().GetBlocks()
	if len(found) == 0 {
		return nil, errChanged
	}
	source, replicas := blockio.Unpack(found[0])
	if source.ID != b.GetId() || source.Length != b.GetLength() {
		return nil, errChanged
	}
	block, pipeline := blockio.Unpack(to)
	w, err := s.datanodes.Create(ctx, blockio.Write{Block: block, Replicas: pipeline, Checksum: copyChecksum, Size: source.Length})
	if err != nil {
		return nil, err
	}
	defer w.Abort()
	// Each replica takes up where the last has failed.
	failures := []error{fmt.Errorf("no replica of blk_%d can be read", source.ID)}
	for i := 0; i < len(replicas) && w.Len() < source.Length; i++ {
		reader, err := s.datanodes.Read(ctx, s.datanodes.Addr(replicas[i].Node), source, w.Len(), source.Length-w.Len())
		if err == nil {
			_, err = io.Copy(w, reader)
			reader.Close()
		}
		failures = append(failures, err)
	}
	if w.Len() < source.Length {
		return nil, errors.Join(failures...)
	}
	if err := w.Finish(true); err != nil {
		return nil, err
	}
	return w.Block().Proto(), nil
}
