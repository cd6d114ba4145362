package admin

import (
	"context"
	"errors"
	"strings"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/emptypb"

	"herdfs/internal/hdfspb"
	"herdfs/internal/reconfig"
	"herdfs/internal/text"
)

// A Refreshed is a namenode that has been told to read some settings again.
type Refreshed struct {
	Namenode string `json:"namenode"`
	Failure
}

// Refreshes are those of one order.
type Refreshes []Refreshed

// Refresh has every namenode, or only one, put the settings of a subject in force.
func (c *Client) Refresh(ctx context.Context, subject, only string) Refreshes {
	return atEach(ctx, c, only, func(addr string) Refreshed {
		resp := new(hdfspb.GenericRefreshResponseCollection)
		err := c.callAt(ctx, addr, hdfspb.GenericRefreshProtocol, "refresh", &hdfspb.GenericRefreshRequest{Identifier: &subject}, resp)
		for _, r := range resp.GetResponses() {
			if r.GetExitStatus() != 0 {
				err = errors.New(r.GetUserMessage())
			}
		}
		return Refreshed{addr, failureOf(err)}
	})
}

// Err names the namenodes at which it has failed.
func (all Refreshes) Err() error {
	return joinErrors(all, func(r Refreshed) error { return r.of(r.Namenode) })
}

func (all Refreshes) String() string {
	rows := make([][]string, len(all))
	for i, r := range all {
		rows[i] = []string{r.Namenode, "refreshed"}
		if r.Error != "" {
			rows[i][1] = "failed"
		}
	}
	return text.Table([]string{"NAMENODE", "RESULT"}, rows)
}

// A Reconfigured is what one namenode has changed.
type Reconfigured struct {
	Namenode string  `json:"namenode"`
	Changes  Changes `json:"changes"`
	Failure
}

// Reconfigurations are those of one order.
type Reconfigurations []Reconfigured

// Reconfigure has every namenode, or only one, apply the settings that can change while it runs.
func (c *Client) Reconfigure(ctx context.Context, only string) Reconfigurations {
	return atEach(ctx, c, only, func(addr string) Reconfigured {
		changes, err := reconfigure(ctx, func(ctx context.Context, method string, req, resp proto.Message) error {
			return c.callAt(ctx, addr, hdfspb.ReconfigurationProtocol, method, req, resp)
		})
		return Reconfigured{addr, append(Changes{}, changes...), failureOf(err)}
	})
}

// Err names the namenodes at which any of it has failed.
func (all Reconfigurations) Err() error {
	return joinErrors(all, func(r Reconfigured) error { return r.of(r.Namenode) })
}

func (all Reconfigurations) String() string {
	var rows [][]string
	for _, r := range all {
		for _, c := range r.Changes {
			rows = append(rows, []string{r.Namenode, c.Key, orDash(c.From), orDash(c.To)})
		}
		if r.Error != "" {
			rows = append(rows, []string{r.Namenode, "failed", "-", "-"})
		} else if len(r.Changes) == 0 {
			rows = append(rows, []string{r.Namenode, "no change", "-", "-"})
		}
	}
	return text.Table([]string{"NAMENODE", "SETTING", "FROM", "TO"}, rows)
}

// Keys are those of some settings.
type Keys []string

// Reconfigurable returns what [Client.Reconfigure] can change.
func (c *Client) Reconfigurable(ctx context.Context) (Keys, error) {
	resp := new(hdfspb.ListReconfigurablePropertiesResponse)
	err := c.callIn(ctx, hdfspb.ReconfigurationProtocol, reconfig.PropertiesMethod, new(emptypb.Empty), resp)
	return resp.GetName(), err
}

func (keys Keys) String() string { return strings.Join(keys, "\n") + "\n" }
