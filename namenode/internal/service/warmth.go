package service

import (
	"context"
	"errors"
	"fmt"
	"time"

	"google.golang.org/protobuf/proto"

	"herdfs/hadooprpc"
	"herdfs/internal/hdfspb"
	"herdfs/internal/ring"
	"herdfs/internal/rpcauth"
	"herdfs/namenode/internal/chore"
	"herdfs/namenode/internal/fault"
	"herdfs/namenode/internal/warming"
)

// warmTimeout is how long a neighbour may take over one round's directories.
const warmTimeout = 5 * time.Second

// assembleWarmer builds the warmer, unless the settings turn it off.
func (p *Parts) assembleWarmer() {
	if p.settings.WarmInterval <= 0 {
		return
	}
	p.warmer = warming.New(warming.Config{Namenodes: p.addresses, Now: p.namespace.Now, Send: p.warm})
}

func (p *Parts) warmingChores() []chore.Chore {
	if p.warmer == nil {
		return nil
	}
	return []chore.Chore{{Name: "warming", Round: p.warmer.Round, Interval: p.settings.WarmInterval}}
}

// noteUse counts the directory of a call that has come by the ring.
func (p *Parts) noteUse(c caller, req proto.Message) {
	if p.warmer != nil && c.attributes[hdfspb.AttributeRouting] == hdfspb.RoutingRing {
		if dir, ok := ring.Directory(req); ok {
			p.warmer.Note(dir)
		}
	}
}

// warm fails only if the neighbour refuses. One that is gone or cut off will soon be evicted.
func (p *Parts) warm(ctx context.Context, addr string, dirs []string) error {
	ctx, cancel := context.WithTimeout(ctx, warmTimeout)
	defer cancel()
	err := p.callPeer(ctx, addr, "warmHints", &hdfspb.WarmHintsRequest{Directories: dirs}, new(hdfspb.WarmHintsResponse))
	if remote, ok := errors.AsType[*hadooprpc.Error](err); ok && remote.Class != hadooprpc.StandbyException || rpcauth.Failed(err) {
		return fmt.Errorf("the namenode %s: %w", addr, err)
	}
	return nil
}

func (s operatorService) warmHints(ctx context.Context, _ caller, req *hdfspb.WarmHintsRequest) (*hdfspb.WarmHintsResponse, error) {
	if n := len(req.GetDirectories()); n > warming.MaxDirectories {
		return nil, fault.InvalidArgument.Errorf("%d directories are named, and the limit is %d", n, warming.MaxDirectories)
	}
	return new(hdfspb.WarmHintsResponse), s.namespace.Warm(ctx, req.GetDirectories())
}

func (s operatorService) getHints(context.Context, caller, *hdfspb.GetHintsRequest) (*hdfspb.GetHintsResponse, error) {
	hits, misses := s.runner.HintCounts()
	return &hdfspb.GetHintsResponse{Hits: &hits, Misses: &misses}, nil
}
