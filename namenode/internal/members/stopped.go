package members

import (
	"context"
	"fmt"
	"slices"
	"time"

	"herdfs/dal"
	"herdfs/ndbschema"
)

const stoppedPoll = 100 * time.Millisecond

// A Standstill is the members' rows at a time when none was running.
type Standstill []ndbschema.Namenode

// AwaitStandstill refuses if a namenode is running. One that was killed has left its row, which
// is watched for as long as the others would before they evicted it.
func AwaitStandstill(ctx context.Context, runner *dal.Runner) (Standstill, error) {
	still, err := AssumeStandstill(ctx, runner)
	var longest time.Duration
	for i := range still {
		longest = max(longest, timeoutOf(&still[i]))
	}
	for start := time.Now(); err == nil && time.Since(start) < longest; err = still.Check(ctx, runner) {
		select {
		case <-time.After(stoppedPoll):
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	return still, err
}

// AssumeStandstill is [AwaitStandstill] for a store that no other process can have open.
func AssumeStandstill(ctx context.Context, runner *dal.Runner) (Standstill, error) {
	return dal.View(ctx, runner, All)
}

// Check refuses if a namenode has joined since, or has given a sign of life.
func (s Standstill) Check(ctx context.Context, runner *dal.Runner) error {
	present, err := dal.View(ctx, runner, All)
	for _, member := range present {
		if !slices.Contains(s, member) {
			return fmt.Errorf("the namenode at %s is running: stop every namenode first", member.Address)
		}
	}
	return err
}
