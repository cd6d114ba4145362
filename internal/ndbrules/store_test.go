package ndbrules_test

// The conformance suite shows that the store keeps the contract. These tests show
// that it does no more.

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"herdfs/dal"
	"herdfs/internal/bubble"
	"herdfs/internal/ndbrules"
)

const (
	a, b, c dal.Key = "ta", "tb", "tc"
	row     dal.Row = "\x01"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func insert(key dal.Key) dal.Write { return dal.Write{Action: dal.Insert, Key: key, Row: row} }

func keys(lock dal.Lock, keys ...dal.Key) dal.Step { return dal.Step{Lock: lock, Keys: keys} }

func begin(t *testing.T, s dal.Store, steps ...dal.Step) dal.Transaction {
	t.Helper()
	tx, err := s.Begin(t.Context())
	check(t, err)
	_, err = tx.Read(t.Context(), steps...)
	check(t, err)
	return tx
}

// filled returns a store that has the rows a and b.
func filled(t *testing.T, seed uint64) *ndbrules.Store {
	t.Helper()
	s := ndbrules.New(seed, ndbrules.Options{})
	check(t, begin(t, s).Commit(t.Context(), []dal.Write{insert(a), insert(b)}))
	return s
}

// start runs a step in the background, until it ends or waits.
func start(t *testing.T, s dal.Store, step dal.Step) <-chan error {
	done := make(chan error, 1)
	go func() {
		_, err := s.Read(t.Context(), step)
		done <- err
	}()
	synctest.Wait()
	return done
}

// look describes what a step sees at this instant.
func look(t *testing.T, s dal.Store, step dal.Step) string {
	t.Helper()
	results, err := s.Read(t.Context(), step)
	if errors.Is(err, dal.ErrConflict) {
		return "locked"
	}
	check(t, err)
	if slices.Contains(results[0].Rows, row) || len(results[0].Entries) > 0 {
		return "found"
	}
	return "missing"
}

// wantOutcomes checks the set of outcomes that a scene has over many seeds, and
// that each seed repeats its own.
func wantOutcomes(t *testing.T, scene func(t *testing.T, seed uint64) string, want ...string) {
	t.Helper()
	var got []string
	bubble.Test(t, func(t *testing.T) {
		for seed := range uint64(40) {
			outcome := scene(t, seed)
			if again := scene(t, seed); again != outcome {
				t.Errorf("seed %d gave %q, then %q", seed, outcome, again)
			}
			got = append(got, outcome)
		}
	})
	slices.Sort(got)
	if got = slices.Compact(got); !slices.Equal(got, want) {
		t.Errorf("the outcomes are %q, want %q", got, want)
	}
}

func TestLocksAListInAnyOrder(t *testing.T) {
	wantOutcomes(t, func(t *testing.T, seed uint64) string {
		s := filled(t, seed)
		holder := begin(t, s, keys(dal.Exclusive, a))
		list := start(t, s, keys(dal.Exclusive, a, b))
		probe := start(t, s, keys(dal.Shared, b))
		outcome := fmt.Sprint("b before a: ", len(probe) == 0)
		holder.Rollback()
		check(t, errors.Join(<-list, <-probe))
		return outcome
	}, "b before a: false", "b before a: true")
}

func TestFindsADeadlockOnlyByTimeout(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		s := filled(t, 1)
		first, second := begin(t, s, keys(dal.Shared, a)), begin(t, s, keys(dal.Shared, a))
		began := time.Now()
		done := make(chan error)
		go func() { done <- first.Commit(t.Context(), []dal.Write{{Action: dal.Delete, Key: a}}) }()
		_, err := second.Read(t.Context(), keys(dal.Exclusive, a))
		if err = errors.Join(err, <-done); !errors.Is(err, dal.ErrConflict) || time.Since(began) != 100*time.Millisecond {
			t.Errorf("got %v after %v on the fake clock", err, time.Since(began))
		}
	})
}

func TestRollsBackAnIdleTransaction(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		s := ndbrules.New(1, ndbrules.Options{IdleTimeout: time.Minute})
		check(t, begin(t, s).Commit(t.Context(), []dal.Write{insert(a), insert(b)}))
		idle, busy := begin(t, s, keys(dal.Exclusive, a)), begin(t, s, keys(dal.Exclusive, b))
		for range 2 {
			time.Sleep(40 * time.Second) // on the fake clock
			_, err := busy.Read(t.Context(), keys(dal.Unlocked, c))
			check(t, err)
		}
		if got := look(t, s, keys(dal.Shared, a)) + " " + look(t, s, keys(dal.Shared, b)); got != "found locked" {
			t.Errorf("the rows of the idle and the busy transaction are %s", got)
		}
		check(t, busy.Commit(t.Context(), nil))
		err := idle.Commit(t.Context(), []dal.Write{insert(c)})
		if got := look(t, s, keys(dal.Shared, c)); !errors.Is(err, dal.ErrConflict) || got != "missing" {
			t.Errorf("a late commit returned %v, and its row is %s", err, got)
		}
	})
}

func TestLocksNoGaps(t *testing.T) {
	s := filled(t, 1)
	defer begin(t, s, keys(dal.Exclusive, c), dal.Step{Lock: dal.Exclusive, Range: dal.Range{Prefix: "t", Limit: 10}}).Rollback()
	check(t, begin(t, s).Commit(t.Context(), []dal.Write{insert(c), insert(a + "0")}))
}

// halfMove moves a row from a to c, and describes the store halfway through.
func halfMove(order func([]dal.Write)) func(*testing.T, uint64) string {
	return func(t *testing.T, seed uint64) string {
		var s *ndbrules.Store
		var seen []string
		s = ndbrules.New(seed, ndbrules.Options{Order: order, AfterRow: func(dal.Key) {
			seen = append(seen, fmt.Sprintf("unlocked %s %s, shared %s %s, range %s",
				look(t, s, keys(dal.Unlocked, a)), look(t, s, keys(dal.Unlocked, c)),
				look(t, s, keys(dal.Shared, a)), look(t, s, keys(dal.Shared, c)),
				look(t, s, dal.Step{Lock: dal.Shared, Range: dal.Range{Prefix: "t", After: b, Limit: 1}})))
		}})
		check(t, begin(t, s).Commit(t.Context(), []dal.Write{insert(a)}))
		check(t, begin(t, s).Commit(t.Context(), []dal.Write{{Action: dal.Delete, Key: a}, insert(c)}))
		return seen[1]
	}
}

func TestShowsACommitARowAtATime(t *testing.T) {
	const (
		both    = "unlocked found found, shared locked found, range found"
		neither = "unlocked missing missing, shared missing locked, range locked"
	)
	wantOutcomes(t, halfMove(nil), both, neither)
	wantOutcomes(t, halfMove(func(writes []dal.Write) {
		slices.SortFunc(writes, func(x, y dal.Write) int { return strings.Compare(string(x.Key), string(y.Key)) })
	}), neither)
}

func TestHidesCommits(t *testing.T) {
	wantOutcomes(t, func(t *testing.T, seed uint64) string {
		s := ndbrules.New(seed, ndbrules.Options{UnknownRate: 0.75})
		err := begin(t, s).Commit(t.Context(), []dal.Write{insert(a)})
		if !errors.Is(err, dal.ErrCommitUnknown) {
			check(t, err)
			return "known"
		}
		atOnce := look(t, s, keys(dal.Shared, a))
		time.Sleep(time.Second) // on the fake clock
		return atOnce + " then " + look(t, s, keys(dal.Shared, a))
	}, "found then found", "known", "missing then found", "missing then missing")
}

func TestRefusesBreachesOfContract(t *testing.T) {
	s := ndbrules.New(1, ndbrules.Options{Layouts: []*dal.Layout{
		{ID: 't', Name: "words", Key: []dal.Column{{Name: "word", Kind: dal.Bytes, MaxLen: 1}}},
	}})
	read := func(step dal.Step) error {
		_, err := s.Read(t.Context(), step)
		return err
	}
	commit := func(writes ...dal.Write) error { return begin(t, s).Commit(t.Context(), writes) }
	for want, err := range map[string]error{
		"a step names the key":   read(keys(dal.Unlocked, a, a)),
		"not of one table":       read(keys(dal.Unlocked, a, "ua")),
		"cannot scan":            read(dal.Step{Range: dal.Range{Prefix: "t", After: "ua", Limit: 1}}),
		"a commit names the key": commit(insert(a), insert(a)),
		"must have a row":        commit(dal.Write{Action: dal.Replace, Key: a}),
		"too long":               commit(insert("tab")),
	} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
}

func TestAFullStoreRefusesEvenACommitThatMakesRoom(t *testing.T) {
	s := filled(t, 1)
	full := s.Used()
	s.SetCapacity(full)
	remove := func(key dal.Key) dal.Write { return dal.Write{Action: dal.Delete, Key: key} }
	if err := begin(t, s).Commit(t.Context(), []dal.Write{remove(a), remove(b), insert(c)}); !errors.Is(err, dal.ErrFull) {
		t.Fatalf("got %v", err)
	}
	check(t, begin(t, s).Commit(t.Context(), []dal.Write{remove(a), {Action: dal.Replace, Key: b, Row: row}}))
	check(t, begin(t, s).Commit(t.Context(), []dal.Write{insert(c)}))
	if s.Used() != full {
		t.Errorf("two rows took %d bytes, and now take %d", full, s.Used())
	}
}
