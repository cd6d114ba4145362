package admin

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"herdfs/internal/hdfspb"
	"herdfs/internal/text"
)

const (
	firstMovePoll, lastMovePoll = 50 * time.Millisecond, 2 * time.Second
	// movePatience is how long a wait goes on while nothing moves.
	movePatience = 3 * time.Minute
)

// AllowSmallFiles ends an eviction. Files that have left the store do not come back by that.
func (c *Client) AllowSmallFiles(ctx context.Context) (SmallFiles, error) {
	if err := c.call(ctx, "allowSmallFiles", new(hdfspb.BarSmallFilesRequest), new(hdfspb.BarSmallFilesResponse)); err != nil {
		return SmallFiles{}, err
	}
	return c.SmallFiles(ctx)
}

// EvictSmallFiles has every file leave the store, and keeps new ones out. Unless progress is nil,
// it waits until the store has none.
func (c *Client) EvictSmallFiles(ctx context.Context, progress io.Writer) (SmallFiles, error) {
	if err := c.call(ctx, "evictSmallFiles", new(hdfspb.BarSmallFilesRequest), new(hdfspb.BarSmallFilesResponse)); err != nil {
		return SmallFiles{}, err
	}
	return c.awaitMoves(ctx, progress, func(s SmallFiles) (string, error) {
		switch {
		case !s.Evicted:
			return "", errors.New("somebody has allowed small files in the store again")
		case s.files() == 0:
			return "", nil
		}
		return text.Count(s.files(), "file") + " left in the store", nil
	})
}

// TakeSmallFiles has the small files at or below a path taken into the store. Unless progress is
// nil, it waits until each has been tried.
func (c *Client) TakeSmallFiles(ctx context.Context, path string, progress io.Writer) (SmallFiles, error) {
	resp := new(hdfspb.TakeSmallFilesResponse)
	if err := c.call(ctx, "takeSmallFiles", &hdfspb.TakeSmallFilesRequest{Src: &path}, resp); err != nil {
		return SmallFiles{}, err
	}
	return c.awaitMoves(ctx, progress, func(s SmallFiles) (string, error) {
		at := slices.IndexFunc(s.Intakes, func(i Intake) bool { return i.ID == resp.GetInodeId() })
		switch {
		case at >= 0 && s.Intakes[at].State == intakeStopped, s.Evicted:
			return "", errors.New("somebody has had small files evicted from the store")
		case at < 0 || s.Intakes[at].State == intakeDone:
			return "", errors.Join(s.Memory.checkOpen("memory"), s.Disk.checkOpen("disk"))
		}
		i := s.Intakes[at]
		return fmt.Sprintf("%s seen, %d queued; %d in the store; directories to go: %d", text.Count(i.Seen, "file"), i.Queued, s.files(), i.DirectoriesLeft), nil
	})
}

func (t Tier) checkOpen(name string) error {
	if t.Closed == "" || t.Limit == 0 {
		return nil
	}
	return fmt.Errorf("some files may have stayed on datanodes, since the %s tier is closed: %s", name, t.Closed)
}

// awaitMoves prints what pending says whenever that changes, until it is empty.
func (c *Client) awaitMoves(ctx context.Context, progress io.Writer, pending func(SmallFiles) (string, error)) (SmallFiles, error) {
	const goesOn = "the namenodes go on with it, and `herdfs admin smallfiles` shows how far they are"
	last, changed := "", time.Now()
	for pause := firstMovePoll; ; pause = min(2*pause, lastMovePoll) {
		s, err := c.SmallFiles(ctx)
		if err != nil || progress == nil {
			return s, err
		}
		switch line, err := pending(s); {
		case line == "":
			return s, err
		case line != last:
			last, changed = line, time.Now()
			_, _ = fmt.Fprintln(progress, line)
		case time.Since(changed) > movePatience:
			return s, fmt.Errorf("nothing has moved for %v: see the namenodes' logs, and whether safe mode is on; %s", movePatience, goesOn)
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return s, fmt.Errorf("%w; %s", context.Cause(ctx), goesOn)
		}
	}
}
