package namenode

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sirupsen/logrus"
	logtest "github.com/sirupsen/logrus/hooks/test"

	"herdfs/internal/admin"
	"herdfs/internal/config"
	"herdfs/internal/hdfspb"
	"herdfs/internal/ndbrules"
	"herdfs/internal/script"
)

func TestTheReportOfDatanodes(t *testing.T) {
	included, excluded := newHostFile(t), newHostFile(t)
	eachWard(t, map[string]string{"dfs.hosts": string(included), "dfs.hosts.exclude": string(excluded)}, func(t *testing.T, w *ward) {
		defer included.write(t, "")
		defer excluded.write(t, "")
		client := operator(t, config.UserName(), w.node.Addr())
		report := func(states ...string) []admin.ReportedNode {
			r, err := client.Report(t.Context(), states)
			must(t, err)
			return r.Datanodes
		}
		w.Run("register dn1")
		if n := report()[0]; n.LastReport != nil || *n.Blocks != 0 {
			t.Errorf("before any report: %+v", n)
		}
		w.join("dn1")
		first := *report()[0].LastReport
		w.advance(time.Second)
		w.Run("fullreport dn1") // which finds nothing new
		w.Run("write /f b1+9 replication=1\n write /g b2+9 replication=1")
		if n := report("live")[0]; n.LastReport.Sub(first) < time.Second || *n.Blocks != 2 {
			t.Errorf("%d blocks, and reports at %v and %v", *n.Blocks, first, n.LastReport)
		}

		included.write(t, "127.0.0.1 127.0.0.2 127.0.0.3:50010")
		excluded.write(t, "127.0.0.3")
		_, err := client.RefreshNodes(t.Context())
		must(t, err)
		var absent []string
		for _, n := range report("dead") {
			absent = append(absent, n.Datanode.Address+" "+n.AdminState)
		}
		if want := []string{"127.0.0.2:9866 in-service", "127.0.0.3:50010 decommissioned"}; !slices.Equal(absent, want) {
			t.Errorf("the dead are %v, want %v", absent, want)
		}
	})
}

func TestOpenFilesNameTheirWriters(t *testing.T) {
	s := startSite(t, map[string]string{"dfs.namenode.list.openfiles.num.responses": "1"})
	s.Run("create /d/new holder=one\n touch /d/old\n append /d/old holder=two -> size=0\n create /elsewhere")
	got, err := s.operator.OpenFiles(t.Context(), "/d", false)
	want := admin.OpenFiles{{Path: "/d/new", Client: "one", Machine: "127.0.0.1"}, {Path: "/d/old", Client: "two", Machine: "127.0.0.1"}}
	if must(t, err); !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestANamenodeThatIsCutOffIsAStandby(t *testing.T) {
	peers := newCluster(t, ndbrules.New(1, ndbrules.Options{})).peers(2, mortal)
	client := operator(t, config.UserName(), peers[0].Addr(), peers[1].Addr())
	await := func(second string, healthy bool) {
		t.Helper()
		eventually(t, "the second namenode to be "+second, func() bool {
			states := client.ServiceStates(t.Context(), "")
			return len(states) == 2 && states[0] == admin.ServiceState{Namenode: peers[0].Addr(), State: "active", Healthy: true} &&
				states[1].State == second && states[1].Healthy == healthy && (states.Err() == nil) == healthy
		})
	}
	await("active", true)
	peers[1].cut.Store(true)
	await("standby", false)
	peers[1].cut.Store(false)
	await("active", true)
	must(t, peers[1].Close())
	await("unknown", false)
}

func TestSafeModeOutlastsARestartWithAWarning(t *testing.T) {
	s := startSite(t, nil)
	_, err := s.operator.SafeMode(t.Context(), hdfspb.SafeModeAction_SAFEMODE_ENTER)
	must(t, errors.Join(err, s.node.Close()))
	log, logged := logtest.NewNullLogger()
	s.opts.Log = log
	script.NewSession(t, s.start(nil).Addr()).Run("mkdirs /d -> SafeModeException")
	if !slices.ContainsFunc(logged.AllEntries(), func(e *logrus.Entry) bool { return strings.Contains(e.Message, "is in safe mode") }) {
		t.Error("the namenode has not warned of safe mode")
	}
}
