package vitals

import (
	"context"
	"time"

	"herdfs/dal"
	"herdfs/namenode/internal/contents"
	"herdfs/namenode/internal/datanodes"
	"herdfs/namenode/internal/namespace"
	"herdfs/namenode/internal/standings"
	"herdfs/ndbschema"
)

// queues are the tables that hold background work.
var queues = []*dal.Layout{
	ndbschema.Reclaims.Layout(), ndbschema.Deletions.Layout(), ndbschema.BlockChecks.Layout(), ndbschema.FileChecks.Layout(),
	ndbschema.Repairs.Layout(), ndbschema.Recoveries.Layout(), ndbschema.Moves.Layout(), ndbschema.Satisfactions.Layout(),
}

// Stored are the figures that come from the store.
type Stored struct {
	ReadAt   time.Time
	SafeMode bool
	RollCall bool
	// Inodes counts files, directories and links. It and Blocks include what has been
	// deleted, until that is reclaimed.
	Inodes, Blocks int64
	OpenFiles      int64
	// Queues has the length of each queue of background work, by the name of its table.
	Queues     map[string]int64
	Quarantine Quarantine
	// Memory and Disk are the tiers of small files.
	Memory, Disk contents.Standing
	// Progress is of the datanodes that have a duty, by id.
	Progress map[int64]standings.Progress
}

// Quarantine totals the replicas that no file has.
type Quarantine struct {
	Replicas, Bytes int64
	// Holds counts the datanodes that wait for an operator's approval.
	Holds int64
}

// Read reads the figures. The largest table that it scans has a row for each volume.
func Read(ctx context.Context, ns *namespace.Namespace, roster datanodes.Roster) (_ *Stored, err error) {
	s := &Stored{ReadAt: ns.Now(), Queues: map[string]int64{}}
	count := func(table *dal.Layout) (rows int64) {
		if err == nil {
			rows, err = ns.Runner.CountRows(ctx, table)
		}
		return rows
	}
	s.Inodes, s.Blocks, s.OpenFiles = count(ndbschema.InodeRefs.Layout()), count(ndbschema.BlockRefs.Layout()), count(ndbschema.Leases.Layout())
	for _, queue := range queues {
		s.Queues[queue.Name] = count(queue)
	}
	if err != nil {
		return nil, err
	}
	if s.SafeMode, err = ns.InSafeMode(ctx); err != nil {
		return nil, err
	}
	if s.RollCall, err = dal.View(ctx, ns.Runner, namespace.InRollCall); err != nil {
		return nil, err
	}
	if s.Quarantine, err = readQuarantine(ctx, ns.Runner); err != nil {
		return nil, err
	}
	if s.Memory, s.Disk, err = ns.Budget.Refresh(ctx); err != nil {
		return nil, err
	}
	if s.Progress, err = standings.ProgressOf(ctx, ns.Runner, roster); err != nil {
		return nil, err
	}
	return s, nil
}

func readQuarantine(ctx context.Context, runner *dal.Runner) (total Quarantine, _ error) {
	for q, err := range ndbschema.Quarantines.All(ctx, runner) {
		if err != nil {
			return total, err
		}
		total.Replicas += q.Replicas
		total.Bytes += q.Bytes
		if q.Held() {
			total.Holds++
		}
	}
	return total, nil
}
