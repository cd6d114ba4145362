package fsshell_test

import (
	"context"
	"fmt"
	"maps"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"

	"google.golang.org/protobuf/types/known/emptypb"

	"herdfs/hadooprpc"
	"herdfs/internal/config"
	"herdfs/internal/hdfspb"
)

// viaNameservice returns a way to run commands that try addrs in order, without pauses.
func (f fixture) viaNameservice(addrs ...string) func(args ...string) string {
	settings := config.Nameservice{ID: "ha", Addrs: addrs}.Settings()
	settings["fs.defaultFS"] = "hdfs://ha"
	settings["dfs.client.failover.random.order"], settings["dfs.client.failover.sleep.base.millis"] = "false", "0"
	var defines []string
	for _, key := range slices.Sorted(maps.Keys(settings)) {
		defines = append(defines, "-D"+key+"="+settings[key])
	}
	return func(args ...string) string { return f.fs(append(slices.Clone(defines), args...)...) }
}

var shellMethods = strings.Fields(`addBlock complete create delete getBlockLocations getFileInfo getListing
	getServerDefaults mkdirs rename2 renewLease setOwner setPermission updateBlockForPipeline`)

func standby(t *testing.T, reason string) string {
	return mockNamenode(t, func(p *hadooprpc.Protocol) {
		for _, method := range shellMethods {
			hadooprpc.Handle(p, method, answer[emptypb.Empty, emptypb.Empty](nil, &hadooprpc.Error{Class: hadooprpc.StandbyException, Message: reason}))
		}
	})
}

// deadNamenode returns the address of a server that hangs up on everyone.
func deadNamenode(t *testing.T) string {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { must(t, l.Close()) })
	go func() {
		for conn, err := l.Accept(); err == nil; conn, err = l.Accept() {
			_ = conn.Close()
		}
	}()
	return l.Addr().String()
}

func TestStandbyAndDeadNamenodesArePassedOver(t *testing.T) {
	f := newFixture(t, nil)
	fs := f.viaNameservice(standby(t, "standby"), deadNamenode(t), f.addr)
	f.want(fs("put", "one", "/f")+fs("cat", "/f"), "1\n")
}

func TestAStandbyGivesItsReason(t *testing.T) {
	f := fixture{t: t, addr: standby(t, "store unavailable")}
	const want = "ls: `/d': store unavailable\n[exit 1]\n"
	f.want(f.fs("ls", "/d"), want)
	f.want(f.viaNameservice(f.addr, deadNamenode(t))("ls", "/d"), want)
}

// A forgetter stands before a real namenode. It has that run every copy of a call,
// but hangs up in place of answering the first.
type forgetter struct {
	mu   sync.Mutex
	seen map[hadooprpc.Identity]bool
	lost map[string]int // by method
}

func (g *forgetter) forgets(method string, identity hadooprpc.Identity) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	first := !g.seen[identity]
	if g.seen[identity] = true; first {
		g.lost[method]++
	}
	return first
}

func (g *forgetter) start(t *testing.T, namenode string) string {
	client, err := hadooprpc.Dial(t.Context(), namenode, hadooprpc.ClientOptions{User: "alice", Protocol: hdfspb.ClientProtocol})
	must(t, err)
	t.Cleanup(func() { client.Close() })
	l := &cuttableListener{}
	l.Listener, err = net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	// A cut also hits the calls of other files, whose next copies may come while the first still
	// runs. A client can have only one copy of a call in flight.
	var turn sync.Mutex
	return mockNamenodeOn(t, l, func(p *hadooprpc.Protocol) {
		for _, method := range shellMethods {
			hadooprpc.Handle(p, method, func(ctx context.Context, call *hadooprpc.Call, req *emptypb.Empty) (*emptypb.Empty, error) {
				turn.Lock()
				defer turn.Unlock()
				identity, resp := hadooprpc.Identity{ClientID: [16]byte(call.ClientID), ID: call.ID}, new(emptypb.Empty)
				err := client.CallAs(ctx, identity, method, req, resp)
				if g.forgets(method, identity) {
					l.cut()
				}
				return resp, err
			})
		}
	})
}

// A cuttableListener can close the last connection that it accepted.
type cuttableListener struct {
	net.Listener
	mu   sync.Mutex
	last net.Conn
}

func (l *cuttableListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	l.mu.Lock()
	defer l.mu.Unlock()
	if err == nil {
		l.last = conn
	}
	return conn, err
}

func (l *cuttableListener) cut() {
	l.mu.Lock()
	defer l.mu.Unlock()
	_ = l.last.Close()
}

func TestChangeWhoseAnswerIsLostTakesEffectOnce(t *testing.T) {
	f := newFixture(t, nil)
	g := &forgetter{seen: make(map[hadooprpc.Identity]bool), lost: make(map[string]int)}
	fs := f.viaNameservice(g.start(t, f.addr), g.start(t, f.addr))
	f.want(fs("mkdir", "/d")+fs("put", "one", "two", "/d")+fs("mv", "/d/one", "/d/moved")+fs("chmod", "600", "/d/moved"), "")
	f.want(fs("rm", "/d/two")+fs("cat", "/d/*"), "Deleted /d/two\n1\n")
	f.want(f.fs("du", "/d"), "2  2  /d/moved\n")
	g.mu.Lock()
	defer g.mu.Unlock()
	f.want(fmt.Sprint(g.lost["mkdirs"], g.lost["create"], g.lost["rename2"], g.lost["delete"]), "1 2 3 1")
}
