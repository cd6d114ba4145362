package namenode

import (
	"strings"
	"testing"
	"time"

	"herdfs/internal/config"
)

func TestOperatorsFollowTheDatanodes(t *testing.T) {
	included, excluded := newHostFile(t), newHostFile(t)
	eachWard(t, map[string]string{"dfs.hosts": string(included), "dfs.hosts.exclude": string(excluded)}, func(t *testing.T, w *ward) {
		defer included.write(t, "")
		defer excluded.write(t, "")
		client := operator(t, config.UserName(), w.node.Addr())
		shows := func(node, want string) {
			t.Helper()
			w.inTime(node+" to be "+want, func() bool {
				nodes, err := client.Nodes(t.Context())
				must(t, err)
				return strings.Contains(strings.Join(strings.Fields(nodes.String()), " "), address(node)+" /default-rack "+want)
			})
		}
		w.join("dn1")
		w.Run("write /f b1+9 replication=1")
		w.join("dn2")
		w.Run("register silent")
		shows("dn1", "live 1 0 serve -")

		excluded.write(t, "dn1:port")
		_, err := client.RefreshNodes(t.Context())
		wantError(t, err, "hosts:1:", "want a port")
		_, err = operator(t, "bob", w.node.Addr()).RefreshNodes(t.Context())
		wantError(t, err, "Superuser privilege is required")

		included.write(t, address("dn1")+" "+address("dn2"))
		excluded.write(t, address("dn1"))
		if refresh, err := client.RefreshNodes(t.Context()); err != nil || refresh.Namenode != w.node.Addr() {
			t.Errorf("refreshed %+v, %v", refresh, err)
		}
		shows("dn1", "live 1 0 decommission 1 of 1 replica still needed")
		w.ordered("dn1", "[transfer:b1>dn2]")
		w.Run("report dn2 RECEIVED b1 length=9")
		shows("dn1", "live 1 0 decommission done; may be switched off")

		w.pass(4 * time.Minute)
		shows("silent", "stale 1 0 shut out")
		w.pass(7 * time.Minute)
		shows("silent", "dead")
	})
}
