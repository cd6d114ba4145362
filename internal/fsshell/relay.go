package fsshell

import (
	"context"
	"errors"
	"net"
	"sync"

	"google.golang.org/protobuf/types/known/emptypb"

	"herdfs/hadooprpc"
	"herdfs/internal/failover"
	"herdfs/internal/hdfspb"
)

// relayedMethods are those that the shell has the client library call.
var relayedMethods = []string{
	"addBlock", "complete", "create", "delete", "getBlockLocations", "getContentSummary", "getDataEncryptionKey",
	"getFileInfo", "getFsStats", "getListing", "getServerDefaults", "mkdirs", "renewLease", "setPermission",
	"updateBlockForPipeline",
}

// A relay is the only namenode that the client library knows. It lives in this
// process, and passes each call on to a [failover.Client]. Left to itself, the library
// would fail any call whose namenode died before answering.
type relay struct {
	server   *hadooprpc.Server
	listener *pipeListener
	cancel   context.CancelFunc
	serving  sync.WaitGroup
}

// startRelay returns a relay whose calls fail once ctx has ended.
func startRelay(ctx context.Context, to *failover.Client) *relay {
	ctx, cancel := context.WithCancel(ctx)
	r := &relay{server: hadooprpc.NewServer(hadooprpc.ServerOptions{}), listener: newPipeListener(), cancel: cancel}
	protocol := r.server.Protocol(hdfspb.ClientProtocol, 1)
	for _, method := range relayedMethods {
		// A message without fields keeps all that it is given as unknown ones.
		hadooprpc.Handle(protocol, method, func(_ context.Context, _ *hadooprpc.Call, req *emptypb.Empty) (*emptypb.Empty, error) {
			resp := new(emptypb.Empty)
			err := to.Call(ctx, method, req, resp)
			if failover.IsRemote(err, hadooprpc.StandbyException) {
				err = errors.New(describe(err)) // or the library would drop the reason, and shun the relay
			}
			return resp, err
		})
	}
	r.serving.Go(func() { _ = r.server.Serve(r.listener) }) // The listener cannot fail.
	return r
}

func (r *relay) dial(context.Context, string, string) (net.Conn, error) { return r.listener.dial() }

// close cuts short the call in flight, if any.
func (r *relay) close() {
	r.cancel()
	cutOff, cancel := context.WithCancel(context.Background())
	cancel()
	_ = r.server.Shutdown(cutOff)               // reports only that it did not wait
	_ = r.server.Shutdown(context.Background()) // cannot run out of time
	r.serving.Wait()
}

// A pipeListener accepts connections from its own process, without a socket.
type pipeListener struct {
	conns     chan net.Conn
	closed    chan struct{}
	closeOnce sync.Once
}

func newPipeListener() *pipeListener {
	return &pipeListener{conns: make(chan net.Conn), closed: make(chan struct{})}
}

func (l *pipeListener) dial() (net.Conn, error) {
	near, far := net.Pipe()
	select {
	case l.conns <- far:
		return near, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

func (l *pipeListener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.conns:
		return conn, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

func (l *pipeListener) Close() error {
	l.closeOnce.Do(func() { close(l.closed) })
	return nil
}

func (l *pipeListener) Addr() net.Addr { return &net.UnixAddr{Net: "pipe", Name: "relay"} }
