package members

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"herdfs/dal"
	"herdfs/internal/storetest"
	"herdfs/namenode/internal/ids"
	"herdfs/ndbschema"
)

// Each member signs a register for as long as it believes that it leads, while
// leaders are frozen at any point and clocks jump and run at different rates. Once a
// leader has signed, none before it may.
func TestTwoLeadersNeverBothCommit(t *testing.T) {
	const reigns = 8
	storetest.Each(t, ndbschema.Layouts(), func(t *testing.T, store dal.Store) {
		ctx, cancel := context.WithCancel(t.Context())
		var signers sync.WaitGroup
		defer signers.Wait()
		defer cancel()

		var all []*process
		var lastSigner, changes, fenced atomic.Int64
		for i, interval := range []time.Duration{10 * time.Millisecond, 25 * time.Millisecond, 40 * time.Millisecond} {
			p := start(t, store, fmt.Sprint("nn:", i), Timing{Interval: interval, Timeout: 4 * interval})
			defer p.thaw()
			all = append(all, p)
			signers.Go(func() {
				// A view is kept until it is refused, as a long job would keep it.
				for view := p.View(); ctx.Err() == nil; time.Sleep(rand.N(interval)) {
					if !view.Leads {
						view = p.View()
						continue
					}
					id := view.Seat.Namenode
					switch err := sign(view.Fenced(ctx), p.work, id); {
					case err == nil && lastSigner.Swap(id) != id:
						changes.Add(1)
					case errors.Is(err, ErrEvicted):
						fenced.Add(1)
						view = p.View()
					}
				}
			})
		}

		await(t, "enough reigns", func() bool {
			for _, p := range all {
				p.skew.Store(int64(rand.N(48*time.Hour) - 24*time.Hour))
				if p.leads() || rand.N(4) == 0 {
					p.freeze()
				}
			}
			time.Sleep(rand.N(time.Second))
			for _, p := range all {
				p.thaw()
			}
			time.Sleep(rand.N(200 * time.Millisecond))
			return changes.Load() >= reigns && fenced.Load() >= reigns
		})
		cancel()
		signers.Wait()

		var register []int64
		for entry, err := range ndbschema.Freezes.All(t.Context(), all[0].work) {
			must(t, err)
			register = append(register, entry.Namenode)
		}
		if register = slices.Compact(register); !slices.IsSorted(register) || len(register) < reigns/2 {
			t.Errorf("leaders committed in the order %v", register)
		}
	})
}

// sign appends to a register, for which any table of two numbers will do.
func sign(ctx context.Context, runner *dal.Runner, id int64) error {
	return runner.Update(ctx, func(tx *dal.Tx) error {
		place, err := ids.Inodes.Take(tx, 1)
		ndbschema.Freezes.Insert(tx, &ndbschema.Freeze{Inode: place, Namenode: id})
		return err
	})
}
