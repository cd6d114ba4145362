package client_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"herdfs/client"
	"herdfs/devcluster"
	"herdfs/internal/clitest"
	"herdfs/internal/hdfspb"
)

// A tap watches a client's calls about one path, and loses the reply to the first.
type tap struct {
	path []byte

	mu     sync.Mutex
	sentTo []string
}

type tappedConn struct {
	net.Conn
	tap    *tap
	doomed atomic.Bool
}

func (t *tap) dial(ctx context.Context, network, addr string) (net.Conn, error) {
	conn, err := new(net.Dialer).DialContext(ctx, network, addr)
	if err != nil {
		return nil, err
	}
	return &tappedConn{Conn: conn, tap: t}, nil
}

func (c *tappedConn) Write(p []byte) (int, error) {
	if bytes.Contains(p, c.tap.path) {
		c.tap.mu.Lock()
		c.tap.sentTo = append(c.tap.sentTo, c.RemoteAddr().String())
		c.doomed.Store(len(c.tap.sentTo) == 1)
		c.tap.mu.Unlock()
	}
	return c.Conn.Write(p)
}

func (c *tappedConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	if c.doomed.Load() {
		return 0, errors.New("the reply is lost")
	}
	return n, err
}

func TestResentChangeTakesEffectOnce(t *testing.T) {
	zoned := settings()
	zoned["herdfs.zone"] = "a"
	cluster := try(devcluster.Start(t.Context(), devcluster.Options{
		Dir: t.TempDir(), Namenodes: 3, Datanodes: 1, Settings: zoned,
	})).must(t)
	t.Cleanup(func() { must(t, cluster.Close()) })
	c := connect(t, client.ClientOptions{}, cluster.Addr())
	for _, addr := range cluster.Addrs() {
		rpc := dialRPC(t, addr)
		clitest.Eventually(t, func() error {
			var list hdfspb.GetNamenodesResponse
			if err := rpc.Call(t.Context(), "getNamenodes", new(hdfspb.GetNamenodesRequest), &list); len(list.Namenodes) < 3 {
				return fmt.Errorf("%s knows of %v, %w", addr, list.Namenodes, err)
			}
			return nil
		})
	}

	for _, routing := range []client.Routing{client.RoutingSticky, client.RoutingRandom, client.RoutingRoundRobin, client.RoutingZone, client.RoutingRing} {
		t.Run(string(routing), func(t *testing.T) {
			from, to := "/from-"+string(routing), "/to-"+string(routing)
			must(t, c.WriteFile(from, []byte("once"), 0o644))
			tap := &tap{path: []byte(from)}
			routed := connect(t, client.ClientOptions{Zone: "a", Routing: routing, NamenodeDialFunc: tap.dial}, cluster.Addr())

			must(t, routed.RenameNoReplace(from, to))
			if len(tap.sentTo) != 2 || tap.sentTo[0] == tap.sentTo[1] {
				t.Errorf("the rename went to %v, want two namenodes", tap.sentTo)
			}
			wantFile(t, c, to, []byte("once"))
			wantError(t, "the rename under another id", routed.RenameNoReplace(from, to), fs.ErrNotExist)

			// The calls that write one file may go to different namenodes.
			data := randomBytes(3 * blockSize)
			must(t, routed.WriteFile(to+"-blocks", data, 0o644))
			wantFile(t, routed, to+"-blocks", data)
		})
	}
}

func TestRoutingSettings(t *testing.T) {
	for _, tc := range []struct{ zone, routing, want string }{
		{"", "", "[ ]"},
		{" eu-1a\n", " Round-Robin ", "[eu-1a round-robin]"},
		{"", "ring", "[ ring]"},
		{"", "zone", `herdfs.client.routing: "zone": the client has no zone; set herdfs.zone`},
		{"", "roundrobin", `herdfs.client.routing: "roundrobin": want sticky, random, round-robin, zone or ring`},
		{"/a", "", `herdfs.zone: "/a": want a zone's name`},
	} {
		options, err := client.LoadClientOptions("", "", map[string]string{"herdfs.zone": tc.zone, "herdfs.client.routing": tc.routing})
		got := fmt.Sprint([]string{options.Zone, string(options.Routing)})
		if err != nil {
			got = err.Error()
		}
		if !strings.Contains(got, tc.want) {
			t.Errorf("%q and %q gave %s, want %s", tc.zone, tc.routing, got, tc.want)
		}
	}
	for want, options := range map[string]client.ClientOptions{
		`zone "a/b"`: {Zone: "a/b"}, `routing "nearest"`: {Routing: "nearest"}, "has no zone": {Routing: client.RoutingZone},
	} {
		options.Addresses, options.User = []string{"127.0.0.1:0"}, "u"
		if _, err := client.NewClient(options); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error about %s", err, want)
		}
	}
}
