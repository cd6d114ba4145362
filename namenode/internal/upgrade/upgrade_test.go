package upgrade

import (
	"context"
	"errors"
	"io"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sirupsen/logrus"
	"golang.org/x/sync/errgroup"

	"herdfs/dal"
	"herdfs/internal/storetest"
	"herdfs/namenode/internal/members"
	"herdfs/namenode/internal/upgrade/upgradetest"
	"herdfs/ndbschema"
)

func TestMain(m *testing.M) { storetest.Main(m) }

const (
	first, next, last = upgradetest.Real, upgradetest.Next, upgradetest.Last

	links = pageRows + 3
)

// A site is a store of the first version, with only the tables that upgrades use.
type site struct {
	t      *testing.T
	stores map[int64]dal.Store
}

func eachSite(t *testing.T, test func(*testing.T, site)) {
	used := []string{"commit_markers", "reserve", "schema_version", "counters", "namenodes", "namenode_seats", "symlinks", "link_lengths"}
	upgradetest.Each(t, func(t *testing.T, open upgradetest.Opener) {
		s := site{t, map[int64]dal.Store{}}
		for version := first; version <= last; version++ {
			s.stores[version] = open(slices.DeleteFunc(upgradetest.Schema(version).Layouts, func(l *dal.Layout) bool {
				return !slices.Contains(used, l.Name) && !slices.ContainsFunc(dal.Layouts(), func(own *dal.Layout) bool { return own.ID == l.ID })
			}))
		}
		must(t, s.stores[first].CreateTables(t.Context()))
		s.reset(first, func(*dal.Tx, int64) {})
		test(t, s)
	})
}

// reset writes the first version's rows, through the tables of some version.
func (s site) reset(through int64, also func(tx *dal.Tx, inode int64)) {
	runner := dal.NewRunner(s.stores[through], dal.Options{})
	defer runner.Close()
	must(s.t, runner.Update(s.t.Context(), func(tx *dal.Tx) error {
		ndbschema.Versions.Put(tx, upgradetest.Schema(first).Fresh())
		for inode := range int64(links) {
			upgradetest.Links.Put(tx, &upgradetest.Link{Inode: inode, Target: strings.Repeat("x", 1+int(inode%7))})
			also(tx, inode)
		}
		return nil
	}))
}

// unsynced spares the tests NDB's checkpoints. It is namenodes that crash here.
type unsynced struct{ dal.Store }

func (unsynced) Sync(context.Context) error { return nil }

func (s site) release(version int64) Upgrader { return s.releaseOn(s.stores[version], version) }

func (s site) releaseOn(store dal.Store, version int64) Upgrader {
	if _, local := store.(dal.LocalStore); !local {
		store = unsynced{store}
	}
	log, schema := logrus.New(), *upgradetest.Schema(version)
	log.SetOutput(io.Discard)
	runner := dal.NewRunner(store, dal.Options{Vet: NewGuard(schema).Vet})
	s.t.Cleanup(runner.Close)
	return Upgrader{Schema: schema, Store: store, Runner: runner, Now: time.Now, Log: log}
}

func member(u Upgrader, timeout time.Duration) *members.Member {
	return members.New(members.Config{
		Timing: members.Timing{Interval: 10 * time.Millisecond, Timeout: timeout}, Release: "v0.9", Schema: u.Schema.Version(),
		Runner: u.Runner, Now: u.Now, Log: u.Log,
	})
}

// allTheWay takes every step that is left to a release's version.
func allTheWay(ctx context.Context, u Upgrader) error {
	if err := u.Prepare(ctx, false); err != nil {
		return err
	}
	stored, _, err := u.Finalize(ctx)
	if err != nil {
		return err
	}
	return u.Rewrite(ctx, *stored)
}

func (s site) want(version, oldest, rewritten int64) {
	s.t.Helper()
	got, err := s.release(last).Stored(s.t.Context())
	must(s.t, err)
	if want := (ndbschema.StoredVersion{Key: ndbschema.Only, Version: version, Oldest: oldest, Rewritten: rewritten, RaisedAt: got.RaisedAt}); *got != want {
		s.t.Fatalf("the store has %+v, want %+v", *got, want)
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got %v, want %v", err, want)
	}
}

func TestAMigrationResumesAfterACrashAtAnyPoint(t *testing.T) {
	eachSite(t, func(t *testing.T, s site) {
		for life, outlived := int64(0), false; !outlived; life++ {
			var trips atomic.Int64
			var doomed Upgrader
			doomed = s.releaseOn(storetest.Gated(s.stores[last], func(context.Context, []dal.Step) error {
				if trips.Add(1) <= life {
					return nil
				}
				doomed.Runner.Close()
				return errors.New("crashed")
			}), last)
			err := allTheWay(t.Context(), doomed)
			if outlived = trips.Load() <= life; outlived {
				must(t, err)
				t.Logf("crashed at each of %d round trips", life)
			}
			must(t, allTheWay(t.Context(), s.release(last)))
			s.want(last, last, last)
			upgradetest.CheckRewritten(t, s.stores[last], last, links)
			s.reset(last, upgradetest.Lengths.Delete)
		}
	})
}

func TestAMigrationRunsOnceHoweverManyRace(t *testing.T) {
	eachSite(t, func(t *testing.T, s site) {
		var racing errgroup.Group
		for range 4 {
			u := s.release(last)
			racing.Go(func() error { return allTheWay(t.Context(), u) })
		}
		must(t, racing.Wait())
		s.want(last, last, last)
		upgradetest.CheckRewritten(t, s.stores[last], last, links)
	})
}

func TestNeitherReleaseWritesWhatTheOtherWouldLose(t *testing.T) {
	eachSite(t, func(t *testing.T, s site) {
		older, newer := s.release(first), s.release(next)
		putLink := func(u Upgrader, visits int64) error {
			return u.Runner.Update(t.Context(), func(tx *dal.Tx) error {
				upgradetest.Links.Put(tx, &upgradetest.Link{Target: "x\x00", Visits: visits})
				return nil
			})
		}
		putLength := func(tx *dal.Tx) error {
			upgradetest.Lengths.Put(tx, new(upgradetest.Length))
			return nil
		}
		must(t, newer.Prepare(t.Context(), false))
		s.want(next, first, first)
		must(t, putLink(older, 0))
		must(t, putLink(newer, 0))
		wantError(t, putLink(newer, 256), ErrNotFinalized)
		wantError(t, newer.Runner.Update(t.Context(), putLength), ErrNotFinalized)

		_, _, err := newer.Finalize(t.Context())
		must(t, err)
		must(t, putLink(newer, 256))
		must(t, newer.Runner.Update(t.Context(), putLength))
		wantError(t, putLink(older, 0), ndbschema.ErrTooOld)
		link, err := dal.View(t.Context(), newer.Runner, func(tx *dal.Tx) (*upgradetest.Link, error) { return upgradetest.Links.Get(tx, 0) })
		if err != nil || link.Visits != 256 {
			t.Errorf("the link is %+v, %v", link, err)
		}
	})
}

func TestAReleaseIsSkippedOnlyOverDeadNamenodes(t *testing.T) {
	eachSite(t, func(t *testing.T, s site) {
		must(t, member(s.release(first), 100*time.Millisecond).Join(t.Context(), "dead:1", false))
		live := member(s.release(first), time.Hour)
		must(t, live.Join(t.Context(), "live:1", false))
		ctx, stop := context.WithCancel(t.Context())
		var beating errgroup.Group
		beating.Go(func() error { live.Run(ctx); return nil })

		err := s.release(last).Prepare(t.Context(), false)
		stop()
		must(t, beating.Wait())
		if err == nil || !strings.Contains(err.Error(), "live:1 (release v0.9, schema version") {
			t.Fatalf("beside a live namenode: %v", err)
		}
		s.want(first, first, first)

		must(t, live.Leave(t.Context()))
		must(t, member(s.release(first), 100*time.Millisecond).Join(t.Context(), "dead:2", false))
		must(t, s.release(last).Prepare(t.Context(), false))
		s.want(last, next, next)
		upgradetest.CheckRewritten(t, s.stores[last], next, links)
	})
}

func TestAnOlderNamenodeJoinsOrTheUpgradeIsFinalizedButNotBoth(t *testing.T) {
	eachSite(t, func(t *testing.T, s site) {
		newer := s.release(next)
		for range 20 {
			must(t, newer.Prepare(t.Context(), false))
			older := member(s.release(first), time.Hour)
			var joining errgroup.Group
			joining.Go(func() error { return older.Join(t.Context(), "older:1", false) })
			_, _, refusal := newer.Finalize(t.Context())
			if err := joining.Wait(); refusal == nil {
				wantError(t, err, ndbschema.ErrTooOld)
			} else if err != nil || !strings.Contains(refusal.Error(), "older:1") {
				t.Fatalf("joining: %v; finalizing: %v", err, refusal)
			}
			must(t, older.Leave(t.Context()))
			s.reset(next, func(*dal.Tx, int64) {})
		}
	})
}
