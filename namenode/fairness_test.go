package namenode

import (
	"fmt"
	"maps"
	"testing"

	"herdfs/hadooprpc"
	"herdfs/internal/failover"
	"herdfs/internal/hdfspb"
)

// flood makes so many directories below dir at once, as a user. wait counts the calls that were refused.
func (p *peer) flood(t *testing.T, user, dir string, calls int) (wait func() (refused int)) {
	rpc, err := hadooprpc.Dial(t.Context(), p.Addr(), hadooprpc.ClientOptions{User: user, Protocol: hdfspb.ClientProtocol})
	must(t, err)
	errs := make(chan error, calls)
	for i := range calls {
		go func() {
			req := &hdfspb.MkdirsRequest{Src: new(fmt.Sprint(dir, "/d", i)), Masked: &hdfspb.FsPermission{Perm: new(uint32(0o755))}, CreateParent: new(false)}
			errs <- rpc.Call(t.Context(), "mkdirs", req, new(hdfspb.MkdirsResponse))
		}()
	}
	return func() (refused int) {
		defer rpc.Close()
		for range calls {
			if err := <-errs; failover.IsRemote(err, hadooprpc.RetriableException) {
				refused++
			} else if err != nil {
				t.Error(err)
			}
		}
		return refused
	}
}

func (p *peer) awaitQueue(t *testing.T, want string) {
	t.Helper()
	eventually(t, "the queue to be "+want, func() bool { return fmt.Sprint(p.queue.Stats()) == want })
}

func TestAStalledStoreFillsOnlyTheFloodersWindow(t *testing.T) {
	c := newCluster(t, openStore(t, t.TempDir()))
	p := c.peers(1, map[string]string{"herdfs.namenode.fair.window": "2", "herdfs.namenode.fair.queue.size": "5"})[0]
	p.Run("chmod / mode=777")
	resume := p.freeze(t)

	heavy := p.flood(t, "heavy", "", 9)
	p.awaitQueue(t, "{5 2 2 [{heavy 5 2}]}")
	light := p.flood(t, "light", "", 3)
	p.awaitQueue(t, "{5 4 3 [{heavy 4 2} {light 1 2}]}")
	for protocol, call := range map[string]func(*hadooprpc.Client) error{
		hdfspb.ClientProtocol: func(c *hadooprpc.Client) error {
			return c.Call(t.Context(), "getNamenodes", new(hdfspb.GetNamenodesRequest), new(hdfspb.GetNamenodesResponse))
		},
		hdfspb.DatanodeProtocol: func(c *hadooprpc.Client) error {
			return c.Call(t.Context(), "versionRequest", new(hdfspb.VersionRequest), new(hdfspb.VersionResponse))
		},
	} {
		rpc, err := hadooprpc.Dial(t.Context(), p.Addr(), hadooprpc.ClientOptions{User: "heavy", Protocol: protocol})
		must(t, err)
		must(t, call(rpc))
		rpc.Close()
	}
	resume()
	if heavy, light := heavy(), light(); heavy != 3 || light != 0 {
		t.Errorf("%d of the heavy user's calls were refused, and %d of the light one's", heavy, light)
	}
}

func TestWaitingForAThawHoldsUpNoOtherCall(t *testing.T) {
	settings := map[string]string{"herdfs.namenode.fair.window": "1"}
	maps.Copy(settings, alwaysFreeze)
	c := newCluster(t, openStore(t, t.TempDir()))
	peers := c.peers(2, settings)
	other := peers[1]
	other.Run(aliceTree + "touch /t/sub/private/f")
	resume := peers[0].holdWalk(t, "delete /t recursive=true as=alice -> AccessControlException")

	waiting := other.flood(t, "alice", "/t", 8)
	other.awaitQueue(t, "{0 8 0 [{alice 0 8}]}")
	other.Run("mkdirs /elsewhere as=alice")
	resume()
	if refused := waiting(); refused != 0 {
		t.Errorf("%d calls were refused", refused)
	}
}
