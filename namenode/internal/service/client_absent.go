package service

import (
	"context"
	"strings"

	"google.golang.org/protobuf/types/known/emptypb"

	"herdfs/internal/hdfspb"
	"herdfs/namenode/internal/fault"
	"herdfs/namenode/internal/namespace"
)

// refusedFeatures gives users the name of what they asked for.
var refusedFeatures = map[string][]string{
	"snapshots": {
		"allowSnapshot", "disallowSnapshot", "createSnapshot", "renameSnapshot", "deleteSnapshot",
		"getSnapshotDiffReport", "getSnapshotDiffReportListing",
	},
	"erasure coding": {
		"unsetErasureCodingPolicy", "addErasureCodingPolicies", "removeErasureCodingPolicy",
		"enableErasureCodingPolicy", "disableErasureCodingPolicy",
	},
	"encryption zones": {"createEncryptionZone", "reencryptEncryptionZone"},
	"cache directives": {
		"addCacheDirective", "modifyCacheDirective", "removeCacheDirective", "addCachePool", "modifyCachePool", "removeCachePool",
	},
	"edit logs and inotify": {"getCurrentEditLogTxid", "getEditsFromTxid"},
}

func (s clientService) registerRefused() {
	for feature, methods := range refusedFeatures {
		for _, method := range methods {
			handle(s.Parts, s.protocol, method, func(context.Context, caller, *emptypb.Empty) (*emptypb.Empty, error) {
				return nil, fault.Lacking(feature)
			})
		}
	}
}

// registerNone adds the methods that only ask about what HerdFS lacks. Clients call
// them in passing, and the true answer is "none".
func (s clientService) registerNone() {
	p, on, zero := s.Parts, s.protocol, new(uint64(0))

	handle(p, on, "getSnapshottableDirListing", answer[*hdfspb.GetSnapshottableDirListingRequest](new(hdfspb.GetSnapshottableDirListingResponse)))
	handle(p, on, "getSnapshotListing", s.getSnapshotListing)

	handle(p, on, "getErasureCodingPolicy", s.getErasureCodingPolicy)
	handle(p, on, "getErasureCodingPolicies", answer[*hdfspb.GetErasureCodingPoliciesRequest](new(hdfspb.GetErasureCodingPoliciesResponse)))
	handle(p, on, "getErasureCodingCodecs", answer[*hdfspb.GetErasureCodingCodecsRequest](new(hdfspb.GetErasureCodingCodecsResponse)))
	handle(p, on, "getECTopologyResultForPolicies", s.getECTopologyResultForPolicies)
	handle(p, on, "getFsECBlockGroupStats", answer[*hdfspb.GetFsECBlockGroupStatsRequest](&hdfspb.GetFsECBlockGroupStatsResponse{
		LowRedundancy: zero, CorruptBlocks: zero, MissingBlocks: zero, BlocksInFuture: zero, PendingDeletionBlocks: zero,
		HighestPrioLowRedundancyBlocks: zero,
	}))

	handle(p, on, "getEZForPath", s.getEZForPath)
	handle(p, on, "listEncryptionZones", answer[*hdfspb.ListEncryptionZonesRequest](&hdfspb.ListEncryptionZonesResponse{HasMore: new(false)}))
	handle(p, on, "listReencryptionStatus", answer[*hdfspb.ListReencryptionStatusRequest](&hdfspb.ListReencryptionStatusResponse{HasMore: new(false)}))

	handle(p, on, "listCacheDirectives", s.listCacheDirectives)
	handle(p, on, "listCachePools", answer[*hdfspb.ListCachePoolsRequest](&hdfspb.ListCachePoolsResponse{HasMore: new(false)}))

	handle(p, on, "getSlowDatanodeReport", answer[*hdfspb.GetSlowDatanodeReportRequest](new(hdfspb.GetSlowDatanodeReportResponse)))
}

func (s clientService) getSnapshotListing(ctx context.Context, c caller, req *hdfspb.GetSnapshotListingRequest) (*hdfspb.GetSnapshotListingResponse, error) {
	inode, err := s.namespace.Readable(ctx, c.user, req.GetSnapshotRoot())
	switch {
	case err != nil:
		return nil, err
	case inode == nil:
		return nil, fault.NotFound.Errorf("Directory does not exist: %s", req.GetSnapshotRoot())
	case !inode.IsDir():
		return nil, fault.IsNotDirectory.Errorf("`%s': Is not a directory", req.GetSnapshotRoot())
	}
	return nil, fault.NotSnapshottable.Errorf("Directory is not a snapshottable directory: %s", req.GetSnapshotRoot())
}

func (s clientService) getErasureCodingPolicy(ctx context.Context, c caller, req *hdfspb.GetErasureCodingPolicyRequest) (*hdfspb.GetErasureCodingPolicyResponse, error) {
	inode, err := s.namespace.Readable(ctx, c.user, req.GetSrc())
	if inode == nil && err == nil {
		err = fault.NotFound.Errorf("Path not found: %s", req.GetSrc())
	}
	return new(hdfspb.GetErasureCodingPolicyResponse), err
}

// checkReplicated refuses every erasure coding policy but the one that means "none".
func checkReplicated(policy string) error {
	if !strings.EqualFold(policy, "replication") {
		return fault.Lacking("erasure coding")
	}
	return nil
}

// setErasureCodingPolicy is called for the staging directory of every MapReduce job.
func (s clientService) setErasureCodingPolicy(ctx context.Context, c caller, req *hdfspb.SetErasureCodingPolicyRequest) (*hdfspb.SetErasureCodingPolicyResponse, error) {
	if err := checkReplicated(req.GetEcPolicyName()); err != nil {
		return nil, err
	}
	return new(hdfspb.SetErasureCodingPolicyResponse), s.namespace.KeepReplicated(ctx, c.user, req.GetSrc())
}

func (clientService) getECTopologyResultForPolicies(_ context.Context, _ caller, req *hdfspb.GetECTopologyResultForPoliciesRequest) (*hdfspb.GetECTopologyResultForPoliciesResponse, error) {
	if names := req.GetPolicies(); len(names) > 0 {
		return nil, fault.InvalidArgument.Errorf("The given erasure coding policy %s does not exist.", names[0])
	}
	return &hdfspb.GetECTopologyResultForPoliciesResponse{
		Response: &hdfspb.ECTopologyVerifierResult{IsSupported: new(true), ResultMessage: new("No erasure coding policy is given.")},
	}, nil
}

func (s clientService) getEZForPath(ctx context.Context, c caller, req *hdfspb.GetEZForPathRequest) (*hdfspb.GetEZForPathResponse, error) {
	_, err := s.namespace.Readable(ctx, c.user, req.GetSrc())
	return new(hdfspb.GetEZForPathResponse), err
}

// getEnclosingRoot finds no encryption zone above any path.
func (s clientService) getEnclosingRoot(ctx context.Context, c caller, req *hdfspb.GetEnclosingRootRequest) (*hdfspb.GetEnclosingRootResponse, error) {
	_, err := s.namespace.Readable(ctx, c.user, req.GetFilename())
	return &hdfspb.GetEnclosingRootResponse{EnclosingRootPath: new("/")}, err
}

func (clientService) listCacheDirectives(_ context.Context, _ caller, req *hdfspb.ListCacheDirectivesRequest) (*hdfspb.ListCacheDirectivesResponse, error) {
	switch filter := req.GetFilter(); {
	case filter == nil:
	case filter.Path != nil && !namespace.IsValidPath(filter.GetPath()):
		return nil, fault.InvalidRequest.Errorf("Invalid path '%s'.", filter.GetPath())
	case filter.Replication != nil:
		return nil, fault.InvalidRequest.Errorf("Filtering by replication is unsupported.")
	case filter.Id != nil:
		return nil, fault.InvalidRequest.Errorf("Did not find requested id %d", filter.GetId())
	}
	return &hdfspb.ListCacheDirectivesResponse{HasMore: new(false)}, nil
}
