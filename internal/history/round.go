package history

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"path"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

const (
	roundsDir = "/rounds"
	// watchers is how many clients read while the rivals race, each at most
	// maxLooks times.
	watchers = 2
	maxLooks = 100
	// maxHeadStart is the longest that a rival waits before it begins, and
	// maxGlance the longest that a watcher waits between two reads.
	maxHeadStart = time.Millisecond
	maxGlance    = 200 * time.Microsecond
)

// A Round is one run of a [Race].
type Round struct {
	History History
	// Outcome is one of the race's Outcomes, unless the history is unsound.
	Outcome string
	// Overlapped means that two rivals had changes in flight at once, on different
	// namenodes.
	Overlapped bool
}

// Run runs a race once, in a directory of its own. The seed fixes what the clients
// choose, though not how they interleave.
func (c *Cluster) Run(race Race, seed uint64) Round {
	r := &round{cluster: c, root: fmt.Sprint(roundsDir, "/", c.lastRound.Add(1)), began: time.Now()}
	c.arrange(newDir(r.root))
	referee := &client{round: r, rand: rand.New(rand.NewPCG(seed, 0))}
	outcome := race.run(referee)
	r.hedges.Wait()
	referee.survey("/")

	slices.SortFunc(r.history, func(a, b Call) int { return cmp.Compare(a.Start, b.Start) })
	return Round{r.history, outcome, r.history.hasRivalry()}
}

// Clear deletes what the rounds so far have left. None may be running.
func (c *Cluster) Clear() { c.arrange(op{verb: remove, path: roundsDir, recursive: true}) }

// arrange makes a call that is part of no history.
func (c *Cluster) arrange(o op) {
	if a := c.send(0, c.lastCall.Add(1), "", o); a.result != ok {
		c.t.Errorf("%v -> %v", o, a)
	}
}

func (h History) hasRivalry() bool {
	changes := slices.DeleteFunc(slices.Clone(h), func(c Call) bool { return c.op.verb.reads() })
	return slices.ContainsFunc(changes, func(a Call) bool {
		return slices.ContainsFunc(changes, func(b Call) bool { return a.Client != b.Client && a.Namenode != b.Namenode && a.overlaps(b) })
	})
}

// A round records the calls of its clients.
type round struct {
	cluster *Cluster
	root    string
	began   time.Time
	// hedges counts the copies that are still in flight.
	hedges sync.WaitGroup

	mu      sync.Mutex
	history History
}

func (r *round) send(c Call) Call {
	c.Start = time.Since(r.began)
	c.answer = r.cluster.send(c.Namenode, c.ID, r.root, c.op)
	c.End = time.Since(r.began)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.history = append(r.history, c)
	return c
}

// A client makes one call at a time, each on any namenode. Number 0 is the
// referee, who prepares a race and judges it.
type client struct {
	*round
	number int
	rand   *rand.Rand
}

func (c *client) newCall(o op) Call {
	return Call{ID: c.cluster.lastCall.Add(1), Client: c.number, Namenode: c.rand.IntN(len(c.cluster.namenodes)), op: o}
}

func (c *client) do(o op) answer { return c.send(c.newCall(o)).answer }

// hedge sends a call to every namenode, and goes on with the first answer.
func (c *client) hedge(o op) answer {
	call, answers := c.newCall(o), make(chan answer, len(c.cluster.namenodes))
	for namenode := range c.cluster.namenodes {
		twin := call
		twin.Namenode = namenode
		c.hedges.Go(func() { answers <- c.send(twin).answer })
	}
	return <-answers
}

// resend sends a call that has been answered to the next namenode.
func (c *client) resend(call Call) {
	call.Namenode = (call.Namenode + 1) % len(c.cluster.namenodes)
	c.send(call)
}

// race runs rivals at once, while other clients read the watched paths.
func (c *client) race(watched []string, rivals ...func(*client)) {
	var racing, watching sync.WaitGroup
	var over atomic.Bool
	for i := range watchers {
		watcher := c.fork(1 + len(rivals) + i)
		watching.Go(func() {
			for looks := 0; looks < maxLooks && !over.Load(); looks++ {
				watcher.look(watched)
				watcher.dawdle(maxGlance)
			}
		})
	}
	for i, run := range rivals {
		rival := c.fork(1 + i)
		racing.Go(func() {
			rival.dawdle(maxHeadStart)
			run(rival)
			rival.look(watched)
		})
	}
	racing.Wait()
	over.Store(true)
	watching.Wait()
}

func (c *client) fork(number int) *client {
	return &client{c.round, number, rand.New(rand.NewPCG(c.rand.Uint64(), 0))}
}

func (c *client) dawdle(limit time.Duration) { time.Sleep(time.Duration(c.rand.Int64N(int64(limit)))) }

func pick[T any](c *client, choices ...T) T { return choices[c.rand.IntN(len(choices))] }

// look reads one of paths, or the directory that holds it.
//
// On NDB it asks for no count. That is a row of its own, which may show a change
// before or after the entry does, so only [client.survey] reads it there.
func (c *client) look(paths []string) {
	p := pick(c, paths...)
	switch v := pick(c, stat, stat, stat, list, count); {
	case v == stat:
		c.do(op{verb: stat, path: p})
	case v == count && c.cluster.promise == Linearizable:
		c.do(op{verb: count, path: path.Dir(p)})
	default:
		c.do(op{verb: list, path: path.Dir(p)})
	}
}

// survey reads all that is beneath dir, so that no effect goes unseen.
func (c *client) survey(dir string) {
	c.do(op{verb: count, path: dir})
	for _, entry := range c.do(op{verb: list, path: dir}).inodes {
		child := path.Join(dir, entry.name)
		if c.do(op{verb: stat, path: child}); entry.dir {
			c.survey(child)
		}
	}
}
