package service

import (
	"cmp"

	"google.golang.org/protobuf/proto"

	"herdfs/internal/hdfspb"
	"herdfs/namenode/internal/fault"
)

// These bound the work and the reply that one request can ask for.
const (
	// maxPathBytes is far above the limit on a new path, which renaming a directory can take its
	// entries past.
	maxPathBytes = 1 << 20
	// maxListed is more than a cluster has datanodes, or a datanode volumes.
	maxListed = 10_000
	// maxXAttrNames is several times what an inode can have.
	maxXAttrNames = 1024
)

// checkSize refuses a request that has too long a path or list. The lists that are not here are
// reports of replicas, or have limits of their own.
func (p *Parts) checkSize(req proto.Message) error {
	if named, ok := req.(interface{ GetSrc() string }); ok && len(named.GetSrc()) > maxPathBytes {
		return checkPaths(named.GetSrc())
	}
	switch req := req.(type) {
	case *hdfspb.AddBlockRequest:
		return cmp.Or(checkList("excluded datanodes", req.ExcludeNodes, maxListed), checkList("favoured datanodes", req.FavoredNodes, maxListed))
	case *hdfspb.GetAdditionalDatanodeRequest:
		return cmp.Or(checkList("excluded datanodes", req.Excludes, maxListed), checkList("datanodes", req.Existings, maxListed))
	case *hdfspb.UpdatePipelineRequest:
		return checkList("datanodes", req.NewNodes, maxListed)
	case *hdfspb.CommitBlockSynchronizationRequest:
		return checkList("datanodes", req.NewTargets, maxListed)
	case *hdfspb.HeartbeatRequest:
		return checkList("volumes", req.Reports, maxListed)
	case *hdfspb.BlockReportRequest:
		return checkList("volumes", req.Reports, maxListed)
	case *hdfspb.HashReportRequest:
		return checkList("volumes", req.Storages, maxListed)
	case *hdfspb.BlockReceivedAndDeletedRequest:
		return checkList("volumes", req.Blocks, maxListed)
	case *hdfspb.ReportBadBlocksRequest:
		replicas := 0
		for _, block := range req.Blocks {
			replicas += max(1, len(block.GetLocs()))
		}
		return checkCount("replicas", replicas, maxListed)
	case *hdfspb.GetXAttrsRequest:
		return checkList("xattrs", req.XAttrs, maxXAttrNames)
	case *hdfspb.ConcatRequest:
		const what = "sources (dfs.namenode.fs-limits.max-blocks-per-file can allow more)"
		limit := max(maxListed, int(p.settings.Limits.BlocksPerFile))
		return cmp.Or(checkList(what, req.Srcs, limit), checkPaths(req.GetTrg()), checkPaths(req.Srcs...))
	case *hdfspb.GetBatchedListingRequest:
		return checkPaths(req.Paths...)
	case *hdfspb.WarmHintsRequest:
		return checkPaths(req.Directories...)
	case *hdfspb.CheckFilesRequest:
		return checkPaths(req.GetAfter())
	case interface{ GetPath() string }:
		return checkPaths(req.GetPath())
	case interface{ GetFilename() string }:
		return checkPaths(req.GetFilename())
	case interface{ GetDst() string }:
		return checkPaths(req.GetDst())
	case interface{ GetLink() string }:
		return checkPaths(req.GetLink())
	}
	return nil
}

func checkPaths(paths ...string) error {
	for _, path := range paths {
		if len(path) > maxPathBytes {
			return fault.InvalidPath.Errorf("Invalid path name %.100q...: it has %d bytes, and the limit is %d", path, len(path), maxPathBytes)
		}
	}
	return nil
}

func checkList[T any](what string, list []T, limit int) error {
	return checkCount(what, len(list), limit)
}

func checkCount(what string, n, limit int) error {
	if n > limit {
		return fault.InvalidArgument.Errorf("The request names %d %s, and the limit is %d", n, what, limit)
	}
	return nil
}
