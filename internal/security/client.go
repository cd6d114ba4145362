package security

import (
	"cmp"
	"context"
	"fmt"
	"os"

	"herdfs/hadooprpc"
	"herdfs/internal/config"
	"herdfs/internal/hdfspb"
	"herdfs/internal/host"
	"herdfs/internal/rpcauth"
	"herdfs/internal/sasl"
)

// The variables by which Hadoop's clients learn who they are.
const (
	envUser       = "HADOOP_USER_NAME"
	envProxyUser  = "HADOOP_PROXY_USER"
	envTokenFiles = "HADOOP_TOKEN_FILE_LOCATION"
)

// A Client is whom a process acts for, and what it has to prove that with. It does not change,
// and its copies share their tickets. A nil one has security off, and is the process's user.
type Client struct {
	settings Settings
	user     string
	// proxy is who acts for user, if security is off.
	proxy string
	// chosen says that the user was asked for by name, so that no token may stand for another.
	chosen bool
	login  *login // nil without Kerberos
	held   []*hdfspb.Token

	namespace Namespace
	token     *hdfspb.Token // of the namespace
}

// NewClient finds a client's credentials, and asks no KDC. Under Kerberos they are the tokens in
// $HADOOP_TOKEN_FILE_LOCATION, and a keytab or else a ticket cache, with which it acts for
// $HADOOP_PROXY_USER if that is set. Otherwise it is $HADOOP_USER_NAME, or the process's user.
func NewClient(s Settings, machine host.Host) (c *Client, err error) {
	c = &Client{settings: s}
	if !s.Kerberos {
		c.user = cmp.Or(os.Getenv(envUser), config.UserName())
		return c, nil
	}
	if c.held, err = readTokenFiles(s); err != nil {
		return nil, err
	}
	if c.login, err = findLogin(s, machine); err != nil {
		return nil, err
	}
	c.user = cmp.Or(c.login.user, config.UserName())
	return c.As(os.Getenv(envProxyUser)), nil
}

// ReadClient is [NewClient] for the settings in r, and [Client.For] the namenodes at addrs, which
// the authority of a URL has led to. It returns r's error, if there is one.
func ReadClient(r *config.Reader, authority string, addrs []string) (*Client, error) {
	s := Read(r)
	if err := r.Err(); err != nil {
		return nil, err
	}
	c, err := NewClient(s, host.Host{})
	if err != nil {
		return nil, err
	}
	if !r.IsNameservice(authority) {
		authority = ""
	}
	return c.For(Namespace{authority, addrs}), nil
}

// Guest returns a client through which a server acts for one of its callers, and which has none of
// the server's own credentials. Without security it is user, for whom proxy acts if that is set.
// With security it is of use only after [Client.WithToken].
func Guest(s Settings, user, proxy string) *Client {
	return &Client{settings: s, user: user, proxy: proxy}
}

func (c *Client) copy() *Client {
	if c == nil {
		return &Client{user: config.UserName()}
	}
	return new(*c)
}

// Format prints no token, whatever the verb.
func (c *Client) Format(f fmt.State, _ rune) { _, _ = fmt.Fprintf(f, "credentials of %q", c.User()) }

// Settings returns those that the client was made from.
func (c *Client) Settings() Settings { return c.copy().settings }

// User returns the short name of whom the client acts for.
func (c *Client) User() string { return c.copy().user }

// As returns a client that acts for user, unless that is empty. Under Kerberos it does so as a
// proxy, unless it has that user's own ticket or token.
func (c *Client) As(user string) *Client {
	c = c.copy()
	if user != "" && user != c.user {
		c.user, c.token = user, nil
	}
	c.chosen = c.chosen || user != ""
	return c
}

// Namenode returns the options for calls to a namenode.
func (c *Client) Namenode(protocol string) hadooprpc.ClientOptions {
	c = c.copy()
	return c.options(protocol, &c.settings.Namenode, c.token)
}

// Datanode returns the options for calls to a datanode in the client's own name.
func (c *Client) Datanode(protocol string) hadooprpc.ClientOptions {
	c = c.copy()
	return c.options(protocol, &c.settings.Datanode, nil)
}

// WithBlockToken returns the options for calls to a datanode about one block. The token may be empty.
func (c *Client) WithBlockToken(token *hdfspb.Token, protocol string) hadooprpc.ClientOptions {
	c = c.copy()
	if len(token.GetIdentifier()) == 0 {
		return c.Datanode(protocol)
	}
	options := c.options(protocol, &c.settings.Datanode, token)
	// Block tokens may be on without Kerberos, in a cluster whose datanodes are then not bound to ask.
	options.Credentials.Fallback = c.settings.Fallback || !c.settings.Kerberos && c.token == nil
	return options
}

func (c *Client) options(protocol string, server *Service, token *hdfspb.Token) hadooprpc.ClientOptions {
	options := hadooprpc.ClientOptions{User: c.user, RealUser: c.proxy, Protocol: protocol}
	if c.login == nil && token == nil {
		return options
	}
	options.Credentials = &rpcauth.Client{QOPs: c.settings.protection(), Fallback: c.settings.Fallback}
	if token != nil {
		options.Credentials.Token = func() (identifier, password []byte) { return token.GetIdentifier(), token.GetPassword() }
	}
	if c.login != nil {
		if c.user != c.login.user {
			options.RealUser = c.login.user
		}
		options.Credentials.Kerberos = func(ctx context.Context, offer rpcauth.Offer, qops []sasl.QOP) (rpcauth.Initiated, error) {
			return c.login.initiate(ctx, server, offer, qops)
		}
	}
	return options
}
