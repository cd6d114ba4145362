// Package webnames is a namenode's half of WebHDFS. It translates each request into calls of
// ClientProtocol, made as the caller, so it has no rules of the file system of its own.
package webnames

import (
	"context"
	"iter"
	"net/http"

	"google.golang.org/protobuf/proto"

	"herdfs/hadooprpc"
	"herdfs/internal/hdfspb"
	"herdfs/internal/webhdfs"
)

// Settings are what a [Handler] takes from the configuration.
type Settings struct {
	webhdfs.Settings
	// Homes is the directory of users' home directories.
	Homes string
	// Nameservice is the name under which clients find all the namenodes, if they have one.
	Nameservice string
}

// A Handler serves WebHDFS.
type Handler struct {
	Settings
	// Addr is the host:port at which datanodes reach this namenode by RPC, and TokenService
	// that at which clients do.
	Addr, TokenService string
	// Invoke calls a method of ClientProtocol.
	Invoke func(ctx context.Context, call *hadooprpc.Call, method string, req, resp proto.Message) error
	// Datanodes yields those that are not known to be dead, the best for a caller first.
	Datanodes func(ctx context.Context, call *hadooprpc.Call) iter.Seq[*hdfspb.DatanodeInfo]
}

// An exchange is a request that is being answered.
type exchange struct {
	*Handler
	*webhdfs.Request
	ctx    context.Context
	caller *hadooprpc.Call
	w      http.ResponseWriter
	tls    bool
}

// An operation either answers, or returns an error and has written nothing. One that does
// neither has answered with an empty 200.
type operation func(*exchange) error

var operations = map[string]map[string]operation{
	http.MethodGet: {
		"OPEN":                          (*exchange).open,
		"GETFILECHECKSUM":               (*exchange).getFileChecksum,
		"GETFILESTATUS":                 (*exchange).getFileStatus,
		"GETFILELINKSTATUS":             (*exchange).getFileLinkStatus,
		"GETLINKTARGET":                 (*exchange).getLinkTarget,
		"LISTSTATUS":                    (*exchange).listStatus,
		"LISTSTATUS_BATCH":              (*exchange).listStatusBatch,
		"CHECKACCESS":                   (*exchange).checkAccess,
		"GETCONTENTSUMMARY":             (*exchange).getContentSummary,
		"GETQUOTAUSAGE":                 (*exchange).getQuotaUsage,
		"GETFILEBLOCKLOCATIONS":         (*exchange).getFileBlockLocations,
		"GET_BLOCK_LOCATIONS":           (*exchange).getLocatedBlocks,
		"GETACLSTATUS":                  (*exchange).getACLStatus,
		"GETXATTRS":                     (*exchange).getXAttrs,
		"LISTXATTRS":                    (*exchange).listXAttrs,
		"GETALLSTORAGEPOLICY":           (*exchange).getAllStoragePolicies,
		"GETSTORAGEPOLICY":              (*exchange).getStoragePolicy,
		"GETHOMEDIRECTORY":              (*exchange).getHomeDirectory,
		"GETTRASHROOT":                  (*exchange).getTrashRoot,
		"GETTRASHROOTS":                 (*exchange).getTrashRoots,
		"GETSERVERDEFAULTS":             (*exchange).getServerDefaults,
		"GETSTATUS":                     (*exchange).getStatus,
		"GETDELEGATIONTOKEN":            (*exchange).getDelegationToken,
		"GETECPOLICY":                   (*exchange).getECPolicy,
		"GETECPOLICIES":                 (*exchange).getECPolicies,
		"GETECCODECS":                   (*exchange).getECCodecs,
		"GETSNAPSHOTTABLEDIRECTORYLIST": (*exchange).getSnapshottableDirectories,
		"GETSNAPSHOTLIST":               (*exchange).getSnapshots,
		"GETSNAPSHOTDIFF":               refused("getSnapshotDiffReport"),
		"GETSNAPSHOTDIFFLISTING":        refused("getSnapshotDiffReportListing"),
	},
	http.MethodPut: {
		"CREATE":                (*exchange).create,
		"MKDIRS":                (*exchange).mkdirs,
		"CREATESYMLINK":         (*exchange).createSymlink,
		"RENAME":                (*exchange).rename,
		"SETREPLICATION":        (*exchange).setReplication,
		"SETOWNER":              (*exchange).setOwner,
		"SETPERMISSION":         (*exchange).setPermission,
		"SETTIMES":              (*exchange).setTimes,
		"SETQUOTA":              (*exchange).setQuota,
		"SETQUOTABYSTORAGETYPE": (*exchange).setQuotaByStorageType,
		"SETACL":                (*exchange).setACL,
		"MODIFYACLENTRIES":      (*exchange).modifyACLEntries,
		"REMOVEACLENTRIES":      (*exchange).removeACLEntries,
		"REMOVEDEFAULTACL":      (*exchange).removeDefaultACL,
		"REMOVEACL":             (*exchange).removeACL,
		"SETXATTR":              (*exchange).setXAttr,
		"REMOVEXATTR":           (*exchange).removeXAttr,
		"SETSTORAGEPOLICY":      (*exchange).setStoragePolicy,
		"SATISFYSTORAGEPOLICY":  (*exchange).satisfyStoragePolicy,
		"RENEWDELEGATIONTOKEN":  (*exchange).renewDelegationToken,
		"CANCELDELEGATIONTOKEN": (*exchange).cancelDelegationToken,
		"SETECPOLICY":           (*exchange).setECPolicy,
		"ENABLEECPOLICY":        refused("enableErasureCodingPolicy"),
		"DISABLEECPOLICY":       refused("disableErasureCodingPolicy"),
		"ALLOWSNAPSHOT":         refused("allowSnapshot"),
		"DISALLOWSNAPSHOT":      refused("disallowSnapshot"),
		"CREATESNAPSHOT":        refused("createSnapshot"),
		"RENAMESNAPSHOT":        refused("renameSnapshot"),
	},
	http.MethodPost: {
		"APPEND":             (*exchange).append,
		"CONCAT":             (*exchange).concat,
		"TRUNCATE":           (*exchange).truncate,
		"UNSETSTORAGEPOLICY": (*exchange).unsetStoragePolicy,
		"UNSETECPOLICY":      refused("unsetErasureCodingPolicy"),
	},
	http.MethodDelete: {
		"DELETE":         (*exchange).delete,
		"DELETESNAPSHOT": refused("deleteSnapshot"),
	},
}

// Serve answers a request from a caller who has been authenticated.
func (h *Handler) Serve(w http.ResponseWriter, r *http.Request, caller *hadooprpc.Call) {
	method := r.Method
	if method == http.MethodHead {
		method = http.MethodGet
	}
	if operations[method] == nil {
		w.Header().Set("Allow", "DELETE,GET,HEAD,OPTIONS,POST,PUT")
		if method != http.MethodOptions {
			w.WriteHeader(http.StatusMethodNotAllowed)
		}
		return
	}
	caller.Via = "webhdfs"
	q, err := h.Parse(r)
	switch {
	case err != nil:
	case q.Op == "" || q.Op == "NULL":
		err = webhdfs.Errorf(webhdfs.Unsupported, "op=NULL is not supported")
	case operations[method][q.Op] == nil:
		// Hadoop's client looks for these words, and then falls back to an older operation.
		err = webhdfs.BadParameter("op", "%s is not a valid %s operation.", q.Op, method)
	default:
		err = operations[method][q.Op](&exchange{h, q, r.Context(), caller, w, r.TLS != nil})
	}
	if err != nil {
		webhdfs.Fail(w, err)
	}
}

func (x *exchange) call(method string, req, resp proto.Message) error {
	return x.Invoke(x.ctx, x.caller, method, req, resp)
}

// reply answers with value unless err is set, which it returns.
func reply[T any](x *exchange, name string, value T, err error) error {
	if err == nil {
		webhdfs.Reply(x.w, name, value)
	}
	return err
}

// require refuses a request that lacks a parameter.
func (x *exchange) require(name, value string) error {
	if value == "" {
		return x.missing(name)
	}
	return nil
}

func (x *exchange) missing(name string) error {
	return webhdfs.Errorf(webhdfs.IllegalArgument, "Required param %s for op: %s is null or empty", name, x.Op)
}

// or returns n, or def if it was not given.
func or(n, def int64) int64 {
	if n == webhdfs.Absent {
		return def
	}
	return n
}

// each returns what f makes of each of list. That is never nil, which JSON would have as null.
func each[From, To any](list []From, f func(From) To) []To {
	made := make([]To, len(list))
	for i, item := range list {
		made[i] = f(item)
	}
	return made
}
