package members

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"herdfs/dal"
	"herdfs/ndbschema"
)

const stoppedPoll = 100 * time.Millisecond

var errRunning = errors.New("running")

// A Standstill is the members' rows at a time when none was running.
type Standstill []ndbschema.Namenode

// AwaitStandstill refuses if a namenode is running. One that was killed has left its row, which
// is watched for as long as the others would before they evicted it.
func AwaitStandstill(ctx context.Context, runner *dal.Runner) (Standstill, error) {
	still, err := AssumeStandstill(ctx, runner)
	if err != nil {
		return nil, err
	}
	return still, still.outlast(ctx, runner, All)
}

// A selection lists some or all of the members.
type selection func(*dal.Tx) ([]ndbschema.Namenode, error)

// outlast checks the selected members until the longest of their timeouts has passed.
func (s Standstill) outlast(ctx context.Context, runner *dal.Runner, among selection) (err error) {
	var longest time.Duration
	for i := range s {
		longest = max(longest, timeoutOf(&s[i]))
	}
	for start := time.Now(); err == nil && time.Since(start) < longest; err = s.check(ctx, runner, among) {
		select {
		case <-time.After(stoppedPoll):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return err
}

// AssumeStandstill is [AwaitStandstill] for a store that no other process can have open.
func AssumeStandstill(ctx context.Context, runner *dal.Runner) (Standstill, error) {
	return dal.View(ctx, runner, All)
}

// Check refuses if a namenode has joined since, or has given a sign of life.
func (s Standstill) Check(ctx context.Context, runner *dal.Runner) error {
	return s.check(ctx, runner, All)
}

func (s Standstill) check(ctx context.Context, runner *dal.Runner, among selection) error {
	present, err := dal.View(ctx, runner, among)
	for _, member := range present {
		if !slices.Contains(s, member) {
			return fmt.Errorf("the namenode at %s is %w: stop every namenode first", member.Address, errRunning)
		}
	}
	return err
}
