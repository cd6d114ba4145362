package service

import (
	"context"

	"google.golang.org/protobuf/proto"

	"herdfs/internal/hdfspb"
)

// clientService is ClientProtocol.
type clientService struct {
	*Parts
	protocol protocol
}

func (s clientService) register() {
	p, on := s.Parts, s.protocol

	handle(p, on, "getFileInfo", s.getFileInfo)
	handle(p, on, "getFileLinkInfo", s.getFileLinkInfo)
	handle(p, on, "getLinkTarget", s.getLinkTarget)
	handle(p, on, "getLocatedFileInfo", s.getLocatedFileInfo)
	handle(p, on, "getListing", s.getListing)
	handle(p, on, "getBatchedListing", s.getBatchedListing)
	handle(p, on, "getEnclosingRoot", s.getEnclosingRoot)
	handle(p, on, "getBlockLocations", s.getBlockLocations)
	handle(p, on, "getPreferredBlockSize", s.getPreferredBlockSize)
	handle(p, on, "isFileClosed", s.isFileClosed)
	handle(p, on, "checkAccess", s.checkAccess)
	handle(p, on, "getNamenodes", p.getNamenodes)

	handle(p, on, "mkdirs", s.mkdirs)
	handle(p, on, "createSymlink", s.createSymlink)
	handle(p, on, "rename", s.rename)
	handle(p, on, "rename2", s.rename2)
	handle(p, on, "delete", s.delete)
	handle(p, on, "setPermission", s.setPermission)
	handle(p, on, "setOwner", s.setOwner)
	handle(p, on, "setTimes", s.setTimes)
	handle(p, on, "setReplication", s.setReplication)
	handle(p, on, "setErasureCodingPolicy", s.setErasureCodingPolicy)

	s.registerQuotas()
	s.registerACLs()
	s.registerXAttrs()
	s.registerPolicies()
	s.registerWithData()
	s.registerTokens()
	s.registerFsck()

	handle(p, on, "create", s.create)
	handle(p, on, "addBlock", s.addBlock)
	handle(p, on, "abandonBlock", s.abandonBlock)
	handle(p, on, "updateBlockForPipeline", s.updateBlockForPipeline)
	handle(p, on, "updatePipeline", s.updatePipeline)
	handle(p, on, "getAdditionalDatanode", s.getAdditionalDatanode)
	handle(p, on, "fsync", s.fsync)
	handle(p, on, "complete", s.complete)
	handle(p, on, "renewLease", s.renewLease)
	handle(p, on, "reportBadBlocks", s.reportBadBlocks)
	handle(p, on, "append", s.append)
	handle(p, on, "truncate", s.truncate)
	handle(p, on, "concat", s.concat)
	handle(p, on, "recoverLease", s.recoverLease)

	handle(p, on, "getServerDefaults", s.getServerDefaults)
	handle(p, on, "setSafeMode", s.setSafeMode)

	// Every namenode is active, and its reads already see every acknowledged write.
	handle(p, on, "getHAServiceState", answer[*hdfspb.HAServiceStateRequest](&hdfspb.HAServiceStateResponse{State: hdfspb.HAServiceState_ACTIVE.Enum()}))
	handle(p, on, "msync", answer[*hdfspb.MsyncRequest](new(hdfspb.MsyncResponse)))

	s.registerAdmin()
	s.registerNone()
	s.registerRefused()
}

// answer returns a handler that always gives the same response.
func answer[Req, Resp proto.Message](resp Resp) func(context.Context, caller, Req) (Resp, error) {
	return func(context.Context, caller, Req) (Resp, error) { return resp, nil }
}

func (s clientService) getServerDefaults(context.Context, caller, *hdfspb.GetServerDefaultsRequest) (*hdfspb.GetServerDefaultsResponse, error) {
	return &hdfspb.GetServerDefaultsResponse{ServerDefaults: s.settings.Defaults}, nil
}
