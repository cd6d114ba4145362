package console

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"herdfs/hadooprpc"
	"herdfs/internal/balancer"
	"herdfs/internal/bubble"
	"herdfs/internal/fair"
	"herdfs/internal/hdfspb"
	"herdfs/namenode/internal/datanodes"
	"herdfs/namenode/internal/standings"
	"herdfs/namenode/internal/vitals"
	"herdfs/ndbschema"
)

func TestHealth(t *testing.T) {
	const healthy, attention, trouble = "The cluster is healthy", "The cluster needs attention", "The cluster is in trouble"
	fill := func(d vitals.Datanode, percent int64) { d.Storages[0].Remaining = 1000 - 10*percent }
	for want, change := range map[string]func(v *vitals.Vitals){
		healthy: func(*vitals.Vitals) {},
		healthy + "|Blocks in trouble have yet to be counted": func(v *vitals.Vitals) { v.Health = nil },
		healthy + "|1 datanode leaving service":               func(v *vitals.Vitals) { v.Datanodes[0].Duty = ndbschema.Decommission },
		healthy + "|2 of 3|!dead": func(v *vitals.Vitals) {
			v.Datanodes[2].Progress, v.Datanodes[2].Dead = standings.Progress{Duty: ndbschema.Maintenance, Done: true}, true
		},
		attention + "|1 datanode dead|!stale":            func(v *vitals.Vitals) { v.Datanodes[0].Dead, v.Datanodes[0].Stale = true, true },
		attention + "|1 datanode stale":                  func(v *vitals.Vitals) { v.Datanodes[0].Stale = true },
		attention + "|1 datanode with failed volumes":    func(v *vitals.Vitals) { v.Datanodes[0].FailedVolumes = 2 },
		attention + "|1 datanode at least 95% full":      func(v *vitals.Vitals) { fill(v.Datanodes[0], 95) },
		attention + "|Safe mode is on":                   func(v *vitals.Vitals) { v.Stored.SafeMode = true },
		attention + "|2 datanodes held in quarantine":    func(v *vitals.Vitals) { v.Stored.Quarantine.Holds = 2 },
		attention + "|3 blocks with a corrupt replica":   func(v *vitals.Vitals) { v.Health.Corrupt = 3 },
		attention + "|1,200 blocks under-replicated":     func(v *vitals.Vitals) { v.Health.UnderReplicated = 1200 },
		trouble + " 1 block missing|4 blocks under-repl": func(v *vitals.Vitals) { v.Health.Missing, v.Health.UnderReplicated = 1, 5 },
		trouble + " The zone b has no datanode":          func(v *vitals.Vitals) { v.Datanodes[2].Dead = true },
		trouble + " No datanode is in service":           func(v *vitals.Vitals) { v.Datanodes = nil },
		trouble + " The store is full":                   func(v *vitals.Vitals) { v.Full = errors.New("full") },
		trouble + "|cannot read its store|!db7":          func(v *vitals.Vitals) { v.Stored, v.StoreErr = nil, errors.New("db7 is down") },
		attention + "|1 datanode yet to call": func(v *vitals.Vitals) {
			now := time.Now()
			v.Roster = datanodes.Roster{Now: now, Timeouts: datanodes.Timeouts{Dead: time.Minute}, Nodes: []*datanodes.Node{
				{Heard: now}, {Heard: now, Registered: true}, {Heard: now.Add(-time.Hour)},
			}}
		},
		attention + "|The disks are 85% full": func(v *vitals.Vitals) {
			for _, d := range v.Datanodes {
				fill(d, 85)
			}
		},
	} {
		f := newFake()
		change(&f.state)
		f.shows(t, "overview", http.StatusOK, strings.Split(want, "|")...)
		for _, page := range []string{"datanodes", "progress", "activity"} {
			f.shows(t, page, http.StatusOK)
		}
	}
}

func TestDatanodes(t *testing.T) {
	f := newFake()
	f.state.Datanodes[1].Rack, f.state.Datanodes[1].Dead = "/a/r0", true
	f.shows(t, "datanodes", http.StatusOK,
		"All 3 In service 2 Dead 1", "50–60% 2", "Zone a 2 datanodes, 500 B free of 1000 B",
		"Rack /a/r0 dn2:9866 192.0.2.1 Dead", "Rack /a/r1 dn1:9866 192.0.2.1 In service 50% 400 B 1000 B")
	f.shows(t, "datanodes?state=dead", http.StatusOK, "dn2", "!dn1", "!Zone b")
	f.shows(t, "datanodes?state=stale", http.StatusOK, "No datanode is in that state")
	f.shows(t, "datanodes?state=odd", http.StatusBadRequest, "The parameter state is “odd”")
	f.shows(t, "datanode?id=id-dn3", http.StatusOK, "Zone b", "DISK 50% 400 B 0 B 100 B 500 B 1000 B")
	f.shows(t, "datanode?id=id-dn4", http.StatusNotFound, "No such datanode")
}

func TestProgress(t *testing.T) {
	f := newFake()
	f.shows(t, "progress", http.StatusOK, "No datanode is leaving service", "None is running", "DISK Even 50.0%")

	f.state.Datanodes[0].Progress = standings.Progress{Duty: ndbschema.Decommission, Drain: ndbschema.Drain{Replicas: 2000, Needed: 500, Open: 2}}
	f.state.Datanodes[1].Storages[0].Remaining = 100
	notice := &balancer.Notice{Policy: "datanode", Threshold: 5, Began: time.Now().Add(-3 * time.Hour), Round: 2, Copied: 1 << 30, Total: 4 << 30}
	f.holders = []balancer.Holder{{Role: "balancer", Process: "process 7 on b1", Touched: time.Now(), Notice: notice}, {Role: "mover"}}
	f.shows(t, "progress", http.StatusOK,
		"Decommissioning 75% 500 of 2,000 replicas still needed, 2 being written", "DISK Uneven 70.0% 90.0% 20.0% 2 100 B", "Apache’s mover",
		"Running The balancer is process 7 on b1. It began 3 h ago, with the policy datanode and a threshold of 5%. 25% Round 2: 1.0 GiB copied of about 4.0 GiB")

	f.holders[0].Touched, f.holders[0].Notice = time.Now().Add(-10*time.Minute), nil
	f.shows(t, "progress", http.StatusOK, "Silent for 10 min", "!Running")
	f.state.StoreErr = errors.New("down")
	f.shows(t, "progress", http.StatusOK, "it is not known whether one is running")
}

func TestActivity(t *testing.T) {
	f := newFake()
	f.loads = []vitals.Load{
		{Address: "nn1", Usage: []fair.Usage{{User: "ann", Method: "create", Calls: 10, Busy: 3 * time.Second}, {User: "bob", Method: "create", Calls: 1, Busy: 2 * time.Second}}},
		{Address: "nn2", Usage: []fair.Usage{{User: "bob", Method: "delete", Calls: 4, Refused: 9, Busy: 5 * time.Second}}},
	}
	f.shows(t, "activity?user.name=root", http.StatusOK,
		"The whole cluster: 15 calls to 2 namenodes", "bob 70% 5 9 delete 4 create 1 ann 30% 10 0 create 10", "create 50% 11 454.55 ms")
	f.shows(t, "activity?user.name=ann", http.StatusOK, "Another user 70%", "ann 30%", "!bob")

	f.loads[1] = vitals.Load{Address: "nn2", Err: errors.New("no ticket")}
	f.shows(t, "activity?user.name=root", http.StatusOK, "Partial: 1 namenode did not answer", "nn2 No answer no ticket", "!whole cluster")
	f.shows(t, "activity?user.name=ann", http.StatusOK, "nn2 No answer", "!no ticket")
}

func TestWhatDatanodesAndClientsCallThemselvesStaysText(t *testing.T) {
	const name, shown = "<i x=\"'\">\u202e\x00\xff&amp;", `<i x="'">\u202e\x00\xff&amp;`
	f := newFake()
	f.state.Datanodes = []vitals.Datanode{newDatanode(name, name)}
	f.state.Datanodes[0].Duty, f.state.View.Members[0] = ndbschema.Decommission, ndbschema.Namenode{ID: 2, Address: name, Zone: name, URL: "javascript:" + name}
	f.holders = []balancer.Holder{{Process: name, Notice: &balancer.Notice{Policy: name}}}
	f.loads = []vitals.Load{{Address: name, Usage: []fair.Usage{{User: name, Method: name}}}}
	f.answer = func(proto.Message) (proto.Message, error) {
		return &hdfspb.ListOpenFilesResponse{Entries: []*hdfspb.OpenFilesBatchResponse{{Path: new(name), ClientName: new(name), ClientMachine: new(name)}}}, nil
	}
	for _, page := range []string{"overview?", "datanodes?", "datanode?id=id-" + url.QueryEscape(name), "progress?", "activity?", "open?"} {
		body := f.get(page + "&user.name=root").Body.String()
		if Says(t, body, shown); strings.Contains(body, "<i x") || strings.ContainsAny(body, "\u202e\x00\ufffd") || strings.Contains(body, `href="javascript`) {
			t.Errorf("%s has a name as it is:\n%s", page, body)
		}
	}
}

func TestRefusals(t *testing.T) {
	for class, status := range map[string]int{
		"org.apache.hadoop.security.AccessControlException": http.StatusForbidden,
		"java.io.FileNotFoundException":                     http.StatusNotFound,
		hadooprpc.RetriableException:                        http.StatusServiceUnavailable,
		hadooprpc.StandbyException:                          http.StatusServiceUnavailable,
		hadooprpc.IOException:                               http.StatusInternalServerError,
	} {
		f := newFake()
		f.answer = func(proto.Message) (proto.Message, error) {
			return nil, &hadooprpc.Error{Class: class, Message: "the <cause>"}
		}
		f.shows(t, "files?path=/a", status, "the <cause>", "Act as")
		f.auth = hadooprpc.AuthKerberos
		f.shows(t, "space?path=/a", status, "the <cause>", "!Act as")
	}
}

func TestALongCountGoesOnWhileItsPageIsOpen(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		const pages = 5 // of one file, and a second each
		f, listed, busy := newFake(), 0, false
		f.answer = func(req proto.Message) (proto.Message, error) {
			switch req.(type) {
			case *hdfspb.GetFileLinkInfoRequest:
				return &hdfspb.GetFileLinkInfoResponse{Fs: &hdfspb.HdfsFileStatus{FileType: hdfspb.HdfsFileStatus_IS_DIR.Enum(), ChildrenNum: new(int32(pages))}}, nil
			case *hdfspb.CheckAccessRequest:
				return nil, nil
			}
			if time.Sleep(time.Second); busy {
				return nil, &hadooprpc.Error{Class: hadooprpc.RetriableException}
			}
			listed++
			file := &hdfspb.HdfsFileStatus{FileType: hdfspb.HdfsFileStatus_IS_FILE.Enum(), Path: fmt.Append(nil, listed)}
			return &hdfspb.GetListingResponse{DirList: &hdfspb.DirectoryListing{
				PartialListing: []*hdfspb.HdfsFileStatus{file}, RemainingEntries: new(uint32(pages - listed)),
			}}, nil
		}
		step := func(query, reload string, phrases ...string) {
			t.Helper()
			w := f.get("space?user.name=ann" + query)
			if Says(t, w.Body.String(), phrases...); w.Header().Get("Refresh") != reload {
				t.Errorf("it reloads with %q, want %q", w.Header().Get("Refresh"), reload)
			}
		}
		const again = "0; url=space?user.name=ann"
		step("&again=1", again, "Counting…", "The figures are partial. 2 of this directory’s 5 entries are done")
		step("&pause=on", "", "Paused", "2 of this")
		busy = true
		step("", "", "This namenode is busy", "Go on counting", "2 of this")
		busy = false
		step("", again, "4 of this")
		step("", "", "Files 5", "!partial")
	})
}

func TestCharts(t *testing.T) {
	at := func(seconds int64) time.Time { return time.Unix(seconds, 0) }
	samples := []vitals.Sample{{At: at(0)}, {At: at(2), Used: 1 << 20, Calls: 20}, {At: at(4), Used: 1 << 20, Calls: 20}, {At: at(10), Used: 3 << 19, Calls: 50}}
	want := []chart{
		{"Space used", "1.5 MiB", "2.0 MiB", 8 * time.Second, "0.0,50.0 25.0,50.0 100.0,25.0 "},
		{"Calls a second", "5", "20", 8 * time.Second, "0.0,50.0 25.0,100.0 100.0,75.0 "},
		{"Reads and writes in progress", "0", "1", 8 * time.Second, "0.0,100.0 25.0,100.0 100.0,100.0 "},
	}
	if got := chartsOf(samples); !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	if got, want := meter(10, 7, 7), []segment{{0, 70}, {70, 30}}; !slices.Equal(got, want) {
		t.Errorf("parts that exceed the whole give %v, want %v", got, want)
	}
}

func TestFormats(t *testing.T) {
	got := []string{
		count(0), count(999), count(-100), count(-1234567), some(1, "entry"), some(2, "entry"), some(1000, "file"),
		share(0, 0), share(1, 1000), share(999, 1000), share(5, 4), span(-time.Second), span(119 * time.Second), span(47 * time.Hour), span(72 * time.Hour),
	}
	if want := "0|999|-100|-1,234,567|1 entry|2 entries|1,000 files|0%|<1%|>99%|100%|0 s|119 s|47 h|3 days"; strings.Join(got, "|") != want {
		t.Errorf("got %q, want %s", got, want)
	}
	if got, want := pieces(`é\n`+"\nא"), []piece{{`é\n`, false}, {`\n`, true}, {"א", false}}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
