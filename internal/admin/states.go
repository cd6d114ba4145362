package admin

import (
	"context"
	"strings"

	"herdfs/internal/hdfspb"
	"herdfs/internal/text"
)

// A ServiceState is what a namenode says of itself.
type ServiceState struct {
	Namenode string `json:"namenode"`
	// State is active, standby or unknown.
	State   string `json:"state"`
	Healthy bool   `json:"healthy"`
	Failure
}

// ServiceStates are those of several namenodes.
type ServiceStates []ServiceState

// ServiceStates asks every namenode, or only one.
func (c *Client) ServiceStates(ctx context.Context, only string) ServiceStates {
	return atEach(ctx, c, only, func(addr string) ServiceState {
		status := new(hdfspb.GetServiceStatusResponse)
		if err := c.callAt(ctx, addr, hdfspb.HAServiceProtocol, "getServiceStatus", new(hdfspb.GetServiceStatusRequest), status); err != nil {
			return ServiceState{addr, "unknown", false, failureOf(err)}
		}
		err := c.callAt(ctx, addr, hdfspb.HAServiceProtocol, "monitorHealth", new(hdfspb.MonitorHealthRequest), new(hdfspb.MonitorHealthResponse))
		return ServiceState{addr, strings.ToLower(status.GetState().String()), err == nil, failureOf(err)}
	})
}

// Err names the namenodes that are not known to be healthy.
func (all ServiceStates) Err() error {
	return joinErrors(all, func(s ServiceState) error { return s.of(s.Namenode) })
}

func (all ServiceStates) String() string {
	rows := make([][]string, len(all))
	for i, s := range all {
		rows[i] = []string{s.Namenode, s.State, "healthy"}
		if !s.Healthy {
			rows[i][2] = "check failed"
		}
	}
	return text.Table([]string{"NAMENODE", "STATE", "HEALTH"}, rows)
}
