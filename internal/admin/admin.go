// Package admin does the work of `herdfs admin`. Each method of a [Client] is a
// subcommand, whose result can be printed as text or encoded as JSON.
package admin

import (
	"context"
	"errors"
	"fmt"
	"time"

	"google.golang.org/protobuf/proto"

	"herdfs/hadooprpc"
	"herdfs/internal/config"
	"herdfs/internal/failover"
	"herdfs/internal/hdfspb"
	"herdfs/internal/rpcauth"
	"herdfs/internal/security"
)

// callTimeout bounds a call to one server that waits for no work to be done.
const callTimeout = time.Minute

// A Client calls the namenodes of a namespace: any one of them, unless a method says otherwise.
type Client struct {
	url string
	// addrs are the namenodes of the configuration.
	addrs       []string
	credentials *security.Client
	policy      failover.Policy
	protocols   map[string]*failover.Client
}

// New returns a client of the namespace in fs.defaultFS. It acts for user or, if that is empty,
// for whom the environment names.
func New(conf *config.Config, user string) (*Client, error) {
	r := conf.Reader()
	authority := r.DefaultAuthority()
	addrs, err := r.ClientNamenodes(authority)
	if err != nil {
		return nil, err
	}
	credentials, err := security.ReadClient(r, authority, addrs)
	if err != nil {
		return nil, err
	}
	c := &Client{"hdfs://" + authority, addrs, credentials.As(user), failover.ReadPolicy(r, authority), map[string]*failover.Client{}}
	for _, protocol := range []string{hdfspb.OperatorProtocol, hdfspb.ClientProtocol, hdfspb.GetUserMappingsProtocol, hdfspb.ReconfigurationProtocol} {
		c.protocols[protocol] = failover.New(addrs, c.policy, c.credentials.Namenode(protocol))
	}
	return c, r.Err()
}

// Close drops the connections.
func (c *Client) Close() {
	for _, namenodes := range c.protocols {
		namenodes.Close()
	}
}

func (c *Client) call(ctx context.Context, method string, req, resp proto.Message) error {
	return c.callIn(ctx, hdfspb.OperatorProtocol, method, req, resp)
}

func (c *Client) callIn(ctx context.Context, protocol, method string, req, resp proto.Message) error {
	return forOperators(c.url, c.protocols[protocol].Call(ctx, method, req, resp))
}

// forOperators words the outcome of a call to a server for those who need no names of Java classes.
func forOperators(server string, err error) error {
	remote, answered := errors.AsType[*hadooprpc.Error](err)
	switch {
	case err == nil:
		return nil
	case rpcauth.Failed(err):
		return err
	case !answered:
		return fmt.Errorf("no answer from %s: %w", server, err)
	case remote.Class == hadooprpc.NoSuchProtocolException, remote.Class == hadooprpc.NoSuchMethodException:
		return fmt.Errorf("%s does not have this command: it is not HerdFS, or is an older release", server)
	}
	return refusalError(remote.Message)
}

// A refusalError is an answer that says no.
type refusalError string

func (e refusalError) Error() string { return string(e) }

// A Datanode says which datanode a result is about.
type Datanode struct {
	UUID    string `json:"uuid"`
	Host    string `json:"host"`
	Address string `json:"address"`
}

func datanodeOf(name *hdfspb.DatanodeName) Datanode {
	return Datanode{name.GetUuid(), name.GetHost(), name.GetAddress()}
}
