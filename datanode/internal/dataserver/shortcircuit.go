package dataserver

import (
	"context"
	"errors"
	"fmt"

	"herdfs/datanode/internal/slots"
	"herdfs/datanode/internal/volume"
	"herdfs/internal/blockserver"
	"herdfs/internal/hdfspb"
	"herdfs/internal/transfer"
)

// KeyShortCircuit is the setting behind [Options.ShortCircuit].
const KeyShortCircuit = "dfs.client.read.shortcircuit"

const (
	// fileFormat is Hadoop's version of a replica's files.
	fileFormat = 1
	// maxSegments keeps well clear of the kernel's limit on a process's mappings, at which
	// Go's runtime would die.
	maxSegments = 4096
)

// Shared returns how many segments of memory the node shares with clients, and how many of their
// slots stand for descriptors.
func (s *Server) Shared() (segments, claimed int) { return s.slots.Count() }

// shareMemory gives a client a segment, which lasts as long as the connection.
func (s *Server) shareMemory(_ context.Context, c *blockserver.Conn, _ *hdfspb.ShortCircuitShmRequest) error {
	id, file, err := s.slots.Open()
	if err != nil {
		// Hadoop's client asks again until the connection ends, and then turns to TCP. Were it
		// told that this is not supported, it would take descriptors that cannot be recalled.
		return errors.Join(err, transfer.WriteMessage(c, &hdfspb.ShortCircuitShmResponse{Status: hdfspb.Status_ERROR.Enum(), Error: new(err.Error())}))
	}
	c.Hold(func() { s.slots.Close(id) })
	err = transfer.WriteMessage(c, &hdfspb.ShortCircuitShmResponse{
		Status: hdfspb.Status_SUCCESS.Enum(), Id: &hdfspb.ShortCircuitShmId{Hi: &id.Hi, Lo: &id.Lo},
	})
	if err == nil {
		err = c.Pass(0, file)
	}
	return errors.Join(err, file.Close())
}

// passDescriptors gives a client the files of a replica, open for reading.
func (s *Server) passDescriptors(_ context.Context, c *blockserver.Conn, req *hdfspb.OpRequestShortCircuitAccess) error {
	switch {
	case !s.opts.ShortCircuit:
		return refuseDescriptors(c, nil, fmt.Errorf("short-circuit reads are off on this datanode (%s)", KeyShortCircuit))
	case req.GetMaxVersion() < fileFormat:
		return refuseDescriptors(c, new(uint32(fileFormat)),
			fmt.Errorf("the replica's files are of version %d, and the client reads only up to %d", fileFormat, req.GetMaxVersion()))
	}
	files, slot, err := s.lend(req)
	if err != nil {
		return c.Refuse(err)
	}
	err = handOver(c, files, req.GetSupportsReceiptVerification())
	if err != nil && slot != nil {
		slot.Release()
	}
	return errors.Join(err, files.Close())
}

// refuseDescriptors answers that they are not supported. Without a version, the client takes that
// to hold for every replica.
func refuseDescriptors(c *blockserver.Conn, version *uint32, cause error) error {
	return errors.Join(cause, transfer.WriteMessage(c, &hdfspb.BlockOpResponse{
		Status: hdfspb.Status_ERROR_UNSUPPORTED.Enum(), Message: new(cause.Error()), ShortCircuitAccessVersion: version,
	}))
}

// lend opens a replica, and ties it to the request's slot if it has one.
func (s *Server) lend(req *hdfspb.OpRequestShortCircuitAccess) (*volume.Files, *slots.Slot, error) {
	block := req.GetHeader().GetBlock()
	id, stamp := int64(block.GetBlockId()), int64(block.GetGenerationStamp())
	pool, err := s.opts.Store.Pool(block.GetPoolId())
	if err != nil {
		return nil, nil, err
	}
	if req.SlotId == nil {
		files, err := pool.Lend(id, stamp, s.opts.SmallFileLimit, nil)
		return files, nil, err
	}
	slot, err := s.slots.Claim(placeOf(req.SlotId))
	if err != nil {
		return nil, nil, err
	}
	files, err := pool.Lend(id, stamp, s.opts.SmallFileLimit, slot)
	if err != nil {
		slot.Release()
		return nil, nil, err
	}
	slot.OnRelease(func() { pool.EndLoan(id, slot) })
	return files, slot, nil
}

// handOver sends the files. A client that can says that it has them: it may have had no
// descriptors to spare, and would then never release its slot.
func handOver(c *blockserver.Conn, files *volume.Files, wantReceipt bool) error {
	data, meta, err := files.Descriptors()
	if err != nil {
		return c.Refuse(err)
	}
	err = transfer.WriteMessage(c, &hdfspb.BlockOpResponse{Status: hdfspb.Status_SUCCESS.Enum(), ShortCircuitAccessVersion: new(uint32(fileFormat))})
	switch {
	case err != nil:
		return err
	case !wantReceipt:
		return c.Pass(byte(hdfspb.ShortCircuitFdResponse_DO_NOT_USE_RECEIPT_VERIFICATION), data, meta)
	}
	if err := c.Pass(byte(hdfspb.ShortCircuitFdResponse_USE_RECEIPT_VERIFICATION), data, meta); err != nil {
		return err
	}
	if _, err := c.In.ReadByte(); err != nil {
		return fmt.Errorf("the client did not say that it has the descriptors: %w", err)
	}
	return nil
}

// releaseSlot does not fail for a slot that it lacks. After a restart, clients release all their old ones.
func (s *Server) releaseSlot(_ context.Context, c *blockserver.Conn, req *hdfspb.ReleaseShortCircuitAccessRequest) error {
	resp := &hdfspb.ReleaseShortCircuitAccessResponse{Status: hdfspb.Status_SUCCESS.Enum()}
	if err := s.slots.Release(placeOf(req.SlotId)); err != nil {
		resp.Status, resp.Error = hdfspb.Status_ERROR_INVALID.Enum(), new(err.Error())
	}
	return transfer.WriteMessage(c, resp)
}

func placeOf(slot *hdfspb.ShortCircuitShmSlot) (segment slots.ID, index int) {
	return slots.ID{Hi: slot.GetShmId().GetHi(), Lo: slot.GetShmId().GetLo()}, int(slot.GetSlotIdx())
}
