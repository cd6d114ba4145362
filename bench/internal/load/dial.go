package load

import (
	"context"

	"google.golang.org/protobuf/proto"

	"herdfs/hadooprpc"
	"herdfs/internal/failover"
)

// A Caller takes calls to a namenode. Closing it ends those in flight.
type Caller interface {
	Call(ctx context.Context, method string, req, resp proto.Message) error
	Close()
}

// A Dialer connects the client of a number. The options name the user and the protocol.
type Dialer func(ctx context.Context, client int, options hadooprpc.ClientOptions) (Caller, error)

// Direct deals the clients to the namenodes at addrs. Each keeps to its own, and resends nothing.
func Direct(addrs ...string) Dialer {
	return func(ctx context.Context, client int, options hadooprpc.ClientOptions) (Caller, error) {
		rpc, err := hadooprpc.Dial(ctx, addrs[client%len(addrs)], options)
		if err != nil {
			return nil, err
		}
		return direct{rpc}, nil
	}
}

// Shared has all the clients act as one user, and deals them to so many connections. It is
// for one generator.
func Shared(addr, user string, connections int) Dialer {
	open := make([]Caller, connections)
	return func(ctx context.Context, client int, options hadooprpc.ClientOptions) (_ Caller, err error) {
		i := client % connections
		if open[i] == nil {
			options.User = user
			open[i], err = Direct(addr)(ctx, client, options)
		}
		return open[i], err
	}
}

type direct struct{ *hadooprpc.Client }

func (d direct) Close() { d.Client.Close() }

// Routed has each client choose its namenodes as the Go client does, and by the same code.
// It starts with those at addrs.
func Routed(zone string, routing failover.Routing, addrs ...string) Dialer {
	policy := failover.DefaultPolicy()
	policy.Zone, policy.Routing = zone, routing
	return func(ctx context.Context, _ int, options hadooprpc.ClientOptions) (Caller, error) {
		rpc := failover.New(addrs, policy, options)
		if err := rpc.Connect(ctx); err != nil {
			rpc.Close()
			return nil, err
		}
		return rpc, nil
	}
}
