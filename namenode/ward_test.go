package namenode

import (
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"herdfs/internal/script"
	"herdfs/ndbschema"
)

// repairing are the settings of a namenode that looks after blocks without delay.
var repairing = map[string]string{
	"dfs.namenode.redundancy.interval.seconds": "20ms",
	"dfs.namenode.decommission.interval":       "20ms",
	"herdfs.namenode.report.wait":              "0",
	// Datanodes fall silent only when a test moves the clock.
	"dfs.namenode.stale.datanode.interval": "3m",
}

// A ward is a namenode that repairs blocks, and the datanodes that a test plays for it.
type ward struct {
	*cluster
	*script.Session
	node *Node
	// beating are the datanodes that are kept alive while time passes.
	beating []string
}

func newWard(c *cluster, settings map[string]string) *ward {
	maps.Copy(c.opts.Settings, repairing)
	maps.Copy(c.opts.Settings, settings)
	node := c.start(nil)
	return &ward{cluster: c, node: node, Session: script.NewSession(c.t, node.Addr())}
}

// eachWard runs a test on each kind of store.
func eachWard(t *testing.T, settings map[string]string, test func(*testing.T, *ward)) {
	eachCluster(t, func(t *testing.T, c *cluster) {
		w := newWard(c, settings)
		test(t, w)
		// The tables are checked while nothing writes them.
		c.awaitReclaimed()
		must(t, w.node.Close())
	})
}

// join adds empty datanodes, which have given their first reports.
func (w *ward) join(nodes ...string) {
	w.t.Helper()
	for _, node := range nodes {
		w.Run("register " + node + "\n fullreport " + node)
	}
	w.beating = append(w.beating, nodes...)
}

// pass moves the clock, in steps that no beating datanode dies of.
func (w *ward) pass(d time.Duration) {
	w.t.Helper()
	const step = 2 * time.Minute
	for ; d > 0; d -= step {
		w.advance(min(d, step))
		for _, node := range w.beating {
			w.Run("heartbeat " + node + " copying=9 orders=false")
		}
	}
}

// kill has datanodes fall silent until they are taken for dead.
func (w *ward) kill(nodes ...string) {
	w.t.Helper()
	w.beating = slices.DeleteFunc(w.beating, func(node string) bool { return slices.Contains(nodes, node) })
	w.pass(12 * time.Minute)
}

// await repeats a command until it gives an answer.
func (w *ward) await(command, want string) {
	w.t.Helper()
	var got string
	defer func() {
		if got != want {
			w.t.Logf("the last answer was %s, with the repairs %v", got, w.troubles())
		}
	}()
	eventually(w.t, command+" -> "+want, func() bool {
		got = w.Do(command)
		return got == want
	})
}

// ordered checks the next commands that a datanode gets.
func (w *ward) ordered(node, want string) {
	w.t.Helper()
	awaitOrders(w.t, w.Session, node, want)
}

// awaitMarkedOrder waits until a deletion is ready for its datanode's next heartbeat.
func (w *ward) awaitMarkedOrder() {
	w.t.Helper()
	eventually(w.t, "an order to be ready", func() bool {
		return slices.ContainsFunc(rows(w.cluster, ndbschema.Deletions), func(d *ndbschema.Deletion) bool { return d.OrderedIn != 0 })
	})
}

// troubles are in order of block.
func (w *ward) troubles() (troubles []ndbschema.Trouble) {
	for _, repair := range rows(w.cluster, ndbschema.Repairs) {
		troubles = append(troubles, repair.Trouble)
	}
	return troubles
}

// settle waits until every check and survey is done, and just these troubles are left.
func (w *ward) settle(want ...ndbschema.Trouble) {
	w.t.Helper()
	var got []ndbschema.Trouble
	defer func() {
		if !slices.Equal(got, want) {
			w.t.Logf("the troubles are %v, want %v", got, want)
		}
	}()
	eventually(w.t, "repair to settle", func() bool {
		busy := len(rows(w.cluster, ndbschema.FileChecks))+len(rows(w.cluster, ndbschema.BlockChecks)) > 0 ||
			slices.ContainsFunc(rows(w.cluster, ndbschema.Watches), func(watch *ndbschema.Watch) bool { return watch.DueAt != 0 && watch.Duty == ndbschema.Serve })
		got = w.troubles()
		return !busy && slices.Equal(got, want)
	})
}

// condemned checks which datanodes have replicas queued for deletion.
func (w *ward) condemned(want ...string) {
	w.t.Helper()
	names := map[int64]string{}
	for _, node := range rows(w.cluster, ndbschema.Datanodes) {
		names[node.ID] = node.UUID
	}
	var got []string
	for _, deletion := range rows(w.cluster, ndbschema.Deletions) {
		got = append(got, names[deletion.Datanode])
	}
	if !slices.Equal(got, want) {
		w.t.Errorf("replicas are condemned on [%s], want %v", strings.Join(got, " "), want)
	}
}
