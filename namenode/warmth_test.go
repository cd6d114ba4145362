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
	counter, err := hadooprpc.Dial(t.Context(), neighbour.Addr(), hadooprpc.ClientOptions{User: config.UserName(), Protocol: hdfspb.OperatorProtocol})
	must(t, err)
	defer counter.Close()
	misses := func() int64 {
		var resp hdfspb.GetHintsResponse
		must(t, counter.Call(t.Context(), "getHints", new(hdfspb.GetHintsRequest), &resp))
		return resp.GetMisses()
	}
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
