package namenode

import (
	"bytes"
	"context"
	"fmt"
	"maps"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"herdfs/client"
	"herdfs/datanode"
	"herdfs/hadooprpc"
	"herdfs/internal/bubble"
	"herdfs/internal/config"
	"herdfs/internal/hdfspb"
	"herdfs/internal/ndbrules"
	"herdfs/internal/simdisk"
	"herdfs/internal/simnet"
	"herdfs/internal/simstore"
	"herdfs/ndbschema"
)

const (
	checkpoint = 2 * time.Second
	downtime   = 20 * time.Second
	// prompt is the time that a cluster has in which to heal.
	prompt      = time.Minute
	amnesiaAddr = "10.0.0.1:8020"
)

// An amnesia is a namenode, real datanodes and a client on a fake clock, with a database that
// can lose its last commits.
type amnesia struct {
	*cluster
	*client.Client
	store     *ndbrules.Store
	network   *simnet.Network
	born      time.Time
	datanodes int
	rpc       *hadooprpc.Client
}

func withAmnesia(t *testing.T, settings map[string]string, test func(*amnesia)) {
	bubble.Test(t, func(t *testing.T) {
		a := &amnesia{network: simnet.New(1), born: time.Now()}
		a.store = ndbrules.New(1, ndbrules.Options{Layouts: ndbschema.Layouts(), CheckpointInterval: checkpoint, IdleTimeout: 4 * time.Second})
		a.cluster = newClusterWith(t, a.store, map[string]string{
			"dfs.namenode.rpc-address": amnesiaAddr, "dfs.namenode.http-address": "10.0.0.1:9870",
			"hadoop.security.group.mapping":            "org.apache.hadoop.security.NullGroupsMapping",
			"dfs.namenode.redundancy.interval.seconds": "3s", "herdfs.store.reserve": "0", "herdfs.report.buckets": "16",
		})
		machine, opts := a.network.Boot("10.0.0.1"), a.opts
		opts.Listen, opts.Dial, opts.Store = machine.Listen, machine.Dial, simstore.Connect(a.store, 1)
		a.startWith(opts, settings)
		for range 3 {
			a.addDatanode()
		}
		a.connect()
		time.Sleep(prompt / 3)
		test(a)
		a.checkTables()
	})
}

func (a *amnesia) addDatanode() {
	a.datanodes++
	ip := fmt.Sprint("10.0.1.", a.datanodes)
	machine, settings := a.network.Boot(ip), config.Nameservice{ID: config.DefaultNameservice, Addrs: []string{amnesiaAddr}}.DatanodeSettings()
	maps.Copy(settings, map[string]string{
		"dfs.datanode.data.dir": "/data", "dfs.datanode.hostname": ip,
		"dfs.datanode.address": ip + ":9866", "dfs.datanode.ipc.address": ip + ":9867", "dfs.datanode.http.address": ip + ":9864",
	})
	node, err := datanode.Start(a.t.Context(), datanode.Options{
		Settings: settings, Log: a.opts.Log, Listen: machine.Listen, Dial: machine.Dial, Disk: simdisk.New(1, 1<<40).Mount(),
	})
	must(a.t, err)
	a.t.Cleanup(func() { must(a.t, node.Close()) })
}

func (a *amnesia) connect() {
	machine := a.network.Boot("10.0.2.1")
	dial := func(ctx context.Context, _, addr string) (net.Conn, error) { return machine.Dial(ctx, addr) }
	var err error
	a.Client, err = client.Dial(a.t.Context(), client.ClientOptions{
		Addresses: []string{amnesiaAddr}, User: config.UserName(), NamenodeDialFunc: dial, DatanodeDialFunc: dial,
	})
	must(a.t, err)
	a.rpc, err = hadooprpc.Dial(a.t.Context(), amnesiaAddr, hadooprpc.ClientOptions{User: config.UserName(), Protocol: hdfspb.ClientProtocol, Dial: machine.Dial})
	must(a.t, err)
	a.t.Cleanup(func() {
		a.rpc.Close()
		must(a.t, a.Close())
	})
}

// lose has the database stop, and forget what was committed during work. It returns as the
// database is back.
func (a *amnesia) lose(work func()) {
	time.Sleep(checkpoint - time.Since(a.born)%checkpoint)
	began := time.Now()
	work()
	if took := time.Since(began); took >= checkpoint {
		a.t.Fatalf("the work that was to be lost took %v", took)
	}
	a.store.Restart(downtime)
	time.Sleep(downtime)
}

// put writes a file to datanodes.
func (a *amnesia) put(path, text string) {
	w, err := a.Create(path)
	must(a.t, err)
	a.flush(w, text)
	must(a.t, w.Close())
}

func (a *amnesia) append(path, text string) *client.FileWriter {
	w, err := a.Append(path)
	must(a.t, err)
	a.flush(w, text)
	return w
}

func (a *amnesia) flush(w *client.FileWriter, text string) {
	_, err := w.Write([]byte(text))
	must(a.t, err)
	must(a.t, w.Sync())
}

func (a *amnesia) wantText(path, want string) {
	a.t.Helper()
	if got, err := a.ReadFile(path); err != nil || !bytes.Equal(got, []byte(want)) {
		a.t.Errorf("%s has %q, and the error %v; want %q", path, got, err, want)
	}
}

// wantHealed waits, and checks that no file is open, and that each block has three replicas.
func (a *amnesia) wantHealed() {
	a.t.Helper()
	time.Sleep(prompt)
	replicas := rows(a.cluster, ndbschema.Replicas)
	for _, b := range rows(a.cluster, ndbschema.Blocks) {
		whole := ndbschema.ReplicaStatus{Stamp: b.Stamp, Length: b.Length, State: ndbschema.Finalized}
		sound := slices.DeleteFunc(slices.Clone(replicas), func(r *ndbschema.Replica) bool {
			return r.BlockID != b.ID || r.ReplicaStatus != whole || r.Presumed || r.Corrupt
		})
		if b.Tier == ndbschema.OnDatanodes && len(sound) != 3 || b.Recovering || b.Ailing {
			a.t.Errorf("the block %+v has %d sound replicas", *b, len(sound))
		}
	}
	if open := rows(a.cluster, ndbschema.Leases); len(open) > 0 {
		a.t.Errorf("%+v is still open", *open[0])
	}
}

func TestALostAppendIsRegained(t *testing.T) {
	for _, closed := range []bool{true, false} {
		withAmnesia(t, nil, func(a *amnesia) {
			a.put("/f", "old")
			var w *client.FileWriter
			a.lose(func() {
				if w = a.append("/f", " new"); closed {
					must(a.t, w.Close())
				}
			})
			a.wantHealed()
			a.wantText("/f", "old new")
			if !closed && w.Close() == nil {
				a.t.Error("a writer has closed a file that the database never gave it")
			}
			must(a.t, a.append("/f", " more").Close())
			a.wantText("/f", "old new more")
		})
	}
}

func TestALostAppendIsCutOffWhereItHasNoPlace(t *testing.T) {
	withAmnesia(t, nil, func(a *amnesia) {
		a.put("/f", "old")
		a.put("/g", " next")
		a.lose(func() { must(a.t, a.append("/f", " lost").Close()) })
		must(a.t, a.rpc.Call(a.t.Context(), "concat", &hdfspb.ConcatRequest{Trg: new("/f"), Srcs: []string{"/g"}}, new(hdfspb.ConcatResponse)))
		a.wantHealed()
		a.wantText("/f", "old next")
	})
}

// Each of these meets the block at every stage of its realignment.
func TestChangesMayFollowALostAppend(t *testing.T) {
	for wait := time.Duration(0); wait < 16*time.Second; wait += 2 * time.Second {
		withAmnesia(t, nil, func(a *amnesia) {
			for _, path := range []string{"/cut", "/source", "/target"} {
				a.put(path, "old")
			}
			a.lose(func() {
				must(a.t, a.append("/cut", " lost").Close())
				must(a.t, a.append("/source", " lost").Close())
			})
			time.Sleep(wait)
			eventually(a.t, "a truncate", func() bool {
				_, err := a.Truncate("/cut", 2)
				return err == nil
			})
			eventually(a.t, "a concat", func() bool {
				return a.rpc.Call(a.t.Context(), "concat", &hdfspb.ConcatRequest{Trg: new("/target"), Srcs: []string{"/source"}}, new(hdfspb.ConcatResponse)) == nil
			})
			a.wantHealed()
			a.wantText("/cut", "ol")
			if got, err := a.ReadFile("/target"); err != nil || strings.TrimSuffix(string(got), " lost") != "oldold" {
				a.t.Errorf("after %v the target has %q, and the error %v", wait, got, err)
			}
		})
	}
}

func TestLostReportsAreMadeAgainThoughNoHeartbeatWasLost(t *testing.T) {
	slowBeats := map[string]string{"herdfs.namenode.heartbeat.interval": "10s"}
	withAmnesia(t, slowBeats, func(a *amnesia) {
		w, err := a.Create("/f")
		must(a.t, err)
		a.flush(w, "text")
		beats := func() int64 { return rows(a.cluster, ndbschema.Namenodes)[0].Beats }
		before := beats()
		eventually(a.t, "a heartbeat", func() bool { return beats() > before })
		a.lose(func() { must(a.t, w.Close()) })
		time.Sleep(prompt)
		for _, r := range rows(a.cluster, ndbschema.Replicas) {
			if r.State != ndbschema.Finalized {
				a.t.Errorf("the store still has %+v", *r)
			}
		}
		a.wantText("/f", "text")
	})
}

func TestAFileWhoseCloseWasLostIsClosedWithAllItsBytes(t *testing.T) {
	withAmnesia(t, map[string]string{"dfs.namenode.lease-hard-limit-sec": "20"}, func(a *amnesia) {
		w, err := a.Create("/f")
		must(a.t, err)
		a.flush(w, "old")
		a.lose(func() {
			a.flush(w, " new")
			must(a.t, w.Close())
			a.put("/forgotten", "text")
		})
		a.wantText("/f", "old new")
		a.wantHealed()
		a.wantText("/f", "old new")
		if got := len(rows(a.cluster, ndbschema.QuarantinedReplicas)); got != 3 {
			a.t.Errorf("%d replicas are in quarantine, want those of the file that was forgotten", got)
		}
	})
}

func TestALostDeleteOrTruncateTakesNoBytes(t *testing.T) {
	withAmnesia(t, nil, func(a *amnesia) {
		a.put("/f", "deleted")
		a.put("/g", "truncated")
		a.lose(func() {
			must(a.t, a.Remove("/f"))
			_, err := a.Truncate("/g", 2)
			must(a.t, err)
			time.Sleep(checkpoint * 9 / 10)
		})
		a.wantHealed()
		a.wantText("/f", "deleted")
		a.wantText("/g", "truncated")
	})
}

func TestASmallFileKeepsItsReplicasUntilItsTruncateIsOnDisk(t *testing.T) {
	withAmnesia(t, map[string]string{"herdfs.smallfiles.enabled": "true"}, func(a *amnesia) {
		// Its move into the store is due in the seconds that are lost.
		a.put("/f", "old text")
		must(a.t, a.rpc.Call(a.t.Context(), "setSafeMode", safeMode(hdfspb.SafeModeAction_SAFEMODE_ENTER), new(hdfspb.SetSafeModeResponse)))
		if rows(a.cluster, ndbschema.Blocks)[0].Tier != ndbschema.OnDatanodes {
			a.t.Fatal("the file has moved too soon")
		}
		appended := make(chan struct{})
		a.lose(func() {
			must(a.t, a.rpc.Call(a.t.Context(), "setSafeMode", safeMode(hdfspb.SafeModeAction_SAFEMODE_LEAVE), new(hdfspb.SetSafeModeResponse)))
			eventually(a.t, "the move", func() bool { return rows(a.cluster, ndbschema.Blocks)[0].Tier != ndbschema.OnDatanodes })
			_, err := a.Truncate("/f", 3)
			must(a.t, err)
			go func() {
				defer close(appended)
				ctx, cancel := context.WithTimeout(a.t.Context(), checkpoint)
				defer cancel()
				_ = a.rpc.Call(ctx, "append", &hdfspb.AppendRequest{Src: new("/f"), ClientName: new("other")}, new(hdfspb.AppendResponse))
			}()
			time.Sleep(checkpoint / 10)
		})
		<-appended
		a.wantHealed()
		a.wantText("/f", "old text")
	})
}

func TestASmallFileIsRidOfALostAppendInTime(t *testing.T) {
	settings := map[string]string{"herdfs.smallfiles.enabled": "true", "herdfs.smallfiles.grace": "5s", "herdfs.quarantine.time": "3m"}
	withAmnesia(t, settings, func(a *amnesia) {
		a.put("/f", "old")
		time.Sleep(prompt)
		a.lose(func() { must(a.t, a.append("/f", " lost").Close()) })
		for _, want := range []int{3, 0} {
			time.Sleep(2 * prompt)
			if got := len(rows(a.cluster, ndbschema.ReportedReplicas)); got != want {
				a.t.Errorf("datanodes have %d replicas, want %d", got, want)
			}
			a.wantText("/f", "old")
		}
	})
}

func safeMode(action hdfspb.SafeModeAction) *hdfspb.SetSafeModeRequest {
	return &hdfspb.SetSafeModeRequest{Action: &action}
}

func TestADatanodeWhoseRegistrationWasLostIsNotTakenForAnother(t *testing.T) {
	withAmnesia(t, nil, func(a *amnesia) {
		a.lose(func() {
			a.addDatanode()
			eventually(a.t, "its row", func() bool { return len(rows(a.cluster, ndbschema.Datanodes)) == 4 })
			time.Sleep(checkpoint / 4)
			a.network.Cut("10.0.1.4", "10.0.0.1")
		})
		a.addDatanode()
		time.Sleep(prompt)
		a.network.Heal("10.0.1.4", "10.0.0.1")
		time.Sleep(prompt)
		w, err := a.CreateWith("/f", client.CreateOptions{Replication: 5})
		must(a.t, err)
		a.flush(w, "text")
		must(a.t, w.Close())
		time.Sleep(prompt)
		if nodes, replicas := rows(a.cluster, ndbschema.Datanodes), rows(a.cluster, ndbschema.ReportedReplicas); len(nodes) != 5 || len(replicas) != 5 {
			a.t.Errorf("%d datanodes have reported %d replicas, want 5 and 5", len(nodes), len(replicas))
		}
	})
}

func TestAnAppendAfterAFullBlockCannotLandEarlierInTheFile(t *testing.T) {
	withAmnesia(t, map[string]string{"dfs.namenode.fs-limits.min-block-size": "0"}, func(a *amnesia) {
		full := strings.Repeat("o", 512)
		w, err := a.CreateFile("/f", 3, int64(len(full)), 0o644)
		must(a.t, err)
		time.Sleep(checkpoint - time.Since(a.born)%checkpoint)
		a.flush(w, full)
		must(a.t, w.Close())
		w, err = a.Append("/f")
		must(a.t, err)
		a.store.Restart(downtime)
		time.Sleep(downtime + prompt/3)
		a.flush(w, "new")
		must(a.t, w.Close())
		a.wantText("/f", full+"new")
	})
}
