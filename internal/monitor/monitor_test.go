package monitor_test

import (
	"fmt"
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/colinmarc/hdfs/v2"
	"github.com/prometheus/client_golang/prometheus/testutil/promlint"
	"github.com/prometheus/common/expfmt"
	"google.golang.org/protobuf/proto"

	"herdfs/devcluster"
	"herdfs/hadooprpc"
	"herdfs/internal/config"
	"herdfs/internal/hdfspb"
	"herdfs/internal/monitor/monitortest"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A family is a metric as the manual gives it.
type family struct {
	kind, help string
	labels     []string
}

func (f family) row(name string) string {
	labels := ""
	if f.labels != nil {
		labels = "`" + strings.Join(f.labels, "`, `") + "` "
	}
	return fmt.Sprintf("| `%s` | %s | %s| %s |", name, f.kind, labels, f.help)
}

// scrape returns HerdFS's own metrics, which must follow Prometheus's conventions.
func scrape(t *testing.T, node monitortest.Node) map[string]family {
	_, body := node.Get("/metrics")
	problems, err := promlint.New(strings.NewReader(body)).Lint()
	must(t, err)
	for _, problem := range problems {
		t.Errorf("%s: %s", problem.Metric, problem.Text)
	}
	parsed, err := new(expfmt.TextParser).TextToMetricFamilies(strings.NewReader(body))
	must(t, err)
	if parsed["go_goroutines"] == nil || parsed["go_gc_heap_live_bytes"] == nil {
		t.Error("the runtime's metrics are missing")
	}
	families := map[string]family{}
	for name, f := range parsed {
		own := family{kind: strings.ToLower(f.GetType().String()), help: f.GetHelp()}
		for _, label := range f.GetMetric()[0].GetLabel() {
			own.labels = append(own.labels, label.GetName())
		}
		if strings.HasPrefix(name, "herdfs_") {
			families[name] = own
		}
	}
	return families
}

// startCluster returns nodes on which every metric has had cause to appear.
func startCluster(t *testing.T) (namenode, datanode monitortest.Node) {
	c, err := devcluster.Start(t.Context(), devcluster.Options{Dir: t.TempDir(), Datanodes: 1, Settings: map[string]string{
		"dfs.replication": "1", "dfs.heartbeat.interval": "50ms",
	}})
	must(t, err)
	t.Cleanup(func() { must(t, c.Close()) })
	client, err := hdfs.NewClient(hdfs.ClientOptions{Addresses: []string{c.Addr()}, User: config.UserName()})
	must(t, err)
	defer func() { must(t, client.Close()) }()
	must(t, client.CreateEmptyFile("/f"))
	if _, err := client.CreateFile("/f", 1, 1<<20, 0o644); !os.IsExist(err) {
		t.Fatalf("a second create gave %v", err)
	}

	call := func(addr, protocol, method string, req, resp proto.Message) error {
		conn, err := hadooprpc.Dial(t.Context(), addr, hadooprpc.ClientOptions{User: config.UserName(), Protocol: protocol})
		must(t, err)
		defer conn.Close()
		return conn.Call(t.Context(), method, req, resp)
	}
	var report hdfspb.GetDatanodeReportResponse
	must(t, call(c.Addr(), hdfspb.ClientProtocol, "getDatanodeReport", &hdfspb.GetDatanodeReportRequest{Type: hdfspb.DatanodeReportType_LIVE.Enum()}, &report))
	id := report.GetDi()[0].GetId()
	absent := &hdfspb.ExtendedBlock{PoolId: new("none"), BlockId: new(uint64), GenerationStamp: new(uint64)}
	if call(fmt.Sprint(id.GetIpAddr(), ":", id.GetIpcPort()), hdfspb.ClientDatanodeProtocol, "getReplicaVisibleLength",
		&hdfspb.GetReplicaVisibleLengthRequest{Block: absent}, new(hdfspb.GetReplicaVisibleLengthResponse)) == nil {
		t.Fatal("a block of no pool was found")
	}

	namenode = monitortest.Node{T: t, Addr: c.HTTPAddr()}
	namenode.AwaitMetrics("blocks_missing 0", "inodes 2",
		`rpc_duration_seconds_count{method="create",protocol="ClientProtocol"} 2`,
		`rpc_duration_seconds_bucket{method="create",protocol="ClientProtocol",le="+Inf"} 2`,
		`rpc_errors_total{exception="FileAlreadyExistsException",method="create",protocol="ClientProtocol"} 1`)
	return namenode, monitortest.Node{T: t, Addr: fmt.Sprint(id.GetIpAddr(), ":", id.GetInfoPort())}
}

func read(t *testing.T, file string) string {
	text, err := os.ReadFile("../../" + file)
	must(t, err)
	return string(text)
}

func TestWhatIsShippedAgreesWithWhatIsServed(t *testing.T) {
	namenode, datanode := startCluster(t)
	ofNamenode, ofDatanode := scrape(t, namenode), scrape(t, datanode)
	all := maps.Clone(ofNamenode)
	maps.Copy(all, ofDatanode)
	manual := read(t, "docs/monitoring.md")

	t.Run("the tables of metrics", func(t *testing.T) {
		// listed has the heading above each row.
		listed, heading := map[string]string{}, ""
		for line := range strings.SplitSeq(manual, "\n") {
			if strings.HasPrefix(line, "#") {
				heading = strings.TrimLeft(line, "# ")
			} else if strings.HasPrefix(line, "| `herdfs_") {
				listed[line] = heading
			}
		}
		for name, f := range all {
			want := []string{"Every node"}
			if ofDatanode[name].kind == "" {
				want = []string{"One namenode", "The cluster"}
			} else if ofNamenode[name].kind == "" {
				want = []string{"One datanode"}
			}
			if !slices.Contains(want, listed[f.row(name)]) {
				t.Errorf("this row belongs under one of %q:\n%s", want, f.row(name))
			}
			delete(listed, f.row(name))
		}
		for row := range listed {
			t.Errorf("this is not served:\n%s", row)
		}
	})

	t.Run("the table of beans", func(t *testing.T) {
		stem := regexp.MustCompile(`=([A-Za-z]+)[^=]*$`)
		for _, node := range []monitortest.Node{namenode, datanode} {
			for name := range node.Beans("*:*") {
				if !regexp.MustCompile("(?m)^\\| `(java.lang:type=)?" + stem.FindStringSubmatch(name)[1] + "[`<-]").MatchString(manual) {
					t.Errorf("%s has no row", name)
				}
			}
		}
	})

	t.Run("the alert rules", func(t *testing.T) {
		selectors := regexp.MustCompile(`(herdfs_\w+?)(?:_bucket)?\b(\{.*?\})?`).FindAllStringSubmatch(read(t, "deploy/prometheus/alerts.yml"), -1)
		if len(selectors) == 0 {
			t.Error("they name no metric")
		}
		for _, selector := range selectors {
			f, served := all[selector[1]]
			if !served {
				t.Errorf("%s is not served", selector[1])
			}
			for _, matcher := range regexp.MustCompile(`(\w+)[=!]~?"`).FindAllStringSubmatch(selector[2], -1) {
				if !slices.Contains(f.labels, matcher[1]) {
					t.Errorf("%s has no label %s", selector[1], matcher[1])
				}
			}
		}
	})
}
