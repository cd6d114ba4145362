package service

import (
	"context"
	"time"

	"herdfs/internal/fair"
	"herdfs/internal/hdfspb"
	"herdfs/internal/panics"
	"herdfs/namenode/internal/vitals"
)

const (
	// loadTimeout is how long the other namenodes have to say how busy they are.
	loadTimeout = 3 * time.Second
	// loadAskers is how many are asked at once.
	loadAskers = 16
)

func (p *Parts) getLoad(_ context.Context, _ caller, req *hdfspb.GetLoadRequest) (*hdfspb.GetLoadResponse, error) {
	resp := p.ownLoad(req)
	*resp.Running = max(0, *resp.Running-1) // this very call
	return resp, nil
}

func (p *Parts) ownLoad(req *hdfspb.GetLoadRequest) *hdfspb.GetLoadResponse {
	now := p.Queue().Stats()
	resp := &hdfspb.GetLoadResponse{Running: new(int64(now.Running)), Waiting: new(int64(now.Waiting))}
	for _, u := range p.Queue().Recent(time.Duration(req.GetSpanMs()) * time.Millisecond) {
		resp.Usage = append(resp.Usage, &hdfspb.MethodLoad{User: &u.User, Method: &u.Method, Calls: &u.Calls, Refused: &u.Refused, BusyNs: new(u.Busy.Nanoseconds())})
	}
	return resp
}

// Loads asks every namenode who has lately kept it busy.
func (p *Parts) Loads(ctx context.Context, span time.Duration) []vitals.Load {
	ctx, cancel := context.WithTimeout(ctx, loadTimeout)
	defer cancel()
	req := &hdfspb.GetLoadRequest{SpanMs: new(span.Milliseconds())}
	self, all := p.addresses()
	loads := make([]vitals.Load, len(all))
	var asking panics.Group
	asking.SetLimit(loadAskers)
	for i, addr := range all {
		if addr == self {
			loads[i] = loadOf(addr, p.ownLoad(req), nil)
			continue
		}
		asking.Go(func() error {
			resp := new(hdfspb.GetLoadResponse)
			err := p.callPeer(ctx, addr, "getLoad", req, resp)
			loads[i] = loadOf(addr, resp, err)
			return nil
		})
	}
	_ = asking.Wait() // Each error is in its load.
	return loads
}

func loadOf(addr string, resp *hdfspb.GetLoadResponse, err error) vitals.Load {
	if err != nil {
		return vitals.Load{Address: addr, Err: err}
	}
	load := vitals.Load{Address: addr, Running: resp.GetRunning(), Waiting: resp.GetWaiting()}
	for _, u := range resp.GetUsage() {
		load.Usage = append(load.Usage, fair.Usage{User: u.GetUser(), Method: u.GetMethod(), Calls: u.GetCalls(), Refused: u.GetRefused(), Busy: time.Duration(u.GetBusyNs())})
	}
	return load
}
