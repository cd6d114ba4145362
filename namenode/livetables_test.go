package namenode

import (
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"herdfs/dal"
	"herdfs/internal/churn"
	"herdfs/internal/script"
	"herdfs/internal/storetest"
	"herdfs/internal/tablecheck"
	"herdfs/ndbschema"
)

// sweepTables takes every step of a check, as fsck does.
func (c *cluster) sweepTables() (faults []string) {
	c.t.Helper()
	for next := new(tablecheck.Cursor); next != nil; {
		report, after, err := tablecheck.Step(c.t.Context(), c.runner, *next)
		must(c.t, err)
		faults, next = append(faults, report.Faults...), after
	}
	return faults
}

// shuffle changes a few names below /q, which has a quota, until it is told to stop. Most of its
// calls fail, and the rest meet each other.
func shuffle(s *script.Session, random *rand.Rand, stop *atomic.Bool, calls *atomic.Int64) {
	path := func() string {
		p := "/q"
		for range 1 + random.IntN(2) {
			p += "/" + string(rune('a'+random.IntN(3)))
		}
		return p
	}
	for ; !stop.Load(); calls.Add(1) {
		a, b := path(), path()
		commands := []string{
			"mkdirs " + a, "touch " + a, "create " + a + " overwrite=true", "delete " + a + " recursive=true",
			"rename " + a + " " + b, "rename2 " + a + " " + b + " overwrite=true", "setxattr " + a + " user.k v", "rmxattr " + a + " user.k",
			"setquota " + a + " names=1000",
		}
		s.Do(commands[random.IntN(len(commands))])
	}
}

func TestTablesAreCheckedBesideWriters(t *testing.T) {
	eachDepot(t, map[string]string{"herdfs.smallfiles.grace": "50ms", "dfs.namenode.fs-limits.min-block-size": "0"}, func(t *testing.T, d *depot) {
		const leastSweeps, leastCalls = 3, 150
		seed := storetest.Seed(t)
		d.run("mkdirs /q\n setquota /q names=1000")
		d.edit(func(tx *dal.Tx) {
			ndbschema.Leases.Insert(tx, &ndbschema.Lease{Inode: 7, GrantedAt: d.opts.Now().UnixMilli()})
		})
		defer d.edit(func(tx *dal.Tx) { ndbschema.Leases.Delete(tx, 7) })

		var stop atomic.Bool
		var calls atomic.Int64
		var shufflers sync.WaitGroup
		for i := range uint64(3) {
			s := script.NewSession(t, d.node.Addr())
			shufflers.Go(func() { shuffle(s, rand.New(rand.NewPCG(seed, i)), &stop, &calls) })
		}
		defer shufflers.Wait()
		defer stop.Store(true)
		workload := churn.Start(t, rand.New(rand.NewPCG(seed, 9)), d.node.Addr(), d.node.Addr())
		defer workload.Stop()

		sweeps := 0
		eventually(t, "enough changes and sweeps", func() bool {
			if faults, want := d.sweepTables(), []string{"leases: 7 has a lease, and is no open file"}; !slices.Equal(faults, want) {
				t.Fatalf("sweep %d found\n%s\nwant only %q", sweeps, strings.Join(faults, "\n"), want)
			}
			sweeps++
			return sweeps >= leastSweeps && calls.Load() >= leastCalls && workload.Tally().Least() > 0
		})
		t.Logf("%d sweeps beside %d calls and %v", sweeps, calls.Load(), workload.Tally())
	})
}
