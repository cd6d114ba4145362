package service

import (
	"context"

	"google.golang.org/protobuf/proto"

	"herdfs/hadooprpc"
	"herdfs/internal/hdfspb"
)

func (p *Parts) getNamenodes(context.Context, caller, *hdfspb.GetNamenodesRequest) (*hdfspb.GetNamenodesResponse, error) {
	view, resp := p.member.View(), &hdfspb.GetNamenodesResponse{PoolId: &p.cluster.PoolID}
	for _, member := range view.Members {
		resp.Namenodes = append(resp.Namenodes, &hdfspb.LiveNamenode{
			Address: &member.Address, Zone: &member.Zone, Url: &member.URL, Answering: new(member.ID == view.Seat.Namenode),
		})
	}
	return resp, nil
}

// addresses returns what this namenode and all the members have published.
func (p *Parts) addresses() (self string, all []string) {
	view := p.member.View()
	for _, member := range view.Members {
		if all = append(all, member.Address); member.ID == view.Seat.Namenode {
			self = member.Address
		}
	}
	return self, all
}

// callPeer calls another namenode's OperatorProtocol, as this one's own user.
func (p *Parts) callPeer(ctx context.Context, addr, method string, req, resp proto.Message) error {
	options := p.settings.Login.Client().Namenode(hdfspb.OperatorProtocol)
	options.Dial = p.dial
	client, err := hadooprpc.Dial(ctx, addr, options)
	if err != nil {
		return err
	}
	defer client.Close()
	return client.Call(ctx, method, req, resp)
}
