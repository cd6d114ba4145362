package service

import (
	"context"

	"herdfs/internal/hdfspb"
)

func (s clientService) setSafeMode(ctx context.Context, c caller, req *hdfspb.SetSafeModeRequest) (*hdfspb.SetSafeModeResponse, error) {
	if req.GetAction() == hdfspb.SafeModeAction_SAFEMODE_GET {
		on, err := s.namespace.InSafeMode(ctx)
		return &hdfspb.SetSafeModeResponse{Result: &on}, err
	}
	on := req.GetAction() == hdfspb.SafeModeAction_SAFEMODE_ENTER
	return &hdfspb.SetSafeModeResponse{Result: &on}, s.namespace.SetSafeMode(ctx, c.user, on)
}

// WarnOfSafeMode is for a namenode that has started. Apache's would have left safe mode by that.
func (p *Parts) WarnOfSafeMode(ctx context.Context) {
	if on, _ := p.namespace.InSafeMode(ctx); on { // The heartbeats report a store that fails.
		p.log.Warn(`the namespace is in safe mode, which outlasts restarts; "hdfs dfsadmin -safemode leave" ends it`)
	}
}
