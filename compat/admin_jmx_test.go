//go:build compat

package compat_test

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net"
	"os"
	"path"
	"slices"
	"strings"
	"testing"

	"herdfs/hadooprpc"
	"herdfs/internal/clitest"
	"herdfs/internal/config"
	"herdfs/internal/hdfspb"
	"herdfs/internal/monitor/monitortest"
)

// TestAdminJMX takes Apache HDFS and HerdFS through the same stages, and at each compares the
// beans that dashboards read. An attribute must have the same type and value on both, unless
// testdata/jmx.txt excuses it.
func TestAdminJMX(t *testing.T) {
	excuses := readExcuses(t)
	apache, ours := startJMXCluster(t, true), startJMXCluster(t, false)
	for _, stage := range []struct {
		name  string
		enter func(*jmxCluster)
		// settled is what Apache's FSNamesystem says once it has caught up.
		settled []string
	}{
		{"with files", (*jmxCluster).writeFiles, []string{"FilesTotal=6", "BlocksTotal=3", "UnderReplicatedBlocks=1", "NumFilesUnderConstruction=1"}},
		{"decommissioning", (*jmxCluster).decommission, []string{"NumDecommissioningDataNodes=1", "UnderReplicatedBlocks=3"}},
		{"with a dead datanode", (*jmxCluster).loseDatanode, []string{"NumDeadDataNodes=1", "MissingBlocks=3"}},
		{"in safe mode", (*jmxCluster).enterSafeMode, nil},
	} {
		t.Log(stage.name)
		stage.enter(apache)
		stage.enter(ours)
		apache.namenode.AwaitBean("FSNamesystem", stage.settled...)
		clitest.Eventually(t, func() error { return compareFigures(ours.figures(), apache.figures(), excuses) })
	}
	for _, e := range excuses {
		if !e.used {
			t.Errorf("testdata/jmx.txt needlessly says that %s is %s", e.pattern, e.kind)
		}
	}
}

// An excuse is a line of testdata/jmx.txt.
type excuse struct {
	kind, pattern string
	used          bool
}

func readExcuses(t *testing.T) (excuses []*excuse) {
	text, err := os.ReadFile("testdata/jmx.txt")
	must(t, err)
	for line := range strings.Lines(string(text)) {
		if words := strings.Fields(line); len(words) > 0 && words[0] != "#" {
			for _, name := range words[2:] {
				excuses = append(excuses, &excuse{kind: words[0], pattern: words[1] + "." + name})
			}
		}
	}
	return excuses
}

// A figure is an attribute, or a part of one.
type figure struct{ kind, value string }

func compareFigures(ours, apache map[string]figure, excuses []*excuse) error {
	all := maps.Clone(ours)
	maps.Copy(all, apache)
	var needed []*excuse
	var complaints []error
	for _, name := range slices.Sorted(maps.Keys(all)) {
		got, want := ours[name], apache[name]
		fits := map[string]bool{"absent": got.kind == "", "varying": got.kind == want.kind, "ignored": true}
		i := slices.IndexFunc(excuses, func(e *excuse) bool {
			matched, _ := path.Match(e.pattern, name)
			return matched && fits[e.kind]
		})
		if i >= 0 {
			needed = append(needed, excuses[i])
		} else if got != want {
			complaints = append(complaints, fmt.Errorf("%s: got %.200v, and Apache has %.200v", name, got, want))
		}
	}
	for _, e := range needed {
		e.used = e.used || complaints == nil
	}
	return errors.Join(complaints...)
}

// A jmxCluster has a namenode and a datanode of one kind.
type jmxCluster struct {
	t                  *testing.T
	addr, excluded     string
	node               *mixedNode // nil once it is lost
	namenode, datanode monitortest.Node
	// general takes out of a text what is particular to this cluster.
	general *strings.Replacer
}

func startJMXCluster(t *testing.T, apache bool) *jmxCluster {
	c := &jmxCluster{
		t: t, excluded: path.Join(t.TempDir(), "excluded"),
		namenode: monitortest.Node{T: t, Addr: freeAddr(t)}, datanode: monitortest.Node{T: t, Addr: freeAddr(t)},
	}
	must(t, os.WriteFile(c.excluded, nil, 0o644))
	spec := clusterSpec{datanodes: 1, bare: true, settings: map[string]string{
		"dfs.namenode.http-address": c.namenode.Addr, "dfs.datanode.http.address": c.datanode.Addr, "dfs.datanode.hostname": "localhost",
		"dfs.hosts.exclude": c.excluded, "dfs.namenode.decommission.interval": "1", "dfs.namenode.redundancy.interval.seconds": "1",
		"dfs.namenode.heartbeat.recheck-interval": "500", "herdfs.smallfiles.enabled": "false",
	}}
	if apache {
		c.addr = spec.startApache(t).addr
	} else {
		c.addr = spec.startHerdFS(t, t.TempDir(), 1).addr
	}
	c.node = startMixedNode(t, apache, merged(spec.allSettings(), map[string]string{"fs.defaultFS": "hdfs://" + c.addr}))
	awaitDatanodes(t, 1, c.addr)

	info := c.namenode.Bean("NameNodeInfo")
	pairs := []string{c.node.dir, "DIR", info.Text("ClusterId"), "CLUSTER", info.Text("BlockPoolId"), "POOL", "localhost", "HOST", "127.0.0.1", "HOST"}
	for name, addr := range map[string]string{"RPC": c.addr, "TRANSFER": c.node.addr, "IPC": c.node.ipcAddr, "HTTP": c.datanode.Addr} {
		_, port, err := net.SplitHostPort(addr)
		must(t, err)
		pairs = append(pairs, port, name)
	}
	c.general = strings.NewReplacer(append(pairs, "/", "|")...) // A pattern's * does not match a slash.
	return c
}

func (c *jmxCluster) writeFiles() {
	client := connect(c.t, c.addr)
	must(c.t, client.Mkdir("/dir", 0o755))
	for name, replicas := range map[string]int{"/dir/a": 1, "/dir/b": 1, "/dir/short": 2} {
		w, err := client.CreateFile(name, replicas, blockSize, 0o644)
		must(c.t, err)
		_, err = w.Write([]byte(name))
		must(c.t, err)
		clitest.Eventually(c.t, w.Close) // It fails until the last block has been reported.
	}
	_, err := client.CreateFile("/dir/open", 1, blockSize, 0o644)
	must(c.t, err)
}

func (c *jmxCluster) client() *hadooprpc.Client {
	client, err := hadooprpc.Dial(c.t.Context(), c.addr, hadooprpc.ClientOptions{User: config.UserName(), Protocol: hdfspb.ClientProtocol})
	must(c.t, err)
	c.t.Cleanup(func() { client.Close() })
	return client
}

// decommission never ends, as the replicas have nowhere to go.
func (c *jmxCluster) decommission() {
	must(c.t, os.WriteFile(c.excluded, []byte(c.node.addr), 0o644))
	must(c.t, c.client().Call(c.t.Context(), "refreshNodes", new(hdfspb.RefreshNodesRequest), new(hdfspb.RefreshNodesResponse)))
}

func (c *jmxCluster) loseDatanode() {
	c.node.stop()
	c.node = nil
}

func (c *jmxCluster) enterSafeMode() {
	enter := &hdfspb.SetSafeModeRequest{Action: hdfspb.SafeModeAction_SAFEMODE_ENTER.Enum()}
	must(c.t, c.client().Call(c.t.Context(), "setSafeMode", enter, new(hdfspb.SetSafeModeResponse)))
}

// figures names each by its bean and its attribute, and then the keys or indexes that lead to it.
func (c *jmxCluster) figures() map[string]figure {
	figures := map[string]figure{}
	read := func(node monitortest.Node, beans ...string) {
		for _, bean := range beans {
			for attribute, value := range node.Bean(bean) {
				c.flatten(figures, bean+"."+attribute, value)
			}
		}
	}
	read(c.namenode, "NameNodeInfo", "NameNodeStatus", "FSNamesystem", "FSNamesystemState")
	if c.node != nil {
		read(c.datanode, "DataNodeInfo")
	}
	return figures
}

func (c *jmxCluster) flatten(figures map[string]figure, name string, value json.RawMessage) {
	f := figure{kind: "integer", value: string(value)}
	switch value[0] {
	case '{':
		var fields map[string]json.RawMessage
		must(c.t, json.Unmarshal(value, &fields))
		for key, field := range fields {
			c.flatten(figures, name+"."+c.general.Replace(key), field)
		}
		f = figure{kind: "object"}
	case '[':
		var items []json.RawMessage
		must(c.t, json.Unmarshal(value, &items))
		for i, item := range items {
			var op struct{ OpType string } // Operations come in no order.
			_ = json.Unmarshal(item, &op)  // Other items keep their index.
			c.flatten(figures, name+"."+cmp.Or(op.OpType, fmt.Sprint(i)), item)
		}
		f = figure{kind: "array"}
	case '"':
		var text string
		must(c.t, json.Unmarshal(value, &text))
		if f = (figure{"string", c.general.Replace(text)}); strings.HasPrefix(text, "{") || strings.HasPrefix(text, "[") {
			c.flatten(figures, name, json.RawMessage(text))
			f = figure{kind: figures[name].kind + " in a string"}
		}
	case 't', 'f':
		f.kind = "boolean"
	case 'n':
		f.kind = "null"
	default:
		if strings.Contains(f.value, ".") {
			f.kind = "float"
		}
	}
	figures[name] = f
}
