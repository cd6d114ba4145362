package access

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"os/user"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sirupsen/logrus"

	"herdfs/internal/bubble"
)

func newUsers(policy Policy) *Users {
	log := logrus.New()
	log.SetOutput(io.Discard)
	policy.Enforce, policy.CacheFor, policy.CacheNoneFor = true, 5*time.Minute, 30*time.Second
	return NewUsers(policy, time.Now, log)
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
	for _, mapping := range []Mapping{SystemGroups(0), groupsInFiles} {
		if groups, err := mapping(t.Context(), me.Username); err != nil || slices.Index(groups, primary.Name) != 0 {
			t.Errorf("got %q, %v; want %s first", groups, err, primary.Name)
		}
	}
}

func TestGroupsAreCached(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		var asked []string
		users := newUsers(Policy{Supergroup: "wheel", Mapping: func(_ context.Context, name string) ([]string, error) {
			if asked = append(asked, name); name == "ann" {
				return []string{"wheel"}, nil
			}
			return nil, errors.New("the directory is down")
		}})
		for _, wait := range []time.Duration{0, 29 * time.Second, 2 * time.Second, 5 * time.Minute} {
			time.Sleep(wait)
			if !users.Lookup(t.Context(), "ann").Super || users.Lookup(t.Context(), "bob").Super {
				t.Error("only ann is in the supergroup")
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
		users := newUsers(Policy{Mapping: func(context.Context, string) ([]string, error) {
			asked.Add(1)
			return []string{<-answers}, nil
		}})
		// race returns the groups of three lookups at once, in the order that they end.
		race := func(answer string) []string {
			got := make(chan string, 3)
			for range cap(got) {
				go func() { got <- users.Lookup(t.Context(), "ann").Groups[0] }()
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

type hostsFile map[string]string

func (h hostsFile) LookupNetIP(_ context.Context, _, host string) ([]netip.Addr, error) {
	if addr, ok := h[host]; ok {
		return []netip.Addr{netip.MustParseAddr(addr)}, nil
	}
	return nil, fmt.Errorf("no such host: %s", host)
}

func TestProxyHosts(t *testing.T) {
	hosts, err := ParseHosts([]string{"10.0.0.1", "10.1.0.0/16", "fd00::1", "edge.example", "gone.example"})
	if err != nil {
		t.Fatal(err)
	}
	policy := Policy{Proxies: map[string]Proxy{"hive": {Groups: []string{"*"}, Hosts: hosts}}}
	if err := policy.ResolveHosts(t.Context(), hostsFile{"edge.example": "::ffff:10.2.0.1"}); err == nil || !strings.Contains(err.Error(), "gone.example") {
		t.Errorf("resolving gave %v", err)
	}
	users := newUsers(policy)
	for addr, want := range map[string]bool{
		"10.0.0.1": true, "::ffff:10.0.0.1": true, "10.1.200.3": true, "fd00::1": true, "10.2.0.1": true, "10.0.0.2": false, "10.2.0.2": false,
	} {
		if err := users.CheckProxy("hive", &User{Name: "ann"}, netip.MustParseAddr(addr)); (err == nil) != want {
			t.Errorf("from %s: %v", addr, err)
		}
	}
	for _, bad := range [][]string{{"10.0.0.256"}, {"10.0.0.0/33"}, {"a b"}, {"a;b"}, {"host:8020"}, {"*.example"}, {"*", "10.0.0.1"}} {
		if _, err := ParseHosts(bad); err == nil {
			t.Errorf("%q was taken for hosts", bad)
		}
	}
}
