// Package admin does the work of `herdfs admin`. Each method of a [Client] is a
// subcommand, whose result can be printed as text or encoded as JSON.
package admin

import (
	"context"
	"errors"
	"fmt"

	"google.golang.org/protobuf/proto"

	"herdfs/hadooprpc"
	"herdfs/internal/config"
	"herdfs/internal/failover"
	"herdfs/internal/hdfspb"
	"herdfs/internal/rpcauth"
	"herdfs/internal/security"
)

// A Client calls any one of a namespace's namenodes.
type Client struct {
	url       string
	namenodes *failover.Client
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
	namenodes := failover.New(addrs, failover.ReadPolicy(r, authority), credentials.As(user).Namenode(hdfspb.OperatorProtocol))
	return &Client{"hdfs://" + authority, namenodes}, r.Err()
}

// Close drops the connection.
func (c *Client) Close() { c.namenodes.Close() }

func (c *Client) call(ctx context.Context, method string, req, resp proto.Message) error {
	return forOperators(c.url, c.namenodes.Call(ctx, method, req, resp))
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
