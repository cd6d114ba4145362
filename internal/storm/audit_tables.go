package storm

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"herdfs/dal"
	"herdfs/internal/tablecheck"
	"herdfs/ndbschema"
)

const markersTable = "commit_markers"

func isEmpty[K, R any](table *dal.Table[K, R]) tableCheck {
	return func(ctx context.Context, runner *dal.Runner) error {
		for row, err := range table.All(ctx, runner) {
			if err != nil {
				return err
			}
			return fmt.Errorf("%s still has %+v", table.Layout().Name, *row)
		}
		return nil
	}
}

func rowsOf[K, R any](ctx context.Context, runner *dal.Runner, table *dal.Table[K, R]) (rows []*R, _ error) {
	for row, err := range table.All(ctx, runner) {
		if err != nil {
			return nil, err
		}
		rows = append(rows, row)
	}
	return rows, nil
}

func all(ctx context.Context, runner *dal.Runner, checks ...tableCheck) error {
	for _, check := range checks {
		if err := check(ctx, runner); err != nil {
			return err
		}
	}
	return nil
}

// isHealed requires no work to be left, and the tables to agree with each other and the disks.
func (s *storm) isHealed(ctx context.Context, runner *dal.Runner) error {
	return all(ctx, runner,
		isEmpty(ndbschema.Leases), isEmpty(ndbschema.Recoveries), isEmpty(ndbschema.Reclaims), isEmpty(ndbschema.Freezes),
		isEmpty(ndbschema.Moves), isEmpty(ndbschema.FileChecks), isEmpty(ndbschema.BlockChecks),
		isEmpty(ndbschema.CopyOffers), isEmpty(ndbschema.Deletions), isEmpty(ndbschema.QuarantinedReplicas),
		s.hasEachNamenodeOnce, s.replicasAreSound, hasNoOrphans, agreesWithItself)
}

func (s *storm) hasEachNamenodeOnce(ctx context.Context, runner *dal.Runner) error {
	members, err := rowsOf(ctx, runner, ndbschema.Namenodes)
	var addrs []string
	for _, m := range members {
		addrs = append(addrs, m.Address)
	}
	if slices.Sort(addrs); err == nil && !slices.Equal(addrs, s.cluster.nameservice.Addrs) {
		return fmt.Errorf("the namenodes on record are %v", addrs)
	}
	return err
}

func hasNoOrphans(ctx context.Context, runner *dal.Runner) error {
	reclaimed, err := tablecheck.Reclaimed(ctx, runner)
	if err == nil && !reclaimed {
		return errors.New("some inodes cannot be reached from the root")
	}
	return err
}

// agreesWithItself recounts quotas, directories and the buckets' hashes, among much else.
func agreesWithItself(ctx context.Context, runner *dal.Runner) error {
	faults, err := tablecheck.Check(ctx, runner)
	if len(faults) > 0 {
		return wrongError{errors.New(strings.Join(faults, "\n"))}
	}
	return err
}

// isSwept requires the rows that are kept for a time to be gone.
func (s *storm) isSwept(ctx context.Context, runner *dal.Runner) error {
	return all(ctx, runner, isEmpty(ndbschema.Calls), isEmpty(ndbschema.Holders), s.hasNoOldMarkers, s.hasEachNamenodeOnce)
}

func (s *storm) hasNoOldMarkers(ctx context.Context, _ *dal.Runner) error {
	layouts := dal.Layouts()
	markers := layouts[slices.IndexFunc(layouts, func(l *dal.Layout) bool { return l.Name == markersTable })]
	createdAt := slices.IndexFunc(markers.Values, func(c dal.Column) bool { return c.Name == "created_at" })
	results, err := s.cluster.store().Read(ctx, dal.Step{Range: dal.Range{Prefix: markers.Prefix(), Limit: 1 << 16}})
	if err != nil {
		return err
	}
	for _, entry := range results[0].Entries {
		values, err := markers.DecodeRow(nil, entry.Row)
		if err != nil {
			return err
		}
		if created := time.UnixMilli(values[createdAt].Int); created.Before(s.began.Add(later)) {
			return fmt.Errorf("commit_markers still has one of %v", created)
		}
	}
	return nil
}
