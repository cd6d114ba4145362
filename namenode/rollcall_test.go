package namenode

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"herdfs/dal"
	"herdfs/hadooprpc"
	"herdfs/internal/admin"
	"herdfs/internal/config"
	"herdfs/internal/hdfspb"
	"herdfs/ndbschema"
)

const keyExtension = "dfs.namenode.safemode.extension"

// patient is a roll call that ends by itself only once every replica has been reported.
var patient = map[string]string{keyExtension: "1h"}

func empty[K, R any](c *cluster, table *dal.Table[K, R]) {
	c.t.Helper()
	must(c.t, table.Prune(c.t.Context(), c.runner, func(*R) bool { return true }))
}

// reload leaves the store as an import would, with no word of any datanode, and starts a namenode on it.
func (w *ward) reload(lastTxID int64) {
	w.t.Helper()
	w.settle()
	must(w.t, w.node.Close())
	empty(w.cluster, ndbschema.Replicas)
	empty(w.cluster, ndbschema.ReportedReplicas)
	empty(w.cluster, ndbschema.BucketHashes)
	empty(w.cluster, ndbschema.Ownerships)
	empty(w.cluster, ndbschema.Storages)
	empty(w.cluster, ndbschema.Datanodes)
	var lastStamp int64
	for _, b := range rows(w.cluster, ndbschema.Blocks) {
		lastStamp = max(lastStamp, b.IssuedStamp)
	}
	w.advance(time.Second) // so that new stamps are higher
	must(w.t, w.runner.Update(w.t.Context(), func(tx *dal.Tx) error {
		ndbschema.RollCalls.Insert(tx, ndbschema.NewRollCall(w.opts.Now(), lastStamp, lastTxID))
		return nil
	}))
	w.beating = nil
	w.restart()
}

func (w *ward) restart() {
	w.t.Helper()
	must(w.t, w.node.Close())
	w.node = w.start(nil)
	w.Connect(w.node.Addr())
}

// rejoin has a datanode register, and report blocks of 9 bytes.
func (w *ward) rejoin(node, blocks string) {
	w.t.Helper()
	w.Run(fmt.Sprintf("register %s\n fullreport %[1]s %s length=9", node, blocks))
	w.beating = append(w.beating, node)
}

func (w *ward) operator() *admin.Client {
	conf, err := config.Load("", map[string]string{"fs.defaultFS": "hdfs://" + w.node.Addr()})
	must(w.t, err)
	client, err := admin.New(conf, config.UserName())
	must(w.t, err)
	w.t.Cleanup(client.Close)
	return client
}

// awaitRollCall waits for the state, the counts and the paths that an operator is shown.
func (w *ward) awaitRollCall(want string) (call admin.RollCall) {
	w.t.Helper()
	var got string
	defer func() {
		if got != want {
			w.t.Logf("the roll call is: %s", got)
		}
	}()
	operator := w.operator()
	eventually(w.t, "the roll call to be: "+want, func() bool {
		var err error
		call, err = operator.RollCall(w.t.Context())
		must(w.t, err)
		got = fmt.Sprintf("%s, datanodes %d+%d, blocks %d short %d missing %d",
			call.State, call.DatanodesReported, call.DatanodesAwaited, call.Blocks, call.Short, call.Missing)
		for _, b := range call.FirstMissing {
			got += " " + b.Path
		}
		return got == want
	})
	return call
}

// awaitCounts lets the leader count the blocks a few more times.
func (w *ward) awaitCounts(n int) {
	w.t.Helper()
	for range n {
		last := rows(w.cluster, ndbschema.RollCalls)[0].CountedAt
		eventually(w.t, "another count", func() bool { return rows(w.cluster, ndbschema.RollCalls)[0].CountedAt != last })
	}
}

func (w *ward) call(method string, req, resp proto.Message) error {
	client, err := hadooprpc.Dial(w.t.Context(), w.node.Addr(), hadooprpc.ClientOptions{User: config.UserName(), Protocol: hdfspb.ClientProtocol})
	must(w.t, err)
	defer client.Close()
	return client.Call(w.t.Context(), method, req, resp)
}

func TestNoReplicaIsDeletedDuringARollCall(t *testing.T) {
	settings := map[string]string{keyExtension: "1h", "herdfs.quarantine.time": "1ms", "dfs.heartbeat.interval": "20ms"}
	eachWard(t, settings, func(_ *testing.T, w *ward) {
		w.join("dn1", "dn2")
		w.Run("write /surplus a+9 replication=1\n write /corrupt b+9 replication=1\n write /deleted c+9 replication=1\n write /late d+9 replication=1")
		w.reload(0)

		w.rejoin("dn1", "a b c 77")
		w.rejoin("dn2", "a b")
		w.pass(time.Second)
		w.Run("badblock b dn2\n delete /deleted\n write /new n+9 replication=2\n delete /new")
		w.awaitReclaimed()
		w.awaitRollCall("calling, datanodes 2+0, blocks 3 short 0 missing 1 /late")
		w.settle(ndbschema.Surplus, ndbschema.Surplus)

		// A new leader goes on where the last left off.
		w.restart()
		w.rejoin("dn1", "a b c n 77")
		w.rejoin("dn2", "a b n")
		w.awaitCounts(5)
		w.Run("heartbeat dn1 -> []\n heartbeat dn2 -> []")
		w.condemned("dn1", "dn1", "dn2")
		if slices.ContainsFunc(rows(w.cluster, ndbschema.Deletions), func(d *ndbschema.Deletion) bool { return d.OrderedIn != 0 }) {
			w.t.Error("a deletion has been ordered")
		}
		if held := rows(w.cluster, ndbschema.QuarantinedReplicas); len(held) != 1 {
			w.t.Errorf("%d replicas are in quarantine, want 1", len(held))
		}

		w.rejoin("dn3", "d")
		call := w.awaitRollCall("ended, datanodes 3+0, blocks 3 short 0 missing 0")
		if !strings.Contains(call.String(), "every block accounted for") {
			w.t.Errorf("the status is %q", call)
		}
		deleted := map[string]int{}
		w.inTime("the deletions", func() bool {
			for _, deletion := range rows(w.cluster, ndbschema.Deletions) {
				if deletion.OrderedIn != 0 {
					deleted[fmt.Sprint(deletion.DeletionKey)]++
				}
			}
			return len(deleted) == 6 // one each of a, b, c and 77, and both of n
		})
	})
}

func TestARollCallMakesNoNeedlessCopy(t *testing.T) {
	excluded := newHostFile(t)
	eachWard(t, map[string]string{keyExtension: "1h", "dfs.hosts.exclude": string(excluded)}, func(t *testing.T, w *ward) {
		defer excluded.write(t, "")
		w.join("dn1", "dn2")
		w.Run("write /f a+9 replication=2\n write /g b+9 replication=2")
		w.reload(0)

		w.rejoin("dn1", "a b")
		w.rejoin("dn3", "")
		w.awaitRollCall("calling, datanodes 2+0, blocks 2 short 2 missing 0")
		w.settle()
		w.Run(`
			heartbeat dn1 -> []
			sample dn1    -> IOException: No replica can be moved yet
			getblocks dn1 -> IOException: No replica can be moved yet
		`)

		// A datanode cannot leave on the strength of what is known so far.
		excluded.write(t, address("dn1"))
		w.Run("ask refreshNodes")
		w.surveyed(ndbschema.Drain{Replicas: 2, Needed: 2})
		w.settle()
		excluded.write(t, "")
		w.Run("ask refreshNodes")

		// What is written meanwhile is looked after as ever.
		w.pass(time.Minute)
		w.Run("write /new n+9 replication=2\n report dn3 DELETED n")
		w.ordered("dn1", "[transfer:n>dn3]")
		w.Run("report dn3 RECEIVED n length=9")

		w.rejoin("dn2", "a b")
		w.awaitRollCall("ended, datanodes 3+0, blocks 2 short 0 missing 0")
		w.settle()
		w.Run("heartbeat dn1 -> []\n heartbeat dn2 -> []")
	})
}

func TestClientsRetryWhatARollCallHasYetToFind(t *testing.T) {
	eachWard(t, patient, func(_ *testing.T, w *ward) {
		w.join("dn1", "dn2")
		w.Run(`
			write /f a+9 replication=2
			write /cut b+9 replication=2
			write /lost l+9 replication=2
			create /open replication=2
			addblock /open name=c -> c@0+0:dn1,dn2
		`)
		w.reload(0)
		w.Run(`
			locations /f          -> RetriableException: Datanodes have so far reported 0 of the 2 replicas
			locations /open       -> RetriableException
			recover /open         -> RetriableException
			mkdirs /d
			create /d/new replication=2
			addblock /d/new       -> NotReplicatedYetException: Datanodes are still registering
		`)
		w.rejoin("dn1", "a b")
		w.Run(`
			report dn1 RECEIVING c
			addblock /d/new                     -> NotReplicatedYetException
			locations /f                        -> length=9 a@0+9:dn1 last=a
			append /f call=append               -> RetriableException: Datanodes have so far reported 1 of the 2 replicas
			truncate /cut length=4              -> RetriableException
			recover /open holder=other call=end -> RetriableException
		`)
		// A writer that is silent meanwhile keeps its block.
		w.pass(2 * time.Minute)
		w.Run("append /open holder=other -> RetriableException")

		w.rejoin("dn2", "a b")
		w.Run(`
			report dn2 RECEIVING c
			addblock /d/new name=n              -> n@0+0:dn1,dn2
			append /f call=append               -> size=9 a@0+9:dn1,dn2
			recover /open holder=other call=end -> false
			recoveries dn1                      -> c:dn1,dn2
			truncate /cut length=4              -> false
			recoveries dn1                      -> b:dn1,dn2:truncate=4
		`)
		w.awaitRollCall("calling, datanodes 2+0, blocks 4 short 0 missing 1 /lost")
	})
}

func TestARollCallEndsThoughBlocksAreShort(t *testing.T) {
	eachWard(t, map[string]string{keyExtension: "50"}, func(_ *testing.T, w *ward) {
		w.join("dn1", "dn2")
		w.Run("write /f a+9 replication=2\n write /lost b+9 replication=1")
		w.reload(0)
		w.Run("register dn3")
		w.rejoin("dn1", "a")
		w.awaitRollCall("calling, datanodes 1+1, blocks 2 short 1 missing 1 /lost")

		// To delete a file is to give up its block. A datanode that has registered is still waited for.
		w.Run("delete /lost")
		w.awaitRollCall("calling, datanodes 1+1, blocks 1 short 1 missing 0")
		w.awaitCounts(8)
		w.awaitRollCall("calling, datanodes 1+1, blocks 1 short 1 missing 0")

		w.rejoin("dn3", "")
		w.awaitRollCall("ended, datanodes 2+0, blocks 1 short 1 missing 0")
		w.ordered("dn1", "[transfer:a>dn3]")
	})
}

func TestAnOperatorEndsARollCallThatLacksBlocks(t *testing.T) {
	eachWard(t, map[string]string{keyExtension: "0"}, func(t *testing.T, w *ward) {
		w.join("dn1")
		w.Run("write /f a+9 replication=1\n write /lost b+9 c+9 replication=1")
		w.awaitRollCall("none, datanodes 1+0, blocks 0 short 0 missing 0")
		w.reload(0)
		w.rejoin("dn1", "a")
		w.awaitCounts(3)
		call := w.awaitRollCall("calling, datanodes 1+0, blocks 3 short 0 missing 2 /lost /lost")
		if want := "3 in all, 1 with every replica, 0 with too few, 2 with none"; !strings.Contains(call.String(), want) {
			t.Errorf("the status lacks %q:\n%s", want, call)
		}

		checked := new(hdfspb.CheckFilesResponse)
		must(t, w.call("checkFiles", &hdfspb.CheckFilesRequest{Src: new("/lost")}, checked))
		loss := checked.GetEntries()[0].Loss()
		loss.LostBlocks = []int64{call.FirstMissing[0].ID}
		wantError(t, w.call("deleteLostFile", loss, new(hdfspb.DeleteResponse)), "the roll call has not ended")

		_, err := w.operator().EndRollCall(t.Context(), 1)
		wantError(t, err, "no datanode has reported 2 blocks, and only 1 may be missing")
		for range 2 {
			call, err = w.operator().EndRollCall(t.Context(), 2)
			if must(t, err); call.State != "ended" || call.EndedBy != config.UserName() {
				t.Errorf("the roll call is %+v", call)
			}
		}
		w.awaitRollCall("ended, datanodes 1+0, blocks 3 short 0 missing 2")
		w.settle(ndbschema.Missing, ndbschema.Missing)
		w.Run("locations /lost -> length=18 b@0+9: c@9+9: last=c")

		w.Run("report dn1 RECEIVED b length=9\n report dn1 RECEIVED c length=9")
		w.settle()
	})
}

func TestEpochsAreAboveTheLastTransactionOfAnImage(t *testing.T) {
	eachWard(t, nil, func(t *testing.T, w *ward) {
		lastTxID := 2 * time.Now().UnixMilli()
		w.reload(lastTxID)
		w.awaitRollCall("ended, datanodes 0+0, blocks 0 short 0 missing 0")
		w.Run("register dn1")
		var claimed int64
		_, err := fmt.Sscanf(w.Do("role dn1 txid=true"), "active %d", &claimed)
		// The last namenode went on to roll its log.
		if must(t, err); claimed <= lastTxID+1000 {
			t.Errorf("the namenode claims %d, after an image of %d", claimed, lastTxID)
		}
	})
}

func TestALoadedTruncateSparesWhatWasAppendedSince(t *testing.T) {
	for name, test := range map[string]struct{ replica, order string }{
		"not begun":   {"length=9", ":truncate=4"},
		"carried out": {"length=4 stamp=1", ":truncate=4"},
		"appended to": {"length=7 stamp=2", ""},
	} {
		t.Run(name, func(t *testing.T) {
			eachWard(t, patient, func(_ *testing.T, w *ward) {
				w.Run("register dn1\n write /f a+9 replication=1\n truncate /f length=4 -> false")
				w.reload(0)
				w.Run(fmt.Sprintf("register dn1\n fullreport dn1 a %s\n recoveries dn1 -> a:dn1%s", test.replica, test.order))
			})
		})
	}
}
