package service

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"google.golang.org/protobuf/proto"

	"herdfs/hadooprpc"
	"herdfs/internal/hdfspb"
	"herdfs/internal/security"
	"herdfs/internal/tokens"
	"herdfs/namenode/internal/audit"
	"herdfs/namenode/internal/fault"
	"herdfs/namenode/internal/namespace"
)

// audited returns a handler that leaves a method's trail. As in Apache, a call that fails
// leaves none, unless it is denied.
func audited[Req, Resp proto.Message](
	log *audit.Log, method string, t trail, handler func(context.Context, caller, Req) (Resp, error),
) func(context.Context, caller, Req) (Resp, error) {
	if log == nil {
		return handler
	}
	return func(ctx context.Context, c caller, req Req) (Resp, error) {
		var seen namespace.Witness
		if t.perm {
			ctx = namespace.Witnessed(ctx, &seen)
		}
		resp, err := handler(ctx, c, req)
		switch {
		case errors.Is(err, fault.Denied):
			log.Record(c.call, attempt(cmp.Or(t.cmd, method), req))
		case err == nil && t.cmd != "":
			e := attempt(t.cmd, req)
			e.Allowed, e.Owner, e.Group, e.Mode = true, seen.Owner, seen.Group, seen.Mode
			recordOutcome(log, c.call, e, req, resp)
		}
		return resp, err
	}
}

// attempt describes what a request asks for.
func attempt(cmd string, req proto.Message) audit.Event {
	e := audit.Event{Cmd: cmd, Src: subjectOf(req)}
	switch req := req.(type) {
	case *hdfspb.GetLocatedFileInfoRequest:
		if req.GetNeedBlockToken() {
			e.Cmd = "open"
		}
	case *hdfspb.GetBatchedListingRequest:
		e.Src = javaList(req.GetPaths())
	case *hdfspb.CreateWithDataRequest:
		e.Src = req.GetCreate().GetSrc()
	case *hdfspb.CreateSymlinkRequest:
		e.Src, e.Dst = req.GetLink(), req.GetTarget()
	case *hdfspb.ConcatRequest:
		e.Src, e.Dst = javaList(req.GetSrcs()), req.GetTrg()
	case *hdfspb.RenameRequest:
		e.Dst = req.GetDst()
	case *hdfspb.Rename2Request:
		e.Cmd, e.Dst = "rename (options="+javaList(renameOptions(req))+")", req.GetDst()
	case *hdfspb.RestoreKeptRequest:
		e.Dst = cmp.Or(req.GetDst(), req.GetSrc())
	case *hdfspb.SetQuotaRequest:
		e.Cmd = quotaCommand(int64(req.GetNamespaceQuota()), int64(req.GetStoragespaceQuota()))
	case *hdfspb.SetSafeModeRequest:
		e.Cmd = strings.ToLower(req.GetAction().String())
	case *hdfspb.RollingUpgradeRequest:
		e.Cmd = strings.ToLower(req.GetAction().String()) + "RollingUpgrade"
	case *hdfspb.RestoreFailedStorageRequest:
		e.Cmd = cmp.Or(map[string]string{"true": "enable", "false": "disable"}[req.GetArg()], "check") + "RestoreFailedStorage"
	}
	return e
}

// subjectOf returns the path, token or datanode that a request names.
func subjectOf(req proto.Message) string {
	switch req := req.(type) {
	case *hdfspb.ListOpenFilesRequest:
	case *hdfspb.CheckBlockRequest:
		return fmt.Sprintf("blocksIds=[blk_%d]", req.GetId())
	case *hdfspb.GetSnapshotListingRequest:
		return req.GetSnapshotRoot()
	case *hdfspb.GetEnclosingRootRequest:
		return req.GetFilename()
	case *hdfspb.GetPreferredBlockSizeRequest:
		return req.GetFilename()
	case *hdfspb.GenericRefreshRequest:
		return req.GetIdentifier()
	case interface{ GetSrc() string }:
		return req.GetSrc()
	case interface{ GetPath() string }:
		return req.GetPath()
	case interface{ GetDatanode() string }:
		return req.GetDatanode()
	case interface{ GetToken() *hdfspb.Token }:
		return tokenName(req.GetToken())
	}
	return ""
}

// recordOutcome records a call that has succeeded, unless its answer is that nothing was done.
func recordOutcome(log *audit.Log, call *hadooprpc.Call, e audit.Event, req, resp proto.Message) {
	switch resp := resp.(type) {
	case *hdfspb.DeleteResponse:
		e.Allowed = resp.GetResult()
	case *hdfspb.RenameResponse, *hdfspb.SetReplicationResponse, *hdfspb.IsFileClosedResponse:
		if !resp.(interface{ GetResult() bool }).GetResult() {
			return
		}
	case *hdfspb.GenericRefreshResponseCollection:
		if resp.GetResponses()[0].GetExitStatus() != 0 {
			return
		}
	case *hdfspb.GetDelegationTokenResponse:
		if e.Src = tokenName(resp.GetToken()); e.Src == "" {
			return
		}
	case *hdfspb.GetBatchedListingResponse:
		for _, part := range resp.GetListings() {
			e.Src, e.Allowed = req.(*hdfspb.GetBatchedListingRequest).GetPaths()[part.GetParentIdx()], part.Exception == nil
			if e.Allowed || part.GetException().GetClassName() == javaClasses[fault.Denied] {
				log.Record(call, e)
			}
		}
		return
	}
	log.Record(call, e)
}

// tokenName is made of the identifier alone, and has nothing of the password.
func tokenName(token *hdfspb.Token) string {
	id, err := tokens.ParseDelegationID(token.GetIdentifier())
	if err != nil {
		return ""
	}
	return fmt.Sprintf("HDFS_DELEGATION_TOKEN token %d for %s with renewer %s", id.Sequence, security.SimpleName(id.Owner), id.Renewer)
}

func renameOptions(req *hdfspb.Rename2Request) (options []string) {
	if req.GetOverwriteDest() {
		options = append(options, "OVERWRITE")
	}
	if req.GetMoveToTrash() {
		options = append(options, "TO_TRASH")
	}
	if options == nil {
		return []string{"NONE"}
	}
	return options
}

func quotaCommand(names, space int64) string {
	const reset = -1
	switch {
	case names == reset && space == namespace.KeepQuota:
		return "clearQuota"
	case names == namespace.KeepQuota && space == reset:
		return "clearSpaceQuota"
	case space == namespace.KeepQuota:
		return "setQuota"
	}
	return "setSpaceQuota"
}

func javaList(items []string) string { return "[" + strings.Join(items, ", ") + "]" }
