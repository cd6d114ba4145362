package namenode

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"herdfs/internal/script"
)

// inParallel runs work for each of n clients, on the namenodes that addr gives.
func inParallel(t *testing.T, n int, addr func() string, work func(worker int, s *script.Session)) {
	var workers sync.WaitGroup
	for worker := range n {
		s := script.NewSession(t, addr())
		workers.Go(func() { work(worker, s) })
	}
	workers.Wait()
}

// rotation starts namenodes, and returns a function that names each in turn.
func (c *cluster) rotation(n int) func() string {
	var addrs []string
	for range n {
		addrs = append(addrs, c.start(nil).Addr())
	}
	next := 0
	return func() string {
		next++
		return addrs[next%n]
	}
}

func TestRacingCreatesHaveOneWinner(t *testing.T) {
	eachCluster(t, func(t *testing.T, c *cluster) {
		var wins [10]atomic.Int32
		inParallel(t, 8, c.rotation(2), func(worker int, s *script.Session) {
			for round := range wins {
				s.Run(fmt.Sprintf("mkdirs /race/%d/a/b", round))
				switch got := s.Do(fmt.Sprintf("create /race/%d/a/b/f holder=w%d", round, worker)); {
				case got == "ok":
					wins[round].Add(1)
				case !strings.HasPrefix(got, "AlreadyBeingCreatedException"):
					t.Errorf("round %d: %s", round, got)
				}
			}
		})
		for round := range wins {
			if n := wins[round].Load(); n != 1 {
				t.Errorf("round %d had %d winners", round, n)
			}
		}
	})
}

// If both renames succeeded, the two directories would be each other's parent.
func TestCrossingRenamesMakeNoLoop(t *testing.T) {
	eachCluster(t, func(t *testing.T, c *cluster) {
		addr := c.rotation(2)
		setup := script.NewSession(t, addr())
		for round := range 5 {
			dirs := [2]string{fmt.Sprintf("/%d/a", round), fmt.Sprintf("/%d/b", round)}
			setup.Run("mkdirs " + dirs[0] + "\n mkdirs " + dirs[1])
			var answers [2]string
			inParallel(t, 2, addr, func(worker int, s *script.Session) {
				answers[worker] = s.Do("rename " + dirs[worker] + " " + dirs[1-worker] + "/inside")
			})
			if slices.Sort(answers[:]); answers != [2]string{"false", "true"} {
				t.Errorf("round %d: the renames answered %q", round, answers)
			}
		}
	})
}

// The check of the tables that follows every test is the main assertion here.
func TestRandomOperationsKeepTheTablesConsistent(t *testing.T) {
	expected := []string{
		"FileNotFoundException", "FileAlreadyExistsException", "ParentNotDirectoryException", "AccessControlException",
		"PathIsNotEmptyDirectoryException", "AlreadyBeingCreatedException", "LeaseExpiredException",
		"IOException: Rename destination", "IOException: rename destination", "IOException: Source",
	}
	eachCluster(t, func(t *testing.T, c *cluster) {
		inParallel(t, 8, c.rotation(2), func(worker int, s *script.Session) {
			random := rand.New(rand.NewPCG(1, uint64(worker)))
			path := func() (p string) {
				for range 1 + random.IntN(3) {
					p += "/" + string(rune('a'+random.IntN(3)))
				}
				return p
			}
			for range 60 {
				a, b := path(), path()
				commands := []string{
					"mkdirs " + a, "mkdirs " + a, "touch " + a, "create " + a + " overwrite=true", "delete " + a, "delete " + a + " recursive=true",
					"rename " + a + " " + b, "rename2 " + a + " " + b + " overwrite=true", "chmod " + a + " mode=700", "ls " + a, "stat " + a,
				}
				command := commands[random.IntN(len(commands))]
				got := s.Do(command)
				if strings.Contains(got, "Exception") && !slices.ContainsFunc(expected, func(e string) bool { return strings.HasPrefix(got, e) }) {
					t.Errorf("%s: %s", command, got)
				}
			}
		})
	})
}

func TestListingDuringRenames(t *testing.T) {
	for name, limit := range map[string]string{"whole": "1000", "paged": "3"} {
		t.Run(name, func(t *testing.T) {
			eachCluster(t, func(t *testing.T, c *cluster) {
				addrs := []string{c.start(nil).Addr(), c.start(map[string]string{"dfs.ls.limit": limit}).Addr()}
				script.NewSession(t, addrs[0]).Run("touch /d/a\n touch /d/x\n touch /d/y\n touch /d/z")
				var done atomic.Bool
				next := func() (addr string) {
					addr, addrs = addrs[0], addrs[1:]
					return addr
				}
				inParallel(t, 2, next, func(worker int, s *script.Session) {
					if worker == 0 {
						s.Run(strings.Repeat("rename /d/a /d/b\n rename /d/b /d/a\n", 40))
						done.Store(true)
					}
					for !done.Load() {
						if got := s.Do("ls /d"); !strings.HasPrefix(got, `["a" "x" "y" `) && !strings.HasPrefix(got, `["b" "x" "y" `) {
							t.Errorf("listed %s", got)
						}
					}
				})
			})
		})
	}
}
