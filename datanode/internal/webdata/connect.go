package webdata

import (
	"context"
	"net"
	"slices"
	"time"

	"herdfs/client"
	"herdfs/internal/config"
	"herdfs/internal/security"
	"herdfs/internal/tokens"
	"herdfs/internal/webhdfs"
)

// Settings are what a [Handler] takes from the configuration.
type Settings struct {
	webhdfs.Settings
	Security security.Settings
	// Nameservices are those that the datanode serves, with the addresses that are for clients.
	Nameservices []config.Nameservice
	// Client has no addresses, credentials or ways to dial.
	Client client.ClientOptions
}

// namenodes returns the addresses of the namespace that the request is for. The request only ever
// chooses among those of the configuration, and if there is but one it has no say: the namenode
// that redirected it may go by a name that the datanode has not been told.
func (x exchange) namenodes() ([]string, error) {
	all := *x.nameservices.Load()
	for _, ns := range all {
		if len(all) == 1 || x.Namenode != "" && x.Namenode == ns.ID || slices.Contains(ns.Addrs, x.Namenode) {
			return ns.Addrs, nil
		}
	}
	return nil, webhdfs.BadParameter("namenoderpcaddress", "%q is not a nameservice of this datanode, nor the address of one of their namenodes", x.Namenode)
}

func (x exchange) credentials() (*security.Client, error) {
	if !x.Security.Kerberos {
		return security.Guest(x.Security, x.caller.User, x.caller.RealUser), nil
	}
	token, err := tokens.ParseURLString(x.Delegation)
	if err != nil {
		return nil, webhdfs.Errorf(tokens.InvalidTokenClass, "%v", err)
	}
	token.Kind = new(tokens.KindDelegation) // in place of WebHDFS's name for it
	holder, err := security.Guest(x.Security, "", "").WithToken(token)
	if err != nil {
		return nil, webhdfs.Errorf(tokens.InvalidTokenClass, "%v", err)
	}
	return holder, nil
}

// connect returns a client that lasts no longer than ctx, for the caller to close. It is the
// request's own, so that a lease ends with the upload that took it.
func (x exchange) connect(ctx context.Context) (*client.Client, error) {
	credentials, err := x.credentials()
	if err != nil {
		return nil, err
	}
	addrs, err := x.namenodes()
	if err != nil {
		return nil, err
	}
	options := x.Client
	options.Addresses = x.absences.order(addrs)
	options.User, options.Security, options.KeepExceptions = credentials.User(), (*client.Security)(credentials), true
	options.DatanodeDialFunc = func(ctx context.Context, _, addr string) (net.Conn, error) { return x.dial(ctx, addr) }
	options.NamenodeDialFunc = x.dialNamenode
	c, err := client.Dial(ctx, options)
	if err != nil {
		return nil, err
	}
	return c.WithContext(ctx), nil
}

func (h *Handler) dialNamenode(ctx context.Context, _, addr string) (net.Conn, error) {
	began := time.Now()
	conn, err := h.dial(ctx, addr)
	// A dial is called off when it is slow, but also when its request ends.
	if err != nil && (ctx.Err() == nil || time.Since(began) > slowDial) {
		h.absences.note(addr)
	}
	return conn, err
}
