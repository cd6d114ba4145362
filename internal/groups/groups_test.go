package groups

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/user"
	"path/filepath"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sirupsen/logrus"

	"herdfs/internal/bubble"
	"herdfs/internal/panics"
)

func newCache(mapping Mapping) *Cache[[]string] {
	log := logrus.New()
	log.SetOutput(io.Discard)
	return NewCache(Settings{Mapping: mapping, CacheFor: 5 * time.Minute, CacheNoneFor: 30 * time.Second}, time.Now, log, Plain)
}

func TestGroupsFromID(t *testing.T) {
	program := filepath.Join(t.TempDir(), "id")
	err := os.WriteFile(program, []byte(`#!/bin/sh
case "$2" in
ann | 7) echo 'uid=7(ann) gid=9(domain users) groups=4(ops),5,9(domain users),6(r(and)d)' ;;
sel) echo 'uid=8(sel) gid=4(ops) groups=4(ops),6(wheel) context=unconfined_u:unconfined_r:s0-s0:c0.c1023' ;;
'-u; $(ann)') echo 'uid=9(odd) gid=3(odd)' ;;
garbled) echo 'what?' ;;
*) exit 1 ;;
esac
`), 0o755)
	if err != nil {
		t.Fatal(err)
	}
	for name, want := range map[string]string{
		"ann":        `["domain users" "ops" "r(and)d"] false`,
		"sel":        `["ops" "wheel"] false`,
		"-u; $(ann)": `["odd"] false`,
		"7":          `[] false`,
		"unknown":    `[] false`,
		"nul\x00":    `[] false`,
		"garbled":    `[] true`,
	} {
		groups, err := groupsFromID(t.Context(), program, name)
		if got := fmt.Sprintf("%q %t", groups, err != nil); got != want {
			t.Errorf("%q: got %s (%v), want %s", name, got, err, want)
		}
	}
}

func TestThisMachinesGroups(t *testing.T) {
	me, err := user.Current()
	if err != nil {
		t.Skip(err)
	}
	primary, err := user.LookupGroupId(me.Gid)
	if err != nil {
		t.Skip(err)
	}
	for _, mapping := range []Mapping{system(0), groupsInFiles} {
		if groups, err := mapping(t.Context(), me.Username); err != nil || slices.Index(groups, primary.Name) != 0 {
			t.Errorf("got %q, %v; want %s first", groups, err, primary.Name)
		}
	}
}

func TestGroupsAreCached(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		var asked []string
		users := newCache(func(_ context.Context, name string) ([]string, error) {
			if asked = append(asked, name); name == "ann" {
				return []string{"wheel"}, nil
			}
			return nil, errors.New("the directory is down")
		})
		for _, wait := range []time.Duration{0, 29 * time.Second, 2 * time.Second, 5 * time.Minute} {
			time.Sleep(wait)
			if len(users.Lookup(t.Context(), "ann")) != 1 || len(users.Lookup(t.Context(), "bob")) != 0 {
				t.Error("only ann is in a group")
			}
		}
		if want := []string{"ann", "bob", "bob", "ann", "bob"}; !slices.Equal(asked, want) {
			t.Errorf("the mapping was asked of %q, want %q", asked, want)
		}
	})
}

func TestASlowMappingIsAskedOnceAndHoldsUpFew(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		var asked atomic.Int64
		answers := make(chan string)
		users := newCache(func(context.Context, string) ([]string, error) {
			asked.Add(1)
			return []string{<-answers}, nil
		})
		// race returns the groups of three lookups at once, in the order that they end.
		race := func(answer string) []string {
			got := make(chan string, 3)
			for range cap(got) {
				go func() { got <- users.Lookup(t.Context(), "ann")[0] }()
			}
			synctest.Wait()
			answers <- answer
			return []string{<-got, <-got, <-got}
		}
		first := race("old")
		time.Sleep(6 * time.Minute)
		if got := fmt.Sprint(first, race("new"), asked.Load()); got != "[old old old] [old old new] 2" {
			t.Errorf("got %s", got)
		}
	})
}

func TestALookupThatPanicsIsTriedAgain(t *testing.T) {
	groups := map[string][]string(nil)
	users := newCache(func(_ context.Context, name string) ([]string, error) {
		groups[name] = []string{"wheel"}
		return groups[name], nil
	})
	if err := panics.Catch(func() error { users.Lookup(t.Context(), "ann"); return nil }); err == nil {
		t.Fatal("the mapping did not panic")
	}
	groups = map[string][]string{}
	if got := users.Lookup(t.Context(), "ann"); len(got) != 1 {
		t.Errorf("ann is in %q", got)
	}
}
