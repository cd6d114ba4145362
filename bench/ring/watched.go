package main

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"slices"
	"sync"

	"herdfs/bench/internal/load"
	"herdfs/bench/internal/measure"
	"herdfs/hadooprpc"
	"herdfs/internal/failover"
	"herdfs/internal/host"
)

// watchedCount is small, so that a call's latency is its own, and not that of a queue.
const watchedCount = 8

// watchedClients route by the ring, and use the working set. Their connections are watched, so
// where a call went is known from the wire, and not from the ring.
type watchedClients struct {
	*load.Generator
	set workingSet

	mu     sync.Mutex
	sentTo [][]string         // for each file, the namenodes that were asked for it
	called map[reach]struct{} // since they were made
}

// A reach is a client's having called a namenode.
type reach struct {
	client int
	addr   string
}

// newWatchedClients connects clients that are told of only one namenode.
func newWatchedClients(ctx context.Context, set workingSet, addr string) (_ *watchedClients, err error) {
	r := &watchedClients{set: set, sentTo: make([][]string, len(set)), called: map[reach]struct{}{}}
	routed, dial := load.Routed("", failover.Ring, addr), host.Host{}.OrReal().Dial
	r.Generator, err = load.NewGenerator(ctx, nil, watchedCount, func(ctx context.Context, client int, options hadooprpc.ClientOptions) (load.Caller, error) {
		options.Dial = func(ctx context.Context, addr string) (net.Conn, error) {
			conn, err := dial(ctx, addr)
			if err != nil {
				return nil, err
			}
			return watchedConn{conn, func(sent []byte) { r.saw(reach{client, addr}, sent) }}, nil
		}
		return routed(ctx, client, options)
	})
	return r, err
}

type watchedConn struct {
	net.Conn
	saw func(sent []byte)
}

func (c watchedConn) Write(p []byte) (int, error) {
	c.saw(p)
	return c.Conn.Write(p)
}

// saw notes a call for a file of the set, if that is what was sent.
func (r *watchedClients) saw(by reach, sent []byte) {
	_, rest, found := bytes.Cut(sent, []byte(filePrefix))
	if !found {
		return
	}
	file := 0
	for ; len(rest) > 0 && '0' <= rest[0] && rest[0] <= '9'; rest = rest[1:] {
		file = 10*file + int(rest[0]-'0')
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.called[by] = struct{}{}
	if file < len(r.sentTo) && !slices.Contains(r.sentTo[file], by.addr) {
		r.sentTo[file] = append(r.sentTo[file], by.addr)
	}
}

// servers returns the namenode that was asked for each file since the last call of servers
// or of forget. It fails unless there is exactly one.
func (r *watchedClients) servers() ([]string, error) {
	servers := make([]string, len(r.set))
	for i, addrs := range r.forget() {
		if len(addrs) != 1 {
			return nil, fmt.Errorf("the calls for %s went to %v, and not to one namenode", r.set[i], addrs)
		}
		servers[i] = addrs[0]
	}
	return servers, nil
}

func (r *watchedClients) forget() (sentTo [][]string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	sentTo, r.sentTo = r.sentTo, make([][]string, len(r.set))
	return sentTo
}

// find has the clients use some files until each has called each of so many namenodes.
func (r *watchedClients) find(ctx context.Context, files workingSet, namenodes int) error {
	defer r.forget()
	return measure.Await(ctx, func() (lacking string, _ error) {
		_, err := files.stat(ctx, r.Generator)
		r.mu.Lock()
		defer r.mu.Unlock()
		if want := watchedCount * namenodes; len(r.called) < want {
			lacking = fmt.Sprintf("only %d of the %d pairs of a client and a namenode have met", len(r.called), want)
		}
		return lacking, err
	})
}
