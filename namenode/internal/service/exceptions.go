package service

import (
	"cmp"
	"context"
	"errors"

	"herdfs/dal"
	"herdfs/hadooprpc"
	"herdfs/internal/panics"
	"herdfs/internal/rpcauth"
	"herdfs/internal/security"
	"herdfs/internal/tokens"
	"herdfs/namenode/internal/fault"
	"herdfs/namenode/internal/members"
	"herdfs/namenode/internal/retries"
	"herdfs/ndbschema"
)

// javaClasses names the exception for each kind of refusal. Clients match the
// name exactly. The kinds that are not here are plain IOExceptions.
var javaClasses = map[fault.Kind]string{
	fault.NotFound:         "java.io.FileNotFoundException",
	fault.Exists:           "org.apache.hadoop.fs.FileAlreadyExistsException",
	fault.NotDirectory:     "org.apache.hadoop.fs.ParentNotDirectoryException",
	fault.NotEmpty:         "org.apache.hadoop.fs.PathIsNotEmptyDirectoryException",
	fault.InvalidPath:      "org.apache.hadoop.fs.InvalidPathException",
	fault.InvalidArgument:  "org.apache.hadoop.HadoopIllegalArgumentException",
	fault.InvalidRange:     "java.lang.IllegalArgumentException",
	fault.NameTooLong:      "org.apache.hadoop.hdfs.protocol.FSLimitException$PathComponentTooLongException",
	fault.DirectoryFull:    "org.apache.hadoop.hdfs.protocol.FSLimitException$MaxDirectoryItemsExceededException",
	fault.Denied:           "org.apache.hadoop.security.AccessControlException",
	fault.BeingCreated:     "org.apache.hadoop.hdfs.protocol.AlreadyBeingCreatedException",
	fault.Recovering:       "org.apache.hadoop.hdfs.protocol.RecoveryInProgressException",
	fault.LeaseExpired:     "org.apache.hadoop.hdfs.server.namenode.LeaseExpiredException",
	fault.NotReplicatedYet: "org.apache.hadoop.hdfs.server.namenode.NotReplicatedYetException",
	fault.Unsupported:      "java.lang.UnsupportedOperationException",
	fault.ForeignDatanode:  "org.apache.hadoop.hdfs.protocol.UnregisteredNodeException",
	fault.NotIncluded:      "org.apache.hadoop.hdfs.server.protocol.DisallowedDatanodeException",
	fault.IsNotDirectory:   "org.apache.hadoop.fs.PathIsNotDirectoryException",
	fault.Unresolved:       "org.apache.hadoop.hdfs.protocol.UnresolvedPathException",
	fault.BadACL:           "org.apache.hadoop.hdfs.protocol.AclException",
	fault.NoXAttr:          "org.apache.hadoop.hdfs.protocol.XAttrNotFoundException",
	fault.NameQuota:        "org.apache.hadoop.hdfs.protocol.NSQuotaExceededException",
	fault.SpaceQuota:       "org.apache.hadoop.hdfs.protocol.DSQuotaExceededException",
	fault.TypeQuota:        "org.apache.hadoop.hdfs.protocol.QuotaByStorageTypeExceededException",
	fault.SafeMode:         "org.apache.hadoop.hdfs.server.namenode.SafeModeException",
	fault.Disallowed:       "org.apache.hadoop.hdfs.server.namenode.UnsupportedActionException",
	fault.InvalidToken:     tokens.InvalidTokenClass,
	fault.InvalidRequest:   "org.apache.hadoop.fs.InvalidRequestException",
	fault.NotSnapshottable: "org.apache.hadoop.hdfs.protocol.SnapshotException",
	fault.ReadOnlySnapshot: "org.apache.hadoop.hdfs.protocol.SnapshotAccessControlException",
	fault.Unauthorized:     security.AuthorizationException,
	fault.Unhealthy:        "org.apache.hadoop.ha.HealthCheckFailedException",
	fault.NoTransition:     "org.apache.hadoop.ha.ServiceFailedException",
	fault.Busy:             hadooprpc.RetriableException,
	fault.Standby:          hadooprpc.StandbyException,
}

// exception turns a handler's error into what its caller sees, and logs those
// that are not the caller's doing.
func (p *Parts) exception(ctx context.Context, method string, err error) error {
	if err == nil {
		return nil
	}
	panics.Log(p.log, "RPC handler", err)
	if revoked, ok := errors.AsType[rpcauth.RevokedError](err); ok {
		return rpcauth.RevokedError{Cause: p.exception(ctx, method, revoked.Cause)}
	}
	class := hadooprpc.IOException
	if kind, refused := fault.KindOf(err); refused || errors.Is(err, dal.ErrTooLong) || errors.Is(err, dal.ErrFull) {
		return &hadooprpc.Error{Class: cmp.Or(javaClasses[kind], class), Message: err.Error()}
	}
	// An outage is logged once, by the heartbeats.
	if !errors.Is(err, dal.ErrUnavailable) || !p.member.View().CutOff() {
		p.log.WithError(err).WithField("method", method).Warn("call failed")
	}
	switch {
	case errors.Is(err, dal.ErrCommitUnknown):
		// Another namenode finds the outcome in the retry cache, if it knows the call.
		if retries.Known(ctx) {
			class = hadooprpc.StandbyException
		}
	// The rest did nothing, so any client may repeat them.
	case errors.Is(err, dal.ErrUnavailable), errors.Is(err, members.ErrEvicted), errors.Is(err, ndbschema.ErrTooOld):
		class = hadooprpc.StandbyException
	case errors.Is(err, dal.ErrConflict):
		class = hadooprpc.RetriableException
	}
	return &hadooprpc.Error{Class: class, Message: err.Error()}
}
