package simstore_test

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"testing"
	"time"

	"herdfs/dal"
	"herdfs/internal/bubble"
	"herdfs/internal/ndbrules"
	"herdfs/internal/simstore"
)

const (
	a, b        dal.Key = "ta", "tb"
	idleTimeout         = 10 * time.Second
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func want(t *testing.T, got, want string) {
	t.Helper()
	if got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func put(key dal.Key) []dal.Write { return []dal.Write{{Action: dal.Replace, Key: key, Row: "\x01"}} }

func commit(t *testing.T, s dal.Store, writes []dal.Write) error {
	tx, err := s.Begin(t.Context())
	if err != nil {
		return err
	}
	return tx.Commit(t.Context(), writes)
}

func name(err error) string {
	for _, kind := range []error{dal.ErrCommitUnknown, dal.ErrConflict, dal.ErrUnavailable} {
		if errors.Is(err, kind) {
			return kind.Error()
		}
	}
	return fmt.Sprint(err)
}

func look(t *testing.T, s dal.Store, key dal.Key) string {
	switch results, err := s.Read(t.Context(), dal.Step{Lock: dal.Shared, Keys: []dal.Key{key}}); {
	case errors.Is(err, dal.ErrConflict):
		return "locked"
	case err != nil:
		return name(err)
	case results[0].Rows[0] == dal.Missing:
		return "missing"
	default:
		return "found"
	}
}

// holding runs test on a link whose transaction has locked the row a.
func holding(t *testing.T, test func(*testing.T, dal.Store, *simstore.Link, dal.Transaction)) {
	bubble.Test(t, func(t *testing.T) {
		store := ndbrules.New(1, ndbrules.Options{IdleTimeout: idleTimeout})
		link := simstore.Connect(store, 1)
		defer link.Kill()
		check(t, commit(t, link, put(a)))
		tx, err := link.Begin(t.Context())
		check(t, err)
		_, err = tx.Read(t.Context(), dal.Step{Lock: dal.Exclusive, Keys: []dal.Key{a}})
		check(t, err)
		test(t, store, link, tx)
	})
}

func TestAKilledLinkFreesItsLocks(t *testing.T) {
	holding(t, func(t *testing.T, store dal.Store, link *simstore.Link, tx dal.Transaction) {
		want(t, look(t, store, a), "locked")
		link.Kill()
		want(t, look(t, store, a), "found")
		want(t, name(tx.Commit(t.Context(), put(b))), dal.ErrUnavailable.Error())
		want(t, look(t, link, a), dal.ErrUnavailable.Error())
		check(t, link.Close())
		want(t, look(t, store, b), "missing")
	})
}

func TestACommitOnItsWayAtAKillLandsOrNot(t *testing.T) {
	for after, outcome := range map[time.Duration]string{time.Second / 4: "missing", 3 * time.Second / 4: "found"} {
		holding(t, func(t *testing.T, store dal.Store, link *simstore.Link, tx dal.Transaction) {
			link.Delay(time.Second)
			time.AfterFunc(after, link.Kill)
			want(t, name(tx.Commit(t.Context(), put(b))), dal.ErrCommitUnknown.Error())
			want(t, look(t, store, b), outcome)
		})
	}
}

func TestAFrozenLinkKeepsItsLocksUntilTheStoreTires(t *testing.T) {
	holding(t, func(t *testing.T, store dal.Store, link *simstore.Link, tx dal.Transaction) {
		link.Freeze()
		done := make(chan error, 1)
		go func() { done <- tx.Commit(t.Context(), put(b)) }()
		want(t, look(t, store, a), "locked")
		time.Sleep(idleTimeout)
		want(t, fmt.Sprintf("%s, %d answers, %d open", look(t, store, a), len(done), link.Open()), "found, 0 answers, 1 open")
		link.Thaw()
		want(t, name(<-done), dal.ErrConflict.Error())
		want(t, fmt.Sprintf("%s, %d open", look(t, link, b), link.Open()), "missing, 0 open")
	})
}

func TestACutLinkTimesOut(t *testing.T) {
	holding(t, func(t *testing.T, store dal.Store, link *simstore.Link, tx dal.Transaction) {
		link.Cut()
		want(t, name(tx.Commit(t.Context(), put(b))), dal.ErrCommitUnknown.Error())
		want(t, look(t, store, a), "locked")
		link.Heal()
		want(t, look(t, link, a)+" "+look(t, link, b), "found missing")
		link.Cut()
		began := time.Now()
		want(t, look(t, link, a), dal.ErrUnavailable.Error())
		want(t, time.Since(began).Truncate(time.Second).String(), "5s")
	})
}

func TestCommitsFailBeforeAndAfterTheyApply(t *testing.T) {
	holding(t, func(t *testing.T, store dal.Store, link *simstore.Link, _ dal.Transaction) {
		link.FailCommits(0.5, 0.25)
		outcomes := map[string]bool{}
		for i := range 100 {
			key := dal.Key(fmt.Sprint("t", i))
			outcomes[name(commit(t, link, put(key)))+": "+look(t, store, key)] = true
		}
		want(t, fmt.Sprintf("%q", slices.Sorted(maps.Keys(outcomes))), `["<nil>: found" "outcome of commit unknown: found" `+
			`"outcome of commit unknown: missing" "store unavailable: missing" "transaction rolled back: missing"]`)
	})
}
