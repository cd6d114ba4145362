package storm

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"time"

	"github.com/sirupsen/logrus"

	"herdfs/client"
	"herdfs/hadooprpc"
	"herdfs/internal/config"
	"herdfs/internal/failover"
	"herdfs/internal/hdfspb"
)

// A session is a client on a machine of its own.
type session struct {
	*client.Client
	storm  *storm
	name   string
	random *rand.Rand
	log    logrus.FieldLogger
	// rpc makes the calls that the client lacks.
	rpc *failover.Client
}

// newSession waits for a namenode to answer.
func (s *storm) newSession(ctx context.Context, user string) (*session, error) {
	name, dial := s.cluster.addClient()
	c := &session{storm: s, name: name, random: s.newRandom(), log: s.log.WithField("at", name)}
	nameservice := s.cluster.nameservice
	settings := s.plan.settings(nameservice.ClientSettings(config.ConfiguredFailover))
	options, err := client.LoadClientOptions("", nameservice.ID, settings)
	if err != nil {
		return nil, err
	}
	options.User, options.KeepExceptions = user, true
	options.Routing = oneOf(c.random, client.RoutingSticky, client.RoutingRandom, client.RoutingRoundRobin, client.RoutingRing)
	options.NamenodeDialFunc = func(ctx context.Context, _, addr string) (net.Conn, error) { return dial(ctx, addr) }
	options.DatanodeDialFunc = options.NamenodeDialFunc
	conf, err := config.Load("", settings)
	if err != nil {
		return nil, err
	}
	connected, err := client.Dial(ctx, options)
	if err != nil {
		return nil, err
	}
	c.Client = connected.WithContext(ctx)
	c.rpc = failover.New(nameservice.Addrs, failover.ReadPolicy(conf.Reader(), nameservice.ID),
		hadooprpc.ClientOptions{User: user, Protocol: hdfspb.ClientProtocol, Dial: dial})
	return c, nil
}

// close abandons the files that are being written.
func (c *session) close() {
	c.rpc.Close()
	_ = c.Close() // always nil
}

// attempt runs, logs and counts one operation.
func (c *session) attempt(kind, subject string, do func() error) error {
	began := time.Now()
	err := do()
	log := c.log.WithField("took", time.Since(began))
	if err == nil {
		c.storm.tally.succeeded.add(kind, 1)
	} else {
		c.storm.tally.failed.add(kind, 1)
		log = log.WithError(err)
	}
	log.Info("OP ", kind, " ", subject)
	return err
}

// report records a broken promise, unless err is nil.
func (c *session) report(err error) {
	if err != nil {
		c.storm.report(fmt.Errorf("%s: %w", c.name, err))
	}
}

func (c *session) read(path string) reading {
	r, err := c.Open(path)
	if err != nil {
		return reading{err: err}
	}
	data, err := io.ReadAll(r)
	return reading{data, errors.Join(err, r.Close())}
}

func (c *session) isClosed(ctx context.Context, path string) (bool, error) {
	var resp hdfspb.IsFileClosedResponse
	err := c.rpc.Call(ctx, "isFileClosed", &hdfspb.IsFileClosedRequest{Src: &path}, &resp)
	return resp.GetResult(), err
}

func (c *session) recoverLease(ctx context.Context, path string) (closed bool, _ error) {
	var resp hdfspb.RecoverLeaseResponse
	err := c.rpc.Call(ctx, "recoverLease", &hdfspb.RecoverLeaseRequest{Src: &path, ClientName: new(c.Name() + "-heir")}, &resp)
	return resp.GetResult(), err
}

func (c *session) setReplication(ctx context.Context, path string, n uint32) error {
	return c.rpc.Call(ctx, "setReplication", &hdfspb.SetReplicationRequest{Src: &path, Replication: &n}, new(hdfspb.SetReplicationResponse))
}

func (c *session) concat(ctx context.Context, target, source string) error {
	return c.rpc.Call(ctx, "concat", &hdfspb.ConcatRequest{Trg: &target, Srcs: []string{source}}, new(hdfspb.ConcatResponse))
}

// setQuota sets limits that are never reached, so that the directory's usage is counted.
func (c *session) setQuota(ctx context.Context, path string) error {
	req := &hdfspb.SetQuotaRequest{Path: &path, NamespaceQuota: new(uint64(1 << 20)), StoragespaceQuota: new(uint64(1 << 40))}
	return c.rpc.Call(ctx, "setQuota", req, new(hdfspb.SetQuotaResponse))
}

// newBytes returns up to most bytes, and at least one, that no other write has.
func (c *session) newBytes(most int) []byte {
	data := make([]byte, 1+c.random.IntN(most))
	for i := range data {
		data[i] = byte(c.random.Uint32())
	}
	return data
}
