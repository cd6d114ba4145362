package admin

import (
	"context"
	"errors"
	"fmt"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/emptypb"

	"herdfs/internal/hdfspb"
	"herdfs/internal/reconfig"
	"herdfs/internal/text"
)

// reconfigPoll is the time between two looks at a reconfiguration that is running.
const reconfigPoll = 100 * time.Millisecond

// A Change is a setting that a server has given a new value.
type Change struct {
	Key  string `json:"key"`
	From string `json:"from"`
	To   string `json:"to"`
}

// Changes are those of one reconfiguration.
type Changes []Change

// reconfigure has one server read its configuration again, and waits until it has applied it.
func reconfigure(ctx context.Context, call func(ctx context.Context, method string, req, resp proto.Message) error) (Changes, error) {
	if err := call(ctx, reconfig.StartMethod, new(emptypb.Empty), new(emptypb.Empty)); err != nil {
		return nil, err
	}
	for {
		status := new(hdfspb.GetReconfigurationStatusResponse)
		switch err := call(ctx, reconfig.StatusMethod, new(emptypb.Empty), status); {
		case err != nil:
			return nil, err
		case status.GetStartTime() == 0:
			return nil, errors.New("the server has restarted")
		case status.EndTime != nil:
			return changesOf(status)
		}
		select {
		case <-time.After(reconfigPoll):
		case <-ctx.Done():
			return nil, fmt.Errorf("the reconfiguration goes on: %w", ctx.Err())
		}
	}
}

func changesOf(status *hdfspb.GetReconfigurationStatusResponse) (Changes, error) {
	changes := Changes{}
	var failures error
	for _, c := range status.GetChanges() {
		if c.ErrorMessage != nil {
			failures = errors.Join(failures, fmt.Errorf("%s is unchanged: %s", c.GetName(), c.GetErrorMessage()))
		} else {
			changes = append(changes, Change{c.GetName(), c.GetOldValue(), c.GetNewValue()})
		}
	}
	if failures != nil {
		for _, c := range changes {
			failures = errors.Join(failures, fmt.Errorf("%s has changed", c.Key))
		}
	}
	return changes, failures
}

func (all Changes) String() string {
	if len(all) == 0 {
		return "No setting that can change without a restart is new.\n"
	}
	rows := make([][]string, len(all))
	for i, c := range all {
		rows[i] = []string{c.Key, c.From, c.To}
	}
	return text.Table([]string{"SETTING", "FROM", "TO"}, rows)
}
