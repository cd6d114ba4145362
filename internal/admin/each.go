package admin

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"google.golang.org/protobuf/proto"

	"herdfs/hadooprpc"
	"herdfs/internal/hdfspb"
)

// A Failure is why the work on one of several namenodes or paths has failed, or empty.
type Failure struct {
	Error string `json:"error,omitempty"`
}

func failureOf(err error) Failure {
	if err == nil {
		return Failure{}
	}
	return Failure{err.Error()}
}

// of returns the failure as an error that names its subject, or nil.
func (f Failure) of(subject string) error {
	if f.Error == "" {
		return nil
	}
	return fmt.Errorf("%s: %s", subject, f.Error)
}

func joinErrors[T any](all []T, errOf func(T) error) (err error) {
	for _, one := range all {
		err = errors.Join(err, errOf(one))
	}
	return err
}

// callAt calls one namenode, and no other if that fails.
func (c *Client) callAt(ctx context.Context, addr, protocol, method string, req, resp proto.Message) error {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	return forOperators("this namenode", c.dialAndCall(ctx, addr, protocol, method, req, resp))
}

func (c *Client) dialAndCall(ctx context.Context, addr, protocol, method string, req, resp proto.Message) error {
	rpc, err := hadooprpc.Dial(ctx, addr, c.credentials.Namenode(protocol))
	if err != nil {
		return err
	}
	defer rpc.Close()
	return rpc.Call(ctx, method, req, resp)
}

// atEach does some work at every namenode at once, or at only one if that is given.
func atEach[T any](ctx context.Context, c *Client, only string, work func(addr string) T) []T {
	if only != "" {
		return []T{work(only)}
	}
	return together(c.everyNamenode(ctx), work)
}

func together[T any](addrs []string, work func(addr string) T) []T {
	results := make([]T, len(addrs))
	var group sync.WaitGroup
	for i, addr := range addrs {
		group.Go(func() { results[i] = work(addr) })
	}
	group.Wait()
	return results
}

// everyNamenode returns those of the configuration, and then the other members that they know.
func (c *Client) everyNamenode(ctx context.Context) []string {
	members := slices.Concat(together(c.addrs, func(addr string) []*hdfspb.LiveNamenode {
		resp := new(hdfspb.GetNamenodesResponse)
		// One that cannot answer is found out by the call that matters.
		_ = c.callAt(ctx, addr, hdfspb.ClientProtocol, "getNamenodes", new(hdfspb.GetNamenodesRequest), resp)
		return resp.GetNamenodes()
	})...)
	all := slices.Clone(c.addrs)
	for _, member := range members {
		// The configuration may know it by another name than its own.
		answered := func(m *hdfspb.LiveNamenode) bool { return m.GetAnswering() && m.GetAddress() == member.GetAddress() }
		if !slices.Contains(all, member.GetAddress()) && !slices.ContainsFunc(members, answered) {
			all = append(all, member.GetAddress())
		}
	}
	return all
}
