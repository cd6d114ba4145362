package datanode

import (
	"context"
	"errors"
	"net"
	"time"

	"github.com/sirupsen/logrus"

	"herdfs/datanode/internal/recovery"
	"herdfs/datanode/internal/replicas"
	"herdfs/hadooprpc"
	"herdfs/internal/hdfspb"
)

const (
	replicaNotFoundException = "org.apache.hadoop.hdfs.server.datanode.ReplicaNotFoundException"

	maxIPCRequest = 1 << 20
	// ipcDrainTime bounds the wait for clients to take their last answers.
	ipcDrainTime = 5 * time.Second
)

// newIPCServer returns the server of the IPC port.
func newIPCServer(store *replicas.Store, log logrus.FieldLogger) *hadooprpc.Server {
	server := hadooprpc.NewServer(hadooprpc.ServerOptions{Log: log, MaxFrame: maxIPCRequest})
	recovery.Serve(server, store)
	hadooprpc.Handle(server.Protocol(hdfspb.ClientDatanodeProtocol, 1), "getReplicaVisibleLength",
		func(_ context.Context, _ *hadooprpc.Call, req *hdfspb.GetReplicaVisibleLengthRequest) (*hdfspb.GetReplicaVisibleLengthResponse, error) {
			block := req.GetBlock()
			pool, err := store.Pool(block.GetPoolId())
			if err != nil {
				return nil, exceptionOf(err)
			}
			length, err := pool.VisibleLength(int64(block.GetBlockId()), int64(block.GetGenerationStamp()))
			if err != nil {
				return nil, exceptionOf(err)
			}
			return &hdfspb.GetReplicaVisibleLengthResponse{Length: new(uint64(length))}, nil
		})
	return server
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
	default:
		return err
	}
}
