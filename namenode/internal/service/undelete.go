package service

import (
	"context"
	"time"

	"github.com/sirupsen/logrus"

	"herdfs/internal/hdfspb"
	"herdfs/namenode/internal/chore"
	"herdfs/namenode/internal/namespace"
	"herdfs/namenode/internal/undelete"
	"herdfs/ndbschema"
)

// newKeeper needs the mover.
func (p *Parts) newKeeper() *undelete.Keeper {
	return undelete.NewKeeper(undelete.Config{
		Margins: p.settings.Undelete, Namespace: p.namespace, Roster: p.nodes.Roster, Log: p.log, Evict: p.mover.Evict,
	})
}

func (p *Parts) undeleteChores() []chore.Chore {
	leader, every := p.member.AsLeader, min(time.Second, p.settings.Timeouts.Beat)
	// The leader may be cut off from the datanodes.
	firstHearer := func(round func(context.Context) error) func(context.Context) error {
		return p.member.AmongHearers(func(ctx context.Context, share, _ int) error {
			if share != 0 {
				return nil
			}
			return round(ctx)
		})
	}
	return []chore.Chore{
		{Name: "kept total", Round: p.keeper.Watch, Interval: every, Delay: every},
		{Name: "kept trees", Round: leader(p.keeper.Tend), Interval: every, Delay: every},
		{Name: "room in the store", Round: leader(p.keeper.RelieveStore), Interval: every},
		{Name: "room on datanodes", Round: firstHearer(p.keeper.RelieveVolumes), Interval: every},
		{Name: "room for small files", Round: firstHearer(p.keeper.RelieveTiers), Interval: every},
	}
}

var reaches = map[hdfspb.ListKeptRequest_Reach]undelete.Reach{
	hdfspb.ListKeptRequest_AROUND: undelete.Around, hdfspb.ListKeptRequest_BELOW: undelete.Below, hdfspb.ListKeptRequest_EXACT: undelete.Exact,
}

func (s operatorService) listKept(ctx context.Context, _ caller, req *hdfspb.ListKeptRequest) (*hdfspb.ListKeptResponse, error) {
	q := undelete.Query{
		Path: req.GetPath(), Reach: reaches[req.GetReach()], Inode: req.GetInodeId(), User: req.GetUser(), Limit: int(req.GetLimit()),
		MinAge: time.Duration(req.GetMinAgeMs()) * time.Millisecond, MaxAge: time.Duration(req.GetMaxAgeMs()) * time.Millisecond,
	}
	if req.After != nil {
		q.After = new(keptKey(req.GetAfter()))
	}
	found, next, err := s.keeper.List(ctx, q)
	resp := &hdfspb.ListKeptResponse{RetentionMs: new(s.settings.Features.Retention.Milliseconds())}
	for _, k := range found {
		resp.Entries = append(resp.Entries, &hdfspb.Kept{
			Id: keptID(k.KeptKey), Type: hdfspb.Kept_Type(k.Type).Enum(), Path: &k.Path, PathCut: &k.PathCut, User: &k.User,
			Overwritten: &k.Overwritten, ExpiresAtMs: &k.ExpiresAt, Names: &k.Names, Bytes: &k.Bytes, Space: &k.Space,
		})
	}
	if next != nil {
		resp.Next = keptID(*next)
	}
	return resp, err
}

func (s operatorService) restoreKept(ctx context.Context, c caller, req *hdfspb.RestoreKeptRequest) (*hdfspb.RestoreKeptResponse, error) {
	ref := namespace.KeptRef{KeptKey: keptKey(req.GetId()), Path: req.GetSrc()}
	return new(hdfspb.RestoreKeptResponse), s.namespace.Restore(ctx, c.user, ref, req.GetDst())
}

// purgeKept leaves a record of who let data be deleted, even if there is no audit log.
func (s operatorService) purgeKept(ctx context.Context, c caller, req *hdfspb.PurgeKeptRequest) (*hdfspb.PurgeKeptResponse, error) {
	ref := namespace.KeptRef{KeptKey: keptKey(req.GetId()), Path: req.GetSrc()}
	if err := s.namespace.Purge(ctx, c.user, ref); err != nil {
		return nil, err
	}
	s.log.WithFields(logrus.Fields{"path": ref.Path, "id": ref.Inode, "user": c.user.Name, "from": c.ip()}).Info("a deleted tree has been purged")
	return new(hdfspb.PurgeKeptResponse), nil
}

func keptKey(id *hdfspb.KeptId) ndbschema.KeptKey {
	return ndbschema.KeptKey{DeletedAt: id.GetDeletedAtMs(), Inode: id.GetInodeId()}
}

func keptID(key ndbschema.KeptKey) *hdfspb.KeptId {
	return &hdfspb.KeptId{DeletedAtMs: &key.DeletedAt, InodeId: &key.Inode}
}
