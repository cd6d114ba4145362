// Package storetest runs a test on every kind of store.
package storetest

import (
	"fmt"
	"math/rand/v2"
	"os"
	"strconv"
	"testing"

	"go.uber.org/goleak"

	"herdfs/dal"
	"herdfs/dal/embedded"
	"herdfs/internal/ndbrules"
)

const (
	// envSeed is the environment variable that fixes [Seed].
	envSeed = "HERDFS_TEST_SEED"
	// unknownRate is the share of commits whose outcome ndbrules hides in [Each].
	unknownRate = 0.1
	cacheSize   = 8 << 20
)

// Main is the TestMain of a package that uses this one. It runs the tests,
// cleans up after MySQL, fails if goroutines have leaked, and exits.
func Main(m *testing.M) {
	code := m.Run()
	err := shared.close()
	if err == nil && code == 0 {
		err = goleak.Find()
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "storetest:", err)
		code = 1
	}
	os.Exit(code)
}

// Each runs test as the subtests "embedded", "ndbrules" and "mysql", each on a
// store whose tables exist and are empty. The store is closed afterwards. On
// ndbrules some commits return [dal.ErrCommitUnknown].
func Each(t *testing.T, layouts []*dal.Layout, test func(t *testing.T, store dal.Store)) {
	t.Helper()
	each(t, layouts, unknownRate, test)
}

// EachPlain is [Each] without hidden commits, for tests that commit by hand.
func EachPlain(t *testing.T, layouts []*dal.Layout, test func(t *testing.T, store dal.Store)) {
	t.Helper()
	each(t, layouts, 0, test)
}

func each(t *testing.T, layouts []*dal.Layout, unknownRate float64, test func(*testing.T, dal.Store)) {
	t.Helper()
	t.Run("embedded", func(t *testing.T) {
		store, err := embedded.Open(t.TempDir(), layouts, embedded.Options{CacheSize: cacheSize})
		if err != nil {
			t.Fatal(err)
		}
		closeAfter(t, store)
		test(t, store)
	})
	t.Run("ndbrules", func(t *testing.T) {
		store := ndbrules.New(Seed(t), ndbrules.Options{UnknownRate: unknownRate, Layouts: layouts})
		closeAfter(t, store)
		test(t, store)
	})
	t.Run("mysql", func(t *testing.T) {
		test(t, openMySQL(t, layouts))
	})
}

func closeAfter(t *testing.T, store dal.Store) {
	t.Cleanup(func() {
		if err := store.Close(); err != nil {
			t.Errorf("close the store: %v", err)
		}
	})
}

// Seed returns HERDFS_TEST_SEED, or else a random seed, and logs it.
func Seed(t *testing.T) uint64 {
	seed := rand.Uint64()
	if text := os.Getenv(envSeed); text != "" {
		var err error
		if seed, err = strconv.ParseUint(text, 10, 64); err != nil {
			t.Fatalf("%s: %v", envSeed, err)
		}
	}
	t.Logf("%s=%d", envSeed, seed)
	return seed
}
