package namenode

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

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
		ask restoreFailedStorage arg:'true' -> UnsupportedOperationException: HerdFS has no image or edit log
		ask renewDelegationToken            -> InvalidToken: Token not found: this cluster has no security, and issues no tokens
		ask getBatchedListing paths:'/' start_after:'x' need_location:false -> IllegalArgumentException: startAfter is not from
		ask setErasureCodingPolicy src:'/'  -> UnsupportedOperationException: HerdFS does not support erasure coding
		ask setErasureCodingPolicy src:'/' ec_policy_name:'RS-6-3-1024k' -> UnsupportedOperationException: HerdFS does not support erasure coding
		ask msync
	`)
}

func TestOperatorsSeeDeadDatanodesAndLostBlocks(t *testing.T) {
	eachCluster(t, func(t *testing.T, c *cluster) {
		logs := t.TempDir()
		s := script.NewSession(t, c.start(map[string]string{"hadoop.log.dir": logs, "dfs.namenode.max-corrupt-file-blocks-returned": "1"}).Addr())
		s.Run(`
			register dn1
			write /a/lost l1+1048576 l2+1 replication=1
			write "/b/new\nline" n1+1 replication=1
			write /deleted/f d1+1 replication=1
			delete /deleted recursive=true
			register dn2
			write /a/short s1+1 replication=2
			create /a/open replication=2
			addblock /a/open name=o1 -> o1@0+0:dn1,dn2
			corrupt /                -> []
		`)
		c.advance(11 * time.Minute)
		s.Run(`
			register dn2 free=7
			datanodes LIVE              -> [dn2:7]
			datanodes LIVE volumes=true -> [DS-dn2:7]
			datanodes DEAD              -> [dn1:1099511627776]
			corrupt /a                  -> [/a/lost /a/lost]
			ask metaSave filename:'../report' -> HadoopIllegalArgumentException
			ask metaSave filename:'report'
		`)
		if got := s.Do("corrupt /"); got != "[/a/lost /a/lost /b/new\nline]" {
			t.Errorf("the lost blocks are %q", got)
		}
		report, err := os.ReadFile(filepath.Join(logs, "report"))
		must(t, err)
		for _, want := range []string{"Dead Datanodes: 1\n", "reconstruction: 1\n/a/short: blk_", "currently missing: 3\n", `/b/new\nline: blk_`} {
			if !strings.Contains(string(report), want) {
				t.Errorf("the report lacks %q:\n%s", want, report)
			}
		}
	})
}

func TestBandwidthReachesADatanodeThroughItsOwner(t *testing.T) {
	eachCluster(t, func(t *testing.T, c *cluster) {
		owner, others := registerWithAll(t, "dn1", c.peers(2, nil))
		others[0].Run("ask setBalancerBandwidth bandwidth:9\n bandwidth dn1 -> none")
		owner.Run("bandwidth dn1 -> 9\n bandwidth dn1 -> none")
	})
}

func TestRefreshNodesRefusesHostLists(t *testing.T) {
	file := filepath.Join(t.TempDir(), "excluded")
	s := onRules(t, map[string]string{"dfs.hosts.exclude": file})
	if got := s.Do("ask refreshNodes"); !strings.Contains(got, "no such file") {
		t.Errorf("with no file: %s", got)
	}
	must(t, os.WriteFile(file, []byte("\ufeff# none yet\r\n"), 0o644))
	s.Run("ask refreshNodes")
	must(t, os.WriteFile(file, []byte("# one\ndn7\n"), 0o644))
	if got := s.Do("ask refreshNodes"); !strings.Contains(got, "excluded:2 names a host") {
		t.Errorf("with a host: %s", got)
	}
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
