package namenode

import (
	"fmt"
	"testing"

	"herdfs/hadooprpc"
	"herdfs/internal/config"
	"herdfs/internal/hdfspb"
	"herdfs/internal/ndbrules"
	"herdfs/internal/script"
)

func TestANeighbourHasARingClientsHotDirectoryInItsHints(t *testing.T) {
	store := ndbrules.New(1, ndbrules.Options{})
	t.Cleanup(func() { must(t, store.Close()) })
	c := newClusterWith(t, store, map[string]string{"herdfs.namenode.warm.interval": "1ms"})
	owner, neighbour := script.NewSession(t, c.start(nil).Addr()), c.start(nil)
	there := script.NewSession(t, neighbour.Addr())
	misses := hintMisses(t, neighbour.Addr())
	// A look at the neighbour warms it too, so each is at a new directory.
	tries := 0
	isWarm := func(option string) bool {
		tries++
		dir := fmt.Sprintf("/%d/deep", tries)
		owner.Run("mkdirs " + dir)
		for range 20 * tries {
			owner.Do("stat " + dir + "/f " + option)
		}
		before := misses()
		there.Do("stat " + dir + "/f")
		return misses() == before
	}
	eventually(t, "the neighbour to be warm", func() bool { return isWarm("routing=ring") })
	if isWarm("") {
		t.Error("the neighbour is warmed for a client that does not use the ring")
	}
}

func TestTheCacheSizeBoundsTheHints(t *testing.T) {
	const dirs = 100
	for size, fits := range map[string]bool{"384m": true, "1k": false} {
		store := ndbrules.New(1, ndbrules.Options{})
		t.Cleanup(func() { must(t, store.Close()) })
		nn := newClusterWith(t, store, map[string]string{keyCacheSize: size}).start(nil)
		session, misses := script.NewSession(t, nn.Addr()), hintMisses(t, nn.Addr())
		each := func(command string) {
			for i := range dirs {
				session.Do(fmt.Sprintf(command, i))
			}
		}
		each("mkdirs /%d")
		each("stat /%d/f")
		before := misses()
		each("stat /%d/f")
		// The least that a cache holds is 64 rows.
		if missed := misses() - before; (missed < dirs-64) != fits {
			t.Errorf("with a cache of %s, %d of %d directories were missed", size, missed, dirs)
		}
	}
}

// hintMisses returns a function that asks a namenode how often it has missed its hints.
func hintMisses(t *testing.T, addr string) func() int64 {
	counter, err := hadooprpc.Dial(t.Context(), addr, hadooprpc.ClientOptions{User: config.UserName(), Protocol: hdfspb.OperatorProtocol})
	must(t, err)
	t.Cleanup(func() { counter.Close() })
	return func() int64 {
		var resp hdfspb.GetHintsResponse
		must(t, counter.Call(t.Context(), "getHints", new(hdfspb.GetHintsRequest), &resp))
		return resp.GetMisses()
	}
}
