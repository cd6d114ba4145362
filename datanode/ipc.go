package datanode

import (
	"context"
	"errors"
	"net"
	"time"

	"google.golang.org/protobuf/proto"

	"herdfs/datanode/internal/poolkeys"
	"herdfs/datanode/internal/recovery"
	"herdfs/datanode/internal/replicas"
	"herdfs/hadooprpc"
	"herdfs/internal/hdfspb"
	"herdfs/internal/meter"
	"herdfs/internal/rpcauth"
	"herdfs/internal/security"
	"herdfs/internal/tokens"
)

const (
	accessControlException   = "org.apache.hadoop.security.AccessControlException"
	replicaNotFoundException = "org.apache.hadoop.hdfs.server.datanode.ReplicaNotFoundException"

	maxIPCRequest = 1 << 20
	// ipcDrainTime bounds the wait for clients to take their last answers.
	ipcDrainTime = 5 * time.Second
)

// ipcService answers the calls to the IPC port.
type ipcService struct {
	store      *replicas.Store
	keys       *poolkeys.Keys
	authorizer *security.Authorizer
	admin      *administrator
	meters     meter.Calls
	// user is whom the node runs as, and opts are what it was started with.
	user string
	opts Options
}

// newServer returns the server of the IPC port.
func (s *ipcService) newServer(login *rpcauth.Server, maxConnections int) *hadooprpc.Server {
	server := hadooprpc.NewServer(hadooprpc.ServerOptions{
		Log: s.opts.Log, MaxFrame: maxIPCRequest, MaxConnections: maxConnections, Security: login, Observe: s.meters.Observe,
	})
	serve(s, server, hdfspb.ClientDatanodeProtocol, "getReplicaVisibleLength", s.getReplicaVisibleLength)
	serve(s, server, hdfspb.InterDatanodeProtocol, recovery.InitMethod, s.initReplicaRecovery)
	serve(s, server, hdfspb.InterDatanodeProtocol, recovery.UpdateMethod, s.updateReplicaUnderRecovery)
	s.admin.register(s, server)
	return server
}

// serve adds a method for those who may call its protocol. With Kerberos, only datanodes may
// call InterDatanodeProtocol.
func serve[M any, Request interface {
	*M
	proto.Message
}, Response proto.Message](s *ipcService, server *hadooprpc.Server, protocol, method string,
	answer func(context.Context, *hadooprpc.Call, Request) (Response, error),
) {
	hadooprpc.Handle(server.Protocol(protocol, 1), method, func(ctx context.Context, call *hadooprpc.Call, req Request) (resp Response, _ error) {
		if err := s.authorizer.Check(ctx, protocol, call); err != nil {
			return resp, err
		}
		return answer(ctx, call, req)
	})
}

func (s *ipcService) getReplicaVisibleLength(_ context.Context, call *hadooprpc.Call, req *hdfspb.GetReplicaVisibleLengthRequest,
) (*hdfspb.GetReplicaVisibleLengthResponse, error) {
	block := req.GetBlock()
	if err := s.allowRead(call, block); err != nil {
		return nil, exceptionOf(err)
	}
	pool, err := s.store.Pool(block.GetPoolId())
	if err != nil {
		return nil, exceptionOf(err)
	}
	length, err := pool.VisibleLength(int64(block.GetBlockId()), int64(block.GetGenerationStamp()))
	if err != nil {
		return nil, exceptionOf(err)
	}
	return &hdfspb.GetReplicaVisibleLengthResponse{Length: new(uint64(length))}, nil
}

// allowRead requires, if tokens are on, that the caller has logged in with one for the block. No
// principal can do without: the datanode does not know who may read a file.
func (s *ipcService) allowRead(call *hadooprpc.Call, block *hdfspb.ExtendedBlock) error {
	keyring, err := s.keys.Of(block.GetPoolId())
	if err != nil || keyring == nil {
		return err
	}
	id, _, err := keyring.Password(call.TokenID) // It may have expired since the login.
	if err != nil {
		return err
	}
	return id.Allows(block, tokens.Read, tokens.Storages{})
}

func (s *ipcService) initReplicaRecovery(ctx context.Context, _ *hadooprpc.Call, req *hdfspb.InitReplicaRecoveryRequest,
) (*hdfspb.InitReplicaRecoveryResponse, error) {
	if _, err := s.keys.Of(req.GetBlock().GetBlock().GetB().GetPoolId()); err != nil {
		return nil, err
	}
	return recovery.Local{Store: s.store}.Init(ctx, req)
}

func (s *ipcService) updateReplicaUnderRecovery(ctx context.Context, _ *hadooprpc.Call, req *hdfspb.UpdateReplicaUnderRecoveryRequest,
) (*hdfspb.UpdateReplicaUnderRecoveryResponse, error) {
	if _, err := s.keys.Of(req.GetBlock().GetPoolId()); err != nil {
		return nil, err
	}
	return recovery.Local{Store: s.store}.Update(ctx, req)
}

// requireUser refuses a block token, which names whoever it was given to but makes its holder nobody.
func requireUser(call *hadooprpc.Call, method string) error {
	if call.Auth == hadooprpc.AuthToken {
		return &hadooprpc.Error{Class: accessControlException, Message: "a block token gives no right to call " + method}
	}
	return nil
}

// requireOperator admits the node's own user and the supergroup.
func (s *ipcService) requireOperator(ctx context.Context, call *hadooprpc.Call, method string) error {
	if err := requireUser(call, method); err != nil {
		return err
	}
	if call.User != s.user && !readMembership(s.opts).inSupergroup(ctx, call.User) {
		return &hadooprpc.Error{
			Class: accessControlException, Message: "only " + s.user + ", who runs the datanode, and the supergroup may call " + method,
		}
	}
	return nil
}

// serveIPC serves l until ctx ends, and returns once the server is idle.
func serveIPC(ctx context.Context, server *hadooprpc.Server, l net.Listener) error {
	return runTogether(ctx,
		func(context.Context) error { return server.Serve(l) },
		func(ctx context.Context) error {
			<-ctx.Done()
			ctx = context.WithoutCancel(ctx)
			drain, cancel := context.WithTimeout(ctx, ipcDrainTime)
			defer cancel()
			if server.Shutdown(drain) == nil {
				return nil
			}
			return server.Shutdown(ctx) // the connections are cut, so this is quick
		})
}

func exceptionOf(err error) error {
	switch {
	case errors.Is(err, replicas.ErrNotFound):
		return &hadooprpc.Error{Class: replicaNotFoundException, Message: err.Error()}
	case errors.Is(err, replicas.ErrUnknownPool):
		// The pool may be loading. "Not found" would pass for an empty block.
		return &hadooprpc.Error{Class: hadooprpc.RetriableException, Message: err.Error()}
	case errors.Is(err, tokens.ErrInvalid):
		return &hadooprpc.Error{Class: tokens.InvalidTokenClass, Message: err.Error()}
	default:
		return err
	}
}
