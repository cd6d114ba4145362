package failover

import (
	"context"
	"errors"
	"net"
	"sync/atomic"

	"golang.org/x/sync/singleflight"
	"google.golang.org/protobuf/proto"

	"herdfs/hadooprpc"
)

// A link is the way to one namenode.
type link struct {
	open    context.Context // the client's
	addr    string
	options hadooprpc.ClientOptions

	client atomic.Pointer[hadooprpc.Client] // nil before the first call, and after one that got no answer
	// dialing gives the calls that want a connection one attempt between them. In turns, each
	// would spend its own timeout on a machine that is down.
	dialing singleflight.Group
}

func (l *link) call(ctx context.Context, identity hadooprpc.Identity, method string, req, resp proto.Message) error {
	client, err := l.connect(ctx)
	if err != nil {
		return err
	}
	bounded, cancel := context.WithTimeout(ctx, StallTimeout)
	defer cancel()
	err = client.CallAs(bounded, identity, method, req, resp)
	if _, answered := errors.AsType[*hadooprpc.Error](err); err != nil && !answered && ctx.Err() == nil {
		// The connection is broken or stalled, so the calls that share it had better move on too.
		l.client.CompareAndSwap(client, nil)
		client.Close()
	}
	return err
}

func (l *link) connect(ctx context.Context) (*hadooprpc.Client, error) {
	if client := l.client.Load(); client != nil {
		return client, nil
	}
	select {
	case result := <-l.dialing.DoChan("", func() (any, error) { return l.dial() }):
		return result.Val.(*hadooprpc.Client), result.Err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// dial outlasts the call that began it, since others may be waiting.
func (l *link) dial() (*hadooprpc.Client, error) {
	if client := l.client.Load(); client != nil {
		return client, nil
	}
	if l.open.Err() != nil {
		return nil, net.ErrClosed
	}
	client, err := hadooprpc.Dial(l.open, l.addr, l.options)
	if err != nil {
		return nil, err
	}
	if l.client.Store(client); l.open.Err() != nil {
		l.close() // Close has come and gone, and may have missed it.
	}
	return client, nil
}

func (l *link) close() {
	if client := l.client.Swap(nil); client != nil {
		client.Close()
	}
}
