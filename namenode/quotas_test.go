package namenode

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"sync/atomic"
	"testing"

	"herdfs/internal/script"
)

func TestRacingNamenodesFillAQuotaExactly(t *testing.T) {
	eachCluster(t, func(t *testing.T, c *cluster) {
		const workers, each, room = 9, 8, 40
		addr := c.rotation(3)
		admin := script.NewSession(t, addr())
		for worker := range workers {
			admin.Run(fmt.Sprintf("mkdirs /q/%d", worker))
		}
		admin.Run(fmt.Sprintf("setquota /q names=%d", 1+workers+room))
		var made atomic.Int32
		inParallel(t, workers, addr, func(worker int, s *script.Session) {
			for i := range each {
				switch got := s.Do(fmt.Sprintf("create /q/%d/%d", worker, i)); {
				case got == "ok":
					made.Add(1)
				case !strings.HasPrefix(got, "NSQuotaExceededException"):
					t.Error(got)
				}
			}
		})
		if made.Load() != room {
			t.Errorf("%d files were made, want %d", made.Load(), room)
		}
		admin.Run("usage /q -> names=50/50 space=0/-1")
	})
}

// The check of the tables, at the end, counts everything afresh.
func TestQuotasStayExactUnderChurn(t *testing.T) {
	eachCluster(t, func(t *testing.T, c *cluster) {
		// Some subtrees are walked inside the transaction, and some frozen.
		addrs := []string{c.start(nil).Addr(), c.start(alwaysFreeze).Addr()}
		s := script.NewSession(t, addrs[0])
		s.Run("register dn1\n mkdirs /a\n mkdirs /b\n setquota /a names=1000")
		for i := range 12 {
			s.Run(fmt.Sprintf("write /%c/%c/f%d b%d+%d replication=2", "ab"[i%2], "xyz"[i%3], i/6, i, 100+i))
		}
		var next int
		inParallel(t, 6, func() string { next++; return addrs[next%2] }, func(worker int, s *script.Session) {
			random := rand.New(rand.NewPCG(1, uint64(worker)))
			pick := func(options ...string) string { return options[random.IntN(len(options))] }
			top := func() string { return pick("/a", "/b") }
			dir := func() string { return top() + pick("/x", "/y", "/z", "/x/y", "/y/z") }
			file := func() string { return fmt.Sprintf("%s/f%d", dir(), random.IntN(2)) }
			for range 30 {
				line := pick(
					"mkdirs "+dir()+"/new", "delete "+dir()+"/new recursive=true", "create "+dir()+"/new/f overwrite=true",
					"rename "+dir()+" "+dir(), "rename "+file()+" "+file(), "setrep "+file()+" replication="+pick("1", "4"),
					"setquota "+pick(top(), dir())+" names="+pick("1000", "-1"), "setpolicy "+pick(top(), dir())+pick("", " WARM", " ONE_SSD"),
				)
				if got := s.Do(line); strings.Contains(got, "Exception") && !strings.HasPrefix(got, "FileNotFoundException") {
					t.Errorf("%s: %s", line, got)
				}
			}
		})
	})
}

func TestWritersWaitWhileAQuotaIsCounted(t *testing.T) {
	eachCluster(t, func(t *testing.T, c *cluster) {
		peers := c.peers(2, alwaysFreeze)
		other := peers[1]
		other.Run(aliceTree)
		resume := peers[0].holdWalk(t, "setquota /t names=3")
		waiting := other.meanwhile("mkdirs /t/late -> NSQuotaExceededException")
		other.awaitRetries(t)
		resume()
		waiting()
	})
}

// Here Apache's counts drift, or it loses a file.
func TestQuotasBeyondApache(t *testing.T) {
	eachCluster(t, func(_ *testing.T, c *cluster) {
		c.session().Run(`
			register dn1
			write /q/d/f b1+100 replication=3
			setquota /q type=SSD space=150
			usage /q                   -> names=3/-1 space=300/-1 SSD=0/150
			setpolicy /q/d ONE_SSD
			usage /q                   -> names=3/-1 space=300/-1 SSD=100/150
			setpolicy /q/d/f ALL_SSD
			usage /q                   -> names=3/-1 space=300/-1 SSD=300/150

			write /r/f b2+100 replication=3
			setquota /r type=SSD space=500
			mkdirs /ssd
			setpolicy /ssd ALL_SSD
			rename /r /ssd
			usage /ssd/r               -> names=2/-1 space=300/-1 SSD=300/500

			setquota /q names=2
			create /q/d/f overwrite=true -> NSQuotaExceededException
			stat /q/d/f                -> file 644 super:supergroup size=100 replication=3
		`)
	})
}
