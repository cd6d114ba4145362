package service

import (
	"context"
	"errors"

	"github.com/sirupsen/logrus"

	"herdfs/dal"
	"herdfs/internal/hdfspb"
	"herdfs/namenode/internal/chore"
	"herdfs/namenode/internal/contents"
	"herdfs/namenode/internal/namespace"
)

var errBarred = errors.New("evicted, until `herdfs admin smallfiles allow`")

func (s operatorService) getSmallFiles(ctx context.Context, _ caller, _ *hdfspb.GetSmallFilesRequest) (*hdfspb.GetSmallFilesResponse, error) {
	// The tiers are read last. So a move that ends meanwhile is counted twice and never left out,
	// and tiers that are barred and empty stay empty.
	barred, err := dal.View(ctx, s.runner, namespace.SmallFilesBarred)
	if err != nil {
		return nil, err
	}
	intakes, err := s.namespace.Intakes(ctx)
	if err != nil {
		return nil, err
	}
	due, later, err := s.mover.Backlog(ctx, hdfspb.MaxCountedMoves)
	if err != nil {
		return nil, err
	}
	memory, disk, err := s.namespace.Budget.Refresh(ctx)
	if barred {
		memory.Closure, disk.Closure = errBarred, errBarred
	}
	resp := &hdfspb.GetSmallFilesResponse{Memory: tierMessage(memory), Disk: tierMessage(disk), MovesDue: &due, MovesLater: &later, Barred: &barred}
	for _, i := range intakes {
		resp.Intakes = append(resp.Intakes, &hdfspb.Intake{
			InodeId: &i.Inode, Path: &i.Path, Seen: &i.Seen, Queued: &i.Queued, DirectoriesLeft: &i.Directories, Done: &i.Done, Stopped: &i.Stopped,
		})
	}
	return resp, err
}

func tierMessage(s contents.Standing) *hdfspb.SmallFileTier {
	m := &hdfspb.SmallFileTier{Limit: &s.Limit, Files: &s.Stored.Blocks, Bytes: &s.Stored.Bytes, Budget: &s.Budget}
	if s.Closure != nil {
		m.Closed = new(s.Closure.Error())
	}
	return m
}

func (s operatorService) evictSmallFiles(ctx context.Context, c caller, _ *hdfspb.BarSmallFilesRequest) (*hdfspb.BarSmallFilesResponse, error) {
	return s.bar(ctx, c, true, "small files are being evicted from the store, and new ones stay on datanodes")
}

func (s operatorService) allowSmallFiles(ctx context.Context, c caller, _ *hdfspb.BarSmallFilesRequest) (*hdfspb.BarSmallFilesResponse, error) {
	return s.bar(ctx, c, false, "small files are allowed in the store")
}

func (s operatorService) bar(ctx context.Context, c caller, barred bool, record string) (*hdfspb.BarSmallFilesResponse, error) {
	if err := s.namespace.BarSmallFiles(ctx, barred); err != nil {
		return nil, err
	}
	chore.Ringers{s.bells.evicting, s.member}.Ring()
	s.log.WithFields(logrus.Fields{"user": c.user.Name, "from": c.ip()}).Info(record)
	return new(hdfspb.BarSmallFilesResponse), nil
}

func (s operatorService) takeSmallFiles(ctx context.Context, c caller, req *hdfspb.TakeSmallFilesRequest) (*hdfspb.TakeSmallFilesResponse, error) {
	inode, err := s.namespace.RequestIntake(ctx, c.user, req.GetSrc())
	if err != nil {
		return nil, err
	}
	chore.Ringers{s.bells.taking, s.member}.Ring()
	return &hdfspb.TakeSmallFilesResponse{InodeId: &inode}, nil
}
