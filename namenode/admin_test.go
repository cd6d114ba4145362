package namenode

import (
	"strings"
	"testing"

	"google.golang.org/protobuf/types/known/emptypb"

	"herdfs/hadooprpc"
	"herdfs/internal/hdfspb"
	"herdfs/internal/methodtable"
	"herdfs/internal/ndbrules"
	"herdfs/internal/script"
)

// onRules starts one namenode on the store that is quickest to make.
func onRules(t *testing.T, settings map[string]string) *script.Session {
	return script.NewSession(t, newCluster(t, ndbrules.New(1, ndbrules.Options{})).start(settings).Addr())
}

func TestRefusalsNameTheFeature(t *testing.T) {
	addr := newCluster(t, ndbrules.New(1, ndbrules.Options{})).start(nil).Addr()
	client, err := hadooprpc.Dial(t.Context(), addr, hadooprpc.ClientOptions{User: "alice", Protocol: hdfspb.ClientProtocol})
	must(t, err)
	defer client.Close()
	for method, answer := range methodtable.Read(t) {
		if feature, refused := strings.CutPrefix(answer, "refused: "); refused {
			err := client.Call(t.Context(), method.Name, new(emptypb.Empty), new(emptypb.Empty))
			wantError(t, err, "UnsupportedOperationException", "HerdFS does not support "+feature)
		}
	}
	script.NewSession(t, addr).Run(`
		ask noSuchThing                     -> RpcNoSuchMethodException
		ask rollingUpgrade action:START     -> UnsupportedOperationException: HerdFS has no image or edit log
		ask renewDelegationToken token:{identifier:'' password:'' kind:'' service:''} -> InvalidToken: Token not found: this cluster has no security, and issues no tokens
		ask getBatchedListing paths:'/' start_after:'x' need_location:false -> IllegalArgumentException: startAfter is not from
		ask setErasureCodingPolicy src:'/'  -> UnsupportedOperationException: HerdFS does not support erasure coding
		ask setErasureCodingPolicy src:'/' ec_policy_name:'RS-6-3-1024k' -> UnsupportedOperationException: HerdFS does not support erasure coding
		ask msync
	`)
}

func TestBandwidthReachesADatanodeThroughItsOwner(t *testing.T) {
	eachCluster(t, func(t *testing.T, c *cluster) {
		owner, others := registerWithAll(t, "dn1", c.peers(2, nil))
		others[0].Run("ask setBalancerBandwidth bandwidth:9\n bandwidth dn1 -> none")
		owner.Run("bandwidth dn1 -> 9\n bandwidth dn1 -> none")
	})
}

func TestProtectedSubdirectories(t *testing.T) {
	onRules(t, map[string]string{"fs.protected.directories": "/user", "dfs.protected.subdirectories.enable": "true"}).Run(`
		touch /user/ann/d/f
		delete /user/ann/d recursive=true -> AccessControlException: Cannot delete/rename subdirectory under protected subdirectory /user
		rename /user/ann /ann             -> AccessControlException
		delete /user/ann/d/f
		delete /user/ann/d
	`)
}
