package namenode

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"herdfs/dal"
	"herdfs/hadooprpc"
	"herdfs/internal/hdfspb"
	"herdfs/internal/ndbrules"
	"herdfs/internal/script"
	"herdfs/ndbschema"
)

func TestACutOffNamenodeSendsClientsElsewhereAndRecovers(t *testing.T) {
	eachCluster(t, func(t *testing.T, c *cluster) {
		leader, other := c.peers(1, mortal)[0], c.peers(1, nil)[0]
		awaitMembers(t, 2, leader)
		leader.Run("touch /a/f")

		leader.cut.Store(true)
		leader.Run("stat /a -> StandbyException")
		eventually(t, "it to stop trying the store", func() bool {
			return leader.Do("stat /a") == "StandbyException: this namenode is cut off from its database"
		})
		other.Run("delete /a recursive=true")
		c.awaitReclaimed()

		leader.cut.Store(false)
		eventually(t, "it to serve again", func() bool { return leader.Do("stat /a") == "none" })
		leader.Run("mkdirs /b")
	})
}

func TestACallThatAFrozenNamenodeHeldIsNotDoneWhenItWakes(t *testing.T) {
	eachCluster(t, func(t *testing.T, c *cluster) {
		other, frozen := c.peers(1, nil)[0], c.peers(1, mortal)[0]
		other.Run("touch /f")
		wake := frozen.freeze(t)
		frozen.Run("delete /f -> StandbyException: this namenode is cut off from its database")
		awaitMembers(t, 1, other)

		wake()
		must(t, frozen.Close()) // It waits for the call.
		other.Run("closed /f -> true")
	})
}

func TestANamenodeDoesNotServeAReplacedDatabase(t *testing.T) {
	for cause, replace := range map[string]func(*dal.Tx){
		"it holds another namespace": func(tx *dal.Tx) {
			ndbschema.Clusters.Put(tx, &ndbschema.Cluster{Key: ndbschema.Only, ClusterID: "another"})
		},
		"it has gone back": func(tx *dal.Tx) { ndbschema.Counters.Put(tx, &ndbschema.Counter{Name: "block", Next: 1}) },
	} {
		c := newCluster(t, ndbrules.New(1, ndbrules.Options{}))
		p := c.peers(1, nil)[0]
		eventually(t, "a heartbeat", func() bool { return p.parts.Member().View().Members[0].Beats > 1 })
		earlier := *rows(c, ndbschema.Namenodes)[0]
		earlier.Beats = 0
		must(t, c.runner.Update(t.Context(), func(tx *dal.Tx) error {
			replace(tx)
			ndbschema.Namenodes.Put(tx, &earlier)
			return nil
		}))
		want := "StandbyException: the database has been replaced, so this namenode must be restarted: " + cause
		eventually(t, want, func() bool { return strings.HasPrefix(p.Do("stat /"), want) })
		p.Run("register dn1 -> " + want)
		must(t, p.parts.Member().AmongHearers(func(_ context.Context, share, shares int) error {
			return fmt.Errorf("it was given share %d of %d", share, shares)
		})(t.Context()))
	}
}

func TestANamenodeThatHearsNoDatanodeSendsWritersElsewhere(t *testing.T) {
	eachCluster(t, func(_ *testing.T, c *cluster) {
		c.session().Run("register dn1")
		deaf := c.peers(1, nil)[0]
		deaf.Run("create /f\n addblock /f -> NotReplicatedYetException")
		c.advance(time.Minute)
		deaf.Run("addblock /f -> StandbyException: this namenode hears from none of the 1 datanodes")
	})
}

func TestDrainingSendsClientsElsewhereFirst(t *testing.T) {
	eachCluster(t, func(t *testing.T, c *cluster) {
		peers := c.peers(2, map[string]string{"herdfs.namenode.report.wait": "1h"})
		leaving, staying := peers[0], peers[1]
		leaving.Run("register dn1\n create /f replication=1\n addblock /f name=b1 -> b1@0+0:dn1")
		const told = " -> StandbyException: this namenode is shutting down\n"
		waiting := leaving.meanwhile("complete /f last=b1 length=9" + told + "stat /f" + told)
		eventually(t, "the writer to wait", func() bool { return strings.Contains(staying.Do("stat /f"), "size=9") })

		leaving.parts.Drain()
		waiting()
		must(t, leaving.Close())
		if left := rows(c, ndbschema.Namenodes); len(left) != 1 || left[0].Address != staying.Addr() {
			t.Errorf("%d members are left, want only the one that stays", len(left))
		}
	})
}

func TestEveryNamenodeTellsClientsThatItIsActive(t *testing.T) {
	eachCluster(t, func(t *testing.T, c *cluster) {
		for _, p := range c.peers(2, nil) {
			client, err := hadooprpc.Dial(t.Context(), p.Addr(), hadooprpc.ClientOptions{User: "alice", Protocol: hdfspb.ClientProtocol})
			must(t, err)
			resp := new(hdfspb.HAServiceStateResponse)
			err = client.Call(t.Context(), "getHAServiceState", new(hdfspb.HAServiceStateRequest), resp)
			client.Close()
			if err != nil || resp.GetState() != hdfspb.HAServiceState_ACTIVE {
				t.Errorf("got %v, %v", resp, err)
			}
		}
	})
}

func TestNamenodesShareAnEmbeddedStore(t *testing.T) {
	opts := onDisk(t, map[string]string{"herdfs.namenode.drain.time": "0"})
	must(t, Format(t.Context(), opts))
	first, err := Start(t.Context(), opts)
	must(t, err)
	beside := opts
	beside.Beside = first
	second, err := Start(t.Context(), beside)
	must(t, err)

	script.NewSession(t, first.Addr()).Run("mkdirs /a")
	must(t, first.Close())
	script.NewSession(t, second.Addr()).Run("rename /a /b")
	// Its row stays, as if it had been killed.
	must(t, second.env.store.Close())
	_ = second.Close()
	_, err = Start(t.Context(), beside)
	wantError(t, err, "has closed its store")

	third, err := Start(t.Context(), opts)
	must(t, err)
	if view := third.parts.Member().View(); !view.Leads || view.HasPeers() {
		t.Errorf("alone on an embedded store, it has the view %+v", view)
	}
	script.NewSession(t, third.Addr()).Run(`ls / -> ["b"]`)
	must(t, third.Close())
}
