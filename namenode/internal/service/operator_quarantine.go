package service

import (
	"context"

	"github.com/sirupsen/logrus"

	"herdfs/internal/hdfspb"
	"herdfs/namenode/internal/fault"
	"herdfs/ndbschema"
)

// quarantinePage is the most replicas that one call lists, or releases by name.
const quarantinePage = 1000

func (s operatorService) listQuarantines(ctx context.Context, _ caller, _ *hdfspb.ListQuarantinesRequest) (*hdfspb.ListQuarantinesResponse, error) {
	nodes, err := s.storedDatanodes(ctx)
	if err != nil {
		return nil, err
	}
	resp := new(hdfspb.ListQuarantinesResponse)
	for q, err := range ndbschema.Quarantines.All(ctx, s.runner) {
		if err != nil {
			return nil, err
		}
		node := nodes[q.Datanode]
		if node == nil {
			continue // It registered after this call began.
		}
		summary := &hdfspb.Quarantine{Datanode: datanodeName(node), Replicas: &q.Replicas, Bytes: &q.Bytes}
		if q.Held() {
			summary.HeldAtMs, summary.HeldOutOf = &q.HeldAt, &q.HeldOutOf
		}
		resp.Quarantines = append(resp.Quarantines, summary)
	}
	return resp, nil
}

func (s operatorService) listQuarantined(ctx context.Context, _ caller, req *hdfspb.ListQuarantinedRequest) (*hdfspb.ListQuarantinedResponse, error) {
	node, err := s.findDatanode(ctx, req.GetDatanode())
	if err != nil {
		return nil, err
	}
	var after *ndbschema.QuarantineKey
	if req.AfterBlockId != nil {
		after = &ndbschema.QuarantineKey{Datanode: node.ID, BlockID: req.GetAfterBlockId()}
	}
	replicas, err := s.warden.Replicas(ctx, node.ID, after, quarantinePage)
	if err != nil {
		return nil, err
	}
	q, err := s.warden.Of(ctx, node.ID)
	if err != nil {
		return nil, err
	}
	resp := &hdfspb.ListQuarantinedResponse{Held: new(q.Held())}
	for _, r := range replicas {
		resp.Replicas = append(resp.Replicas, &hdfspb.QuarantinedReplica{
			BlockId: &r.BlockID, Stamp: &r.Stamp, Length: &r.Length, RemainingMs: new(s.warden.Remaining(q, &r).Milliseconds()),
		})
	}
	return resp, nil
}

func (s operatorService) releaseQuarantine(ctx context.Context, c caller, req *hdfspb.ReleaseQuarantineRequest) (*hdfspb.ReleaseResponse, error) {
	if len(req.GetBlockIds()) > quarantinePage {
		return nil, fault.InvalidArgument.Errorf("at most %d blocks can be named at once", quarantinePage)
	}
	return s.release(ctx, c, req.GetDatanode(), "quarantined replicas released for deletion", func(node *ndbschema.Datanode) (int64, error) {
		return s.warden.Release(ctx, node, req.GetBlockIds())
	})
}

func (s operatorService) releaseHold(ctx context.Context, c caller, req *hdfspb.ReleaseHoldRequest) (*hdfspb.ReleaseResponse, error) {
	return s.release(ctx, c, req.GetDatanode(), "hold released; its replicas will be deleted when their quarantine ends", func(node *ndbschema.Datanode) (int64, error) {
		return s.warden.ReleaseHold(ctx, node)
	})
}

// release leaves a record of who let data be deleted.
func (s operatorService) release(ctx context.Context, c caller, name, record string, do func(*ndbschema.Datanode) (int64, error)) (*hdfspb.ReleaseResponse, error) {
	node, err := s.findDatanode(ctx, name)
	if err != nil {
		return nil, err
	}
	replicas, err := do(node)
	if err != nil {
		return nil, err
	}
	s.log.WithFields(logrus.Fields{"datanode": node.UUID, "replicas": replicas, "user": c.user.Name, "from": c.ip()}).Warn(record)
	return &hdfspb.ReleaseResponse{Datanode: datanodeName(node), Replicas: &replicas}, nil
}
