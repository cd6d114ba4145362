package leases

import (
	"context"
	"slices"
	"testing"
	"time"

	"herdfs/dal"
	"herdfs/internal/ndbrules"
	"herdfs/ndbschema"
)

func TestClientsHaveARoundToRenewAfterAnOutage(t *testing.T) {
	runner := dal.NewRunner(ndbrules.New(1, ndbrules.Options{}), dal.Options{})
	t.Cleanup(runner.Close)
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	now := time.Now()
	clock := func() time.Time { return now }
	const alive, dead = 1, 2
	must(runner.Update(t.Context(), func(tx *dal.Tx) error {
		Grant(tx, &ndbschema.Inode{ID: alive}, "alive", "", now)
		Grant(tx, &ndbschema.Inode{ID: dead}, "dead", "", now)
		return nil
	}))
	var revoked []int64
	expirer := NewExpirer(runner, clock, 20*time.Minute, func(_ context.Context, inode int64, _ time.Duration) error {
		revoked = append(revoked, inode)
		return nil
	})
	round := func(after time.Duration, want ...int64) {
		t.Helper()
		now = now.Add(after)
		if must(expirer.Round(t.Context())); !slices.Equal(revoked, want) {
			t.Fatalf("revoked %v, want %v", revoked, want)
		}
	}
	round(0)
	round(18 * time.Minute)
	round(time.Hour)
	must(NewRenewer(runner, clock).Renew(t.Context(), "alive"))
	round(expirer.Interval(), dead)
}
