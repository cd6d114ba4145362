package admin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"herdfs/internal/hdfspb"
	"herdfs/internal/logging"
	"herdfs/internal/text"
)

const (
	// mostShown is how many entries an error shows of a path that has several.
	mostShown    = 5
	purgesAtOnce = 16
)

// A KeptChange is what has become of an entry that was to be restored or purged.
type KeptChange struct {
	Kept
	RestoredTo string `json:"restoredTo,omitempty"`
	Purged     bool   `json:"purged,omitempty"`
	// Error is why it was neither.
	Error string `json:"error,omitempty"`
}

// KeptChanges are in the order in which they were begun.
type KeptChanges []KeptChange

// Err reports any that were refused.
func (all KeptChanges) Err() error {
	refused := slices.DeleteFunc(slices.Clone(all), func(change KeptChange) bool { return change.Error == "" })
	if len(refused) == 0 {
		return nil
	}
	return fmt.Errorf("%d of %d refused, the first because: %s", len(refused), len(all), refused[0].Error)
}

func (all KeptChanges) String() string {
	var out strings.Builder
	for _, change := range all {
		line := fmt.Sprintf("%s (id %d) ", change.Path, change.ID)
		switch {
		case change.Error != "":
			line += "was refused: " + change.Error
		case change.Purged:
			line += "is purged, for good."
		case change.RestoredTo == change.Path:
			line += "is restored."
		default:
			line += "is restored to " + change.RestoredTo
		}
		out.WriteString(logging.Escape(line) + "\n")
	}
	return out.String()
}

// Restore puts the one entry that f names at dst, or if that is empty where it was.
func (c *Client) Restore(ctx context.Context, f KeptFilter, dst string) (KeptChanges, error) {
	k, err := c.oneKept(ctx, f)
	if err != nil {
		return nil, err
	}
	change := KeptChange{Kept: k}
	err = c.restore(ctx, &change, dst)
	return KeptChanges{change}, err
}

// RestoreAll restores what was at or below a path, each directory before what was deleted from it.
// Of several that had one path, it takes the newest.
func (c *Client) RestoreAll(ctx context.Context, f KeptFilter) (KeptChanges, error) {
	all, err := c.allKept(ctx, f)
	if err != nil {
		return nil, err
	}
	slices.Reverse(all)
	slices.SortStableFunc(all, func(a, b Kept) int { return cmp.Compare(a.Path, b.Path) })
	all = slices.CompactFunc(all, func(a, b Kept) bool { return a.Path == b.Path })
	return changeEach(ctx, all, 1, func(ctx context.Context, change *KeptChange) error { return c.restore(ctx, change, "") })
}

func (c *Client) restore(ctx context.Context, change *KeptChange, dst string) error {
	err := c.call(ctx, "restoreKept", &hdfspb.RestoreKeptRequest{Id: change.wireID(), Src: &change.Path, Dst: &dst}, new(hdfspb.RestoreKeptResponse))
	if err == nil {
		change.RestoredTo = cmp.Or(dst, change.Path)
	}
	return err
}

// Purge has the one entry that f names reclaimed now.
func (c *Client) Purge(ctx context.Context, f KeptFilter) (KeptChanges, error) {
	k, err := c.oneKept(ctx, f)
	if err != nil {
		return nil, err
	}
	change := KeptChange{Kept: k}
	err = c.purge(ctx, &change)
	return KeptChanges{change}, err
}

// PurgeAll purges what was at or below a path.
func (c *Client) PurgeAll(ctx context.Context, f KeptFilter) (KeptChanges, error) {
	all, err := c.allKept(ctx, f)
	if err != nil {
		return nil, err
	}
	return changeEach(ctx, all, purgesAtOnce, c.purge)
}

func (c *Client) purge(ctx context.Context, change *KeptChange) error {
	err := c.call(ctx, "purgeKept", &hdfspb.PurgeKeptRequest{Id: change.wireID(), Src: &change.Path}, new(hdfspb.PurgeKeptResponse))
	change.Purged = err == nil
	return err
}

// changeEach goes on after a refusal, and stops if there is no answer.
func changeEach(ctx context.Context, entries []Kept, atOnce int, do func(context.Context, *KeptChange) error) (KeptChanges, error) {
	changes := make(KeptChanges, len(entries))
	calls, going := errgroup.WithContext(ctx)
	calls.SetLimit(atOnce)
	for i := 0; i < len(entries) && going.Err() == nil; i++ {
		changes[i].Kept = entries[i]
		calls.Go(func() error {
			err := do(going, &changes[i])
			if why, refused := errors.AsType[refusalError](err); refused {
				changes[i].Error, err = string(why), nil
			}
			return err
		})
	}
	if err := cmp.Or(calls.Wait(), ctx.Err()); err != nil {
		return nil, fmt.Errorf("stopped part of the way through %s; run it again for the rest: %w", text.Count(len(entries), "path"), err)
	}
	return changes, nil
}

func (c *Client) allKept(ctx context.Context, f KeptFilter) ([]Kept, error) {
	return c.someKept(ctx, f, hdfspb.ListKeptRequest_BELOW, 0)
}

func (c *Client) oneKept(ctx context.Context, f KeptFilter) (Kept, error) {
	found, err := c.someKept(ctx, f, hdfspb.ListKeptRequest_EXACT, mostShown)
	switch {
	case err != nil:
		return Kept{}, err
	case len(found) == 1:
		return found[0], nil
	}
	ids := make([]string, len(found))
	for i, k := range found {
		ids[i] = number(k.ID)
	}
	return Kept{}, fmt.Errorf("%s has been deleted more than once: name one by its id (the oldest are %s), or use --since", f.Name, strings.Join(ids, ", "))
}

// someKept fails if it finds none.
func (c *Client) someKept(ctx context.Context, f KeptFilter, reach hdfspb.ListKeptRequest_Reach, limit int) ([]Kept, error) {
	req, err := f.request(reach)
	if err != nil {
		return nil, err
	}
	list, err := c.listKept(ctx, req, limit)
	if err == nil && len(list.Entries) == 0 {
		err = fmt.Errorf("nothing of the kind is kept as %s; `herdfs admin undelete list %[1]s` also shows what was above and below it", f.Name)
	}
	return list.Entries, err
}
