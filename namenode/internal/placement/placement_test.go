package placement

import (
	"cmp"
	"errors"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"herdfs/internal/hdfspb"
	"herdfs/namenode/internal/datanodes"
	"herdfs/namenode/internal/fault"
	"herdfs/namenode/internal/storagepolicy"
	"herdfs/namenode/internal/topology"
	"herdfs/ndbschema"
)

const disk = int64(hdfspb.StorageType_DISK)

// roster has a healthy node for each name. The name is its UUID and address, and
// its first letter is the rack.
func roster(names string) datanodes.Roster {
	r := datanodes.Roster{Now: time.Now(), Timeouts: datanodes.Timeouts{Return: time.Second, Stale: time.Minute, Dead: time.Hour}}
	for i, name := range strings.Fields(names) {
		id := int64(i + 1)
		r.Nodes = append(r.Nodes, &datanodes.Node{
			Datanode:   ndbschema.Datanode{ID: id, UUID: name, IP: name, Host: "host-" + name, Rack: name[:1], TransferPort: 9866},
			Storages:   []datanodes.Storage{{Storage: ndbschema.Storage{ID: id, Type: disk}, Usage: datanodes.Usage{Remaining: 100}}},
			Registered: true, Beating: true, Heard: r.Now,
		})
	}
	return r
}

// outcomes returns each distinct pipeline that many choices gave, as show writes it.
func outcomes(t *testing.T, r datanodes.Roster, req Request, show func([]string) string) string {
	t.Helper()
	req.Policy = cmp.Or(req.Policy, storagepolicy.ByID(storagepolicy.Hot))
	seen := map[string]bool{}
	for range 1000 {
		targets, err := Choose(r, req)
		if err != nil {
			t.Fatal(err)
		}
		var names []string
		for _, target := range targets {
			node := r.Find(target.Datanode)
			if slices.Contains(names, node.UUID) || node.Storage(target.Storage).Remaining < req.BlockSize {
				t.Fatalf("%s was chosen twice, or has no room: %v", node.UUID, targets)
			}
			names = append(names, node.UUID)
		}
		seen[show(names)] = true
	}
	return strings.Join(slices.Sorted(maps.Keys(seen)), " ")
}

func at(ip, rack string) Client { return Client{ip, topology.Place{Rack: rack}} }

func racks(names []string) (s string) {
	for _, name := range names {
		s += name[:1]
	}
	return s
}

func sortedRacks(names []string) string { return racks(slices.Sorted(slices.Values(names))) }
func first(names []string) string       { return names[0] }
func set(names []string) string         { return strings.Join(slices.Sorted(slices.Values(names)), "+") }

func TestChoose(t *testing.T) {
	const nine = "a1 a2 a3 b1 b2 b3 c1 c2 c3"
	onA1 := at("a1", "a")
	for name, test := range map[string]struct {
		nodes string
		req   Request
		show  func([]string) string
		want  string
	}{
		"one rack here, two in another":  {nine, Request{Replication: 3, Writer: onA1}, racks, "abb acc"},
		"from outside":                   {nine, Request{Replication: 3}, racks, "abb acc baa bcc caa cbb"},
		"first on the writer":            {nine, Request{Replication: 3, Writer: onA1}, first, "a1"},
		"or else in its rack":            {nine, Request{Replication: 3, Writer: at("x", "b")}, first, "b1 b2 b3"},
		"off the writer if asked":        {nine, Request{Replication: 3, Writer: onA1, AvoidLocal: true}, first, "a2 a3"},
		"unless there is no other":       {"a1", Request{Replication: 1, Writer: onA1, AvoidLocal: true}, first, "a1"},
		"a rack of one":                  {"a1 a2 b1", Request{Replication: 3, Writer: onA1}, racks, "aba"},
		"one rack":                       {"a1 a2 a3 a4", Request{Replication: 3}, racks, "aaa"},
		"more replicas are spread":       {nine, Request{Replication: 6}, sortedRacks, "aabbcc"},
		"too few nodes":                  {"a1 b1", Request{Replication: 3}, set, "a1+b1"},
		"excluded nodes are never taken": {"a1 a2 b1", Request{Replication: 3, Writer: onA1, Excluded: []string{"a1"}}, set, "a2+b1"},
		"favoured nodes come first":      {nine, Request{Replication: 2, Writer: onA1, Favored: []string{"c1:9866", "host-c2:9866", "z:1"}}, set, "c1+c2"},
	} {
		if got := outcomes(t, roster(test.nodes), test.req, test.show); got != test.want {
			t.Errorf("%s: got %q, want %q", name, got, test.want)
		}
	}
}

func TestChooseAvoidsUnfitNodes(t *testing.T) {
	r := roster("fit stale dead full ssd")
	r.Nodes[1].Heard = r.Now.Add(-2 * time.Minute)
	r.Nodes[2].Heard = r.Now.Add(-2 * time.Hour)
	r.Nodes[3].Storages[0].Remaining = 9
	r.Nodes[4].Storages[0].Type = disk + 1
	r.Nodes[0].Storages = append(r.Nodes[0].Storages, r.Nodes[3].Storages[0])
	req := Request{Replication: 3, BlockSize: 10, Policy: storagepolicy.ByID(storagepolicy.Hot)}
	if got := outcomes(t, r, req, set); got != "fit" {
		t.Errorf("chose %s", got)
	}
	req.Excluded = []string{"fit"}
	if got := outcomes(t, r, req, set); got != "stale" {
		t.Errorf("as a last resort, chose %s", got)
	}
	req.Excluded = []string{"fit", "stale"}
	if _, err := Choose(r, req); !errors.Is(err, fault.Failed) || !strings.Contains(err.Error(), "4 datanode(s) running and 2 node(s) are excluded") {
		t.Errorf("with no node left: %v", err)
	}
}

func TestChooseByStorageType(t *testing.T) {
	r := roster("a-disk a-ssd b-disk b-ssd b-archive")
	for _, n := range r.Nodes {
		n.Storages[0].Type = int64(hdfspb.StorageType_value[strings.ToUpper(n.UUID[2:])])
	}
	at := func(i int) []Site { return []Site{{r.Nodes[i], &r.Nodes[i].Storages[0]}} }
	inOrder := func(names []string) string { return strings.Join(names, "+") }
	for _, test := range []struct {
		policy string
		req    Request
		want   string
	}{
		{"HOT", Request{Replication: 3}, "a-disk+b-disk"},
		{"LAZY_PERSIST", Request{Replication: 1}, "a-disk"},
		{"COLD", Request{Replication: 3}, "b-archive"},
		{"WARM", Request{Replication: 3}, "a-disk+b-archive+b-disk"},
		{"ONE_SSD", Request{Replication: 2}, "a-ssd+b-disk"},
		{"ALL_SSD", Request{Replication: 3}, "a-ssd+b-ssd+b-disk"},
		{"ALL_NVDIMM", Request{Replication: 2}, "a-disk+b-disk"},
		// A pipeline gets back the type that it has lost.
		{"ONE_SSD", Request{Replication: 1, Existing: at(0)}, "b-ssd"},
		{"ONE_SSD", Request{Replication: 1, Existing: at(1)}, "b-disk"},
		{"HOT", Request{Replication: 1, Existing: at(0), Barred: []int64{r.Nodes[2].ID}}, "b-archive"},
		{"COLD", Request{Replication: 1, Existing: at(4)}, ""},
	} {
		policy, err := storagepolicy.ByName(test.policy)
		if err != nil {
			t.Fatal(err)
		}
		test.req.Policy, test.req.Writer = policy, Client{Place: topology.Place{Rack: "a"}}
		if got := outcomes(t, r, test.req, inOrder); got != test.want {
			t.Errorf("%s, with %d existing: got %q, want %q", test.policy, len(test.req.Existing), got, test.want)
		}
	}
}

func TestReadersTryTheNearestFirst(t *testing.T) {
	r := roster("a-stale b1 b2 a2 a1 dead")
	r.Nodes[0].Heard = r.Now.Add(-2 * time.Minute)
	r.Nodes[5].Heard = r.Now.Add(-2 * time.Hour)
	var replicas []ndbschema.Replica
	for id := range int64(8) {
		replicas = append(replicas, ndbschema.Replica{ReplicaKey: ndbschema.ReplicaKey{Datanode: id}, Storage: id})
	}
	seen := map[string]bool{}
	for range 100 {
		sites := Sites(r, replicas)
		SortForReader(r, sites, at("a1", "a"))
		var order []string
		for _, site := range sites {
			order = append(order, site.Node.UUID)
		}
		seen[strings.Join(order, " ")] = true
	}
	if want := map[string]bool{"a1 a2 b1 b2 a-stale": true, "a1 a2 b2 b1 a-stale": true}; !maps.Equal(seen, want) {
		t.Errorf("the orders were %v", seen)
	}
}

// A heartbeat may come between finding a pipeline's nodes and choosing more.
func TestAReplacementIsNotInThePipeline(t *testing.T) {
	earlier := roster("a1 a2")
	req := Request{Replication: 1, Existing: []Site{{earlier.Nodes[0], &earlier.Nodes[0].Storages[0]}}}
	if got := outcomes(t, roster("a1 a2"), req, func(names []string) string { return strings.Join(names, "+") }); got != "a2" {
		t.Errorf("got %q, want only a2", got)
	}
}
