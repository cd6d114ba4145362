package service

import (
	"cmp"
	"context"
	"net"
	"slices"

	"herdfs/internal/config"
	"herdfs/internal/hdfspb"
	"herdfs/namenode/internal/datanodes"
	"herdfs/namenode/internal/fault"
)

// Publicity is what the settings say of how clients reach a namenode's RPC port.
type Publicity struct {
	// Address is part of the member's already.
	Address config.Advertised
	// Name is the host in its RPC address, unless that is a wildcard. Other namenodes may share it.
	Name string
}

// dataAddress returns where a caller is to read small files from this namenode, and the name
// that stands for the host if it dials by name.
func (p *Parts) dataAddress(c caller, published string) (addr, name string) {
	name, _, _ = net.SplitHostPort(published)
	if p.settings.Publicity.Address.IsSet() && published != "" {
		return published, name
	}
	// The caller is known to reach the address that it has called, but that may be HTTP's.
	addr, name = c.local.String(), cmp.Or(p.settings.Publicity.Name, name)
	if c.call.Via != "" {
		host, _, _ := net.SplitHostPort(addr)
		addr = config.Advertised{Host: host}.Of(published)
	}
	return addr, name
}

// admitAddress returns the IP address that clients are to be sent to for a datanode that is
// registering: the one that it advertises, or else the one that it is seen at. The include
// list must have both, or any datanode could talk its way in.
func (s datanodeService) admitAddress(ctx context.Context, c caller, id *hdfspb.DatanodeID) (string, error) {
	port, advertised := int64(id.GetXferPort()), c.attributes[hdfspb.AttributeIP]
	if err := s.nodes.Admit(ctx, c.ip(), port); err != nil || advertised == "" {
		return c.ip(), err
	}
	ip, err := config.ParseAdvertisedIP(advertised)
	if err != nil {
		return "", fault.InvalidArgument.Errorf("the datanode %s advertises %.100q: %v", c.ip(), advertised, err)
	}
	// To register at an address buries whichever datanode was there.
	roster := s.nodes.Roster()
	if slices.ContainsFunc(roster.Nodes, func(n *datanodes.Node) bool {
		return n.IP == ip && n.TransferPort == port && s.runsUnderAnother(roster, n, c)
	}) {
		return "", fault.Denied.Errorf("%s cannot advertise %s:%d, where a datanode is running under another principal", c.call.Principal, ip, port)
	}
	return ip, s.nodes.Admit(ctx, ip, port)
}
