package admin

import (
	"context"
	"fmt"
	"time"

	"herdfs/internal/hdfspb"
)

const safeModePoll = time.Second

// SafeMode says whether the namespace is read-only.
type SafeMode struct {
	On bool `json:"safeMode"`
}

// SafeMode enters it, leaves it or only asks, for all namenodes.
func (c *Client) SafeMode(ctx context.Context, action hdfspb.SafeModeAction) (SafeMode, error) {
	resp := new(hdfspb.SetSafeModeResponse)
	err := c.callIn(ctx, hdfspb.ClientProtocol, "setSafeMode", &hdfspb.SetSafeModeRequest{Action: &action}, resp)
	return SafeMode{resp.GetResult()}, err
}

// AwaitSafeModeOff returns once safe mode is off.
func (c *Client) AwaitSafeModeOff(ctx context.Context) (SafeMode, error) {
	for {
		mode, err := c.SafeMode(ctx, hdfspb.SafeModeAction_SAFEMODE_GET)
		if err != nil || !mode.On {
			return mode, err
		}
		select {
		case <-time.After(safeModePoll):
		case <-ctx.Done():
			return mode, fmt.Errorf("safe mode is still on: %w", context.Cause(ctx))
		}
	}
}

// String has dfsadmin's words, which scripts look for.
func (m SafeMode) String() string {
	if m.On {
		return "Safe mode is ON\n"
	}
	return "Safe mode is OFF\n"
}
