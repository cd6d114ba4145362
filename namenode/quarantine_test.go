package namenode

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sirupsen/logrus"
	"github.com/sirupsen/logrus/hooks/test"

	"herdfs/dal"
	"herdfs/internal/admin"
	"herdfs/internal/config"
	"herdfs/internal/script"
	"herdfs/ndbschema"
)

// A quarantineTest is a namenode, with a session and an operator.
type quarantineTest struct {
	*cluster
	*script.Session
	node  *Node
	admin *admin.Client
	log   *test.Hook
	// canaries counts the calls of passTime.
	canaries int
}

// Lengths of quarantine.
const (
	brief   = "100ms"
	endless = "7d"
)

func eachQuarantine(t *testing.T, length string, run func(t *testing.T, q *quarantineTest)) {
	eachCluster(t, func(t *testing.T, c *cluster) {
		log := quietLog()
		c.opts.Log = log
		q := &quarantineTest{cluster: c, log: test.NewLocal(log), Session: script.NewSession(t, "")}
		q.restart(length)
		run(t, q)
	})
}

// restart replaces the namenode with one that holds a datanode if at least three of its
// replicas, and more than half, are unknown.
func (q *quarantineTest) restart(length string) {
	if q.node != nil {
		must(q.t, q.node.Close())
	}
	settings := map[string]string{
		"herdfs.quarantine.time": length, "herdfs.quarantine.hold.share": "0.5", "herdfs.quarantine.hold.floor": "3",
		"dfs.heartbeat.interval": "20ms", "dfs.namenode.stale.datanode.interval": "5m",
	}
	maps.Copy(settings, script.Settings())
	q.node = q.start(settings)
	q.Connect(q.node.Addr())
	q.admin = operator(q.t, config.UserName(), q.node.Addr())
}

// operator returns a client that tries the namenodes in order.
func operator(t *testing.T, user string, addrs ...string) *admin.Client {
	settings := config.Nameservice{ID: "ns", Addrs: addrs}.Settings()
	settings["fs.defaultFS"], settings["dfs.client.failover.random.order"] = "hdfs://ns", "false"
	conf, err := config.Load("", settings)
	must(t, err)
	client, err := admin.New(conf, user)
	must(t, err)
	t.Cleanup(client.Close)
	return client
}

// blocksOf returns the ids that are in a datanode's quarantine, or condemned.
func (q *quarantineTest) blocksOf(uuid string) (quarantined, condemned []int64) {
	nodes := rows(q.cluster, ndbschema.Datanodes)
	id := nodes[slices.IndexFunc(nodes, func(d *ndbschema.Datanode) bool { return d.UUID == uuid })].ID
	for _, r := range rows(q.cluster, ndbschema.QuarantinedReplicas) {
		if r.Datanode == id {
			quarantined = append(quarantined, r.BlockID)
		}
	}
	for _, d := range rows(q.cluster, ndbschema.Deletions) {
		if d.Datanode == id {
			condemned = append(condemned, d.BlockID)
		}
	}
	return quarantined, condemned
}

func (q *quarantineTest) state(uuid string) string {
	quarantined, condemned := q.blocksOf(uuid)
	return fmt.Sprint("quarantined ", quarantined, " condemned ", condemned)
}

func (q *quarantineTest) want(uuid, want string) {
	q.t.Helper()
	if got := q.state(uuid); got != want {
		q.t.Errorf("%s: %s, want %s", uuid, got, want)
	}
}

func (q *quarantineTest) await(uuid, want string) {
	q.t.Helper()
	eventually(q.t, uuid+" to have "+want, func() bool { return q.state(uuid) == want })
}

// passTime returns once a brief quarantine has begun and ended on a new datanode. That is
// visited after the others, so by then they have had their chance.
func (q *quarantineTest) passTime() {
	q.t.Helper()
	q.canaries++
	canary := fmt.Sprint("canary", q.canaries)
	q.Run("register " + canary + "\n fullreport " + canary + " 1")
	q.await(canary, "quarantined [] condemned [1]")
}

func (q *quarantineTest) holds() admin.Holds {
	holds, err := q.admin.Holds(q.t.Context())
	must(q.t, err)
	return holds
}

func (q *quarantineTest) awaitHold(uuid string) admin.Quarantine {
	q.t.Helper()
	const replicas = 3
	eventually(q.t, "a hold", func() bool { return len(q.holds()) > 0 })
	holds := q.holds()
	if len(holds) != 1 || holds[0].Datanode.UUID != uuid || holds[0].Replicas != replicas {
		q.t.Fatalf("the holds are %+v, want %d replicas on %s", holds, replicas, uuid)
	}
	return holds[0]
}

func (q *quarantineTest) release(datanode string, blocks ...string) error {
	_, err := q.admin.ReleaseQuarantine(q.t.Context(), datanode, blocks)
	return err
}

func TestUnknownReplicasAreDeletedAfterTheirQuarantine(t *testing.T) {
	eachQuarantine(t, endless, func(t *testing.T, q *quarantineTest) {
		q.Run(oneFile + `
			fullreport dn1 b1 7 8 length=9
			report dn1 RECEIVED 7 length=5 stamp=1
			report dn1 DELETED 8 volume=2
		`)
		q.want("dn1", "quarantined [7 8] condemned []")
		q.Run("report dn1 DELETED 8")
		replicas, err := q.admin.Quarantined(t.Context(), "dn1")
		must(t, err)
		if len(replicas) != 1 || replicas[0].Block != "blk_7" || replicas[0].Bytes != 5 || replicas[0].RemainingMs < (167*time.Hour).Milliseconds() {
			t.Errorf("listed %+v, want blk_7 with 5 bytes and a week to go", replicas)
		}

		q.restart(brief)
		q.Run("register dn1")
		awaitOrders(t, q.Session, "dn1", "[invalidate:7/1]")
		// What is condemned already does not go back.
		q.Run("report dn1 RECEIVED 7 length=6 stamp=1")
		q.want("dn1", "quarantined [] condemned [7]")
		q.Run("report dn1 DELETED 7\n locations /f -> length=9 b1@0+9:dn1,dn2 last=b1")
		q.want("dn1", "quarantined [] condemned []")
	})
}

func TestALargeShareIsHeldHoweverItArrives(t *testing.T) {
	for name, arrive := range map[string]func(*quarantineTest){
		"one report": func(q *quarantineTest) { q.Run("fullreport dn1 b1 7 8 9 length=9") },
		"in pieces": func(q *quarantineTest) {
			q.Run("fullreport dn2 7 8 9 \n fullreport dn2\n report dn1 RECEIVED 7\n report dn1 RECEIVING 8\n report dn1 RECEIVED 9")
		},
		"cut short": func(q *quarantineTest) {
			q.Run("fullreport dn1 b1 7 8 length=9")
			q.restart(brief)
			q.passTime() // while dn1 is away
			q.restart(endless)
			q.Run("register dn1\n fullreport dn1 b1 7 8 9 length=9")
		},
	} {
		t.Run(name, func(t *testing.T) {
			eachQuarantine(t, endless, func(t *testing.T, q *quarantineTest) {
				q.Run(oneFile)
				arrive(q)
				q.restart(brief)
				q.Run("register dn1")
				q.passTime()
				q.want("dn1", "quarantined [7 8 9] condemned []")
				if hold := q.awaitHold("dn1").Hold; hold.OutOf != 4 {
					t.Errorf("held out of %d replicas, want 4", hold.OutOf)
				}
			})
		})
	}
}

func TestReleasingAHold(t *testing.T) {
	eachQuarantine(t, brief, func(t *testing.T, q *quarantineTest) {
		q.Run("register dn1\n fullreport dn1 7 8 9")
		q.awaitHold("dn1")
		eventually(t, "the log to tell of the hold", func() bool {
			return slices.ContainsFunc(q.log.AllEntries(), func(e *logrus.Entry) bool {
				return e.Level == logrus.ErrorLevel && strings.HasPrefix(e.Message, "datanode held") && e.Data["datanode"] == "dn1"
			})
		})
		wantError(t, q.release("dn1"), "is held")

		// The approval is of those three. The hold outlasts its cause.
		q.restart(endless)
		release, err := q.admin.ReleaseHold(t.Context(), "dn1")
		if err != nil || release.Replicas != 3 || len(q.holds()) != 0 {
			t.Errorf("released %+v, %v, and the holds are %+v", release, err, q.holds())
		}
		q.Run("register dn1\n fullreport dn1 7 8 9 10 11 12 13")
		wantError(t, q.release("dn1"), "is held")
		q.Run("fullreport dn1 7 10")
		q.restart(brief)
		q.Run("register dn1")
		q.passTime()
		q.want("dn1", "quarantined [7 10] condemned []")

		_, err = q.admin.ReleaseHold(t.Context(), "dn1")
		must(t, err)
		q.await("dn1", "quarantined [] condemned [7 10]")
	})
}

func TestTheShareIsJudgedAgainAtExpiry(t *testing.T) {
	eachQuarantine(t, endless, func(t *testing.T, q *quarantineTest) {
		// Half is not more than half.
		q.Run("register dn1\n register dn2")
		for _, b := range []string{"a", "b", "c"} {
			q.Run(fmt.Sprintf("create /%s replication=2\n addblock /%[1]s name=%[1]s -> %[1]s@0+0:dn1,dn2", b))
		}
		q.Run("fullreport dn1 a b c\n fullreport dn2 a b c\n fullreport dn1 a b c 7 8 9\n fullreport dn2 a b c 7 8 9")
		must(t, q.release("dn2"))
		q.await("dn2", "quarantined [] condemned [7 8 9]")
		if holds := q.holds(); len(holds) != 0 {
			t.Errorf("held: %+v", holds)
		}

		// No more come in, but the rest of the datanode goes.
		q.Run("fullreport dn1 a 7 8 9")
		q.restart(brief)
		q.Run("register dn1")
		q.awaitHold("dn1")
		q.want("dn1", "quarantined [7 8 9] condemned []")
	})
}

func TestAClockThatJumpsEndsNoQuarantine(t *testing.T) {
	eachQuarantine(t, "1m", func(t *testing.T, q *quarantineTest) {
		clock := func() int64 { return rows(q.cluster, ndbschema.Quarantines)[0].Clock }
		q.Run("register dn1\n fullreport dn1 7")
		began := time.Now()
		q.advance(365 * 24 * time.Hour)
		q.Run("register dn1")
		before := clock()
		eventually(t, "the clock to be wound", func() bool { return clock() > before })
		// The first winding may reach back to the round that found the replica.
		if served := time.Duration(clock()-before) * time.Millisecond; served > time.Since(began)+2*time.Second {
			t.Errorf("%v has been served in %v", served, time.Since(began))
		}
		q.want("dn1", "quarantined [7] condemned []")
	})
}

func TestNothingLeavesQuarantineInSafeMode(t *testing.T) {
	eachQuarantine(t, brief, func(t *testing.T, q *quarantineTest) {
		q.Run("safemode ENTER\n register dn1\n fullreport dn1 7 8")
		must(t, q.release("dn1", "blk_7"))
		// Holds are still made, by rounds that have passed dn1 over.
		q.Run("register dn2\n fullreport dn2 1 2 3")
		q.awaitHold("dn2")
		q.want("dn1", "quarantined [7 8] condemned []")
		if clock := rows(q.cluster, ndbschema.Quarantines)[0].Clock; clock != 0 {
			t.Errorf("%d ms have been served", clock)
		}
		q.Run("safemode LEAVE -> false")
		q.await("dn1", "quarantined [] condemned [7 8]")
	})
}

func TestABlockThatTurnsUpTakesItsReplicasBack(t *testing.T) {
	eachQuarantine(t, endless, func(t *testing.T, q *quarantineTest) {
		q.Run(oneFile + "register dn3\n register dn4")
		ref := rows(q.cluster, ndbschema.BlockRefs)[0]
		must(t, q.runner.Update(t.Context(), func(tx *dal.Tx) error { ndbschema.BlockRefs.Delete(tx, ref.ID); return nil }))
		q.Run("setrep /f replication=3\n fullreport dn3 b1 7 8 length=9\n fullreport dn4 b1 7 8 length=9 stamp=-1")
		eventually(t, "both to be held", func() bool { return len(q.holds()) == 2 })
		must(t, q.runner.Update(t.Context(), func(tx *dal.Tx) error { ndbschema.BlockRefs.Insert(tx, ref); return nil }))

		q.restart(brief)
		q.passTime()
		q.want("dn3", "quarantined [7 8] condemned []")
		q.want("dn4", fmt.Sprintf("quarantined [7 8 %d] condemned []", ref.ID)) // only a namesake
		q.Run("locations /f -> length=9 b1@0+9:dn1,dn2,dn3 last=b1")
	})
}

func TestOperatorsReleaseThroughAnyNamenode(t *testing.T) {
	eachCluster(t, func(t *testing.T, c *cluster) {
		peers := c.peers(2, map[string]string{"dfs.heartbeat.interval": "20ms"})
		q := &quarantineTest{cluster: c, Session: peers[0].Session, admin: operator(t, config.UserName(), peers[1].Addr())}
		q.Run("register dn1\n register dn2\n fullreport dn1 7 8 9")

		wantError(t, q.release("dn9"), `there is no datanode "dn9"`)
		wantError(t, q.release("127.0.0.1"), "fits 2 datanodes; name one of dn1, dn2")
		wantError(t, q.release("dn2"), "has nothing in quarantine")
		wantError(t, q.release("dn1", "7", "6"), "no replica of blk_6")
		wantError(t, q.release("dn1", "seven"), "want a name such as")
		_, err := q.admin.ReleaseHold(t.Context(), "dn1")
		wantError(t, err, "is not held")

		bob := operator(t, "bob", peers[1].Addr())
		for _, call := range []func(context.Context) error{
			func(ctx context.Context) error { _, err := bob.Quarantines(ctx); return err },
			func(ctx context.Context) error { _, err := bob.Quarantined(ctx, "dn1"); return err },
			func(ctx context.Context) error { _, err := bob.ReleaseQuarantine(ctx, "dn1", nil); return err },
			func(ctx context.Context) error { _, err := bob.ReleaseHold(ctx, "dn1"); return err },
		} {
			wantError(t, call(t.Context()), "Superuser privilege is required")
		}

		all, err := q.admin.Quarantines(t.Context())
		must(t, err)
		must(t, q.release(all[0].Datanode.Address, "blk_8", "8"))
		q.await("dn1", "quarantined [7 9] condemned [8]")

		// The leader goes, and the other takes up its work.
		must(t, peers[0].Close())
		must(t, q.release("DN1"))
		q.await("dn1", "quarantined [] condemned [7 8 9]")
	})
}

func TestBadQuarantineSettings(t *testing.T) {
	for _, setting := range []string{"time=0", "time=-1d", "hold.share=0", "hold.share=10", "hold.share=NaN", "hold.floor=0"} {
		key, value, _ := strings.Cut("herdfs.quarantine."+setting, "=")
		_, err := readSettings(Options{Settings: map[string]string{key: value}}, false)
		wantError(t, err, key)
	}
}

func TestReplicasOfABlockThatARecoveryDropsAreQuarantined(t *testing.T) {
	eachQuarantine(t, endless, func(_ *testing.T, q *quarantineTest) {
		q.Run(openFile + `
			report dn2 RECEIVING b1
			recover /f     -> false
			recoveries dn1 -> b1:dn1,dn2
		`)
		id := rows(q.cluster, ndbschema.Blocks)[0].ID
		q.Run("recovered b1 empty=true")
		q.want("dn1", "quarantined [] condemned []")
		q.want("dn2", fmt.Sprintf("quarantined [%d] condemned []", id))
	})
}
