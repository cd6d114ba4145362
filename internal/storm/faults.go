package storm

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"time"
)

// The faults that can take what was acknowledged.
const (
	databaseRestart = "database restart"
	blackout        = "blackout"
)

// leastRestart is less than NDB takes to start. A namenode counts on noticing so long an outage.
const leastRestart = 10 * time.Second

// A strike is one fault.
type strike struct {
	*cluster
	kind   string
	random *rand.Rand
	// span is how long it lasts.
	span time.Duration
}

// A fault returns once it has ended.
type fault = weighted[func(*strike)]

var commonFaults = []fault{
	{"namenode kill", 3, func(s *strike) { s.crash(s.pick(s.namenodes), killed) }},
	{"namenode stop", 1, func(s *strike) { s.pick(s.namenodes).terminate() }},
	{"namenode freeze", 3, func(s *strike) { s.pick(s.namenodes).freeze(s.span) }},
	{"namenode power cut", 1, func(s *strike) { s.crash(s.pick(s.namenodes), powerCut) }},
	{"datanode kill", 3, func(s *strike) { s.crashDatanode(killed) }},
	{"datanode stop", 1, func(s *strike) { s.pick(s.datanodes).terminate() }},
	{"datanode freeze", 2, func(s *strike) { s.pick(s.datanodes).freeze(s.span) }},
	{"datanode power cut", 3, func(s *strike) { s.crashDatanode(powerCut) }},
	{blackout, 1, (*strike).blackOut},
	{"link cut", 2, (*strike).cutLink},
	{"answers cut", 2, (*strike).cutAnswers},
	{"isolation", 2, (*strike).isolate},
	{"link delay", 2, (*strike).delayLinks},
	{"connection reset", 2, (*strike).resetLinks},
	{"clock skew", 2, (*strike).skewClock},
	{"full disk", 2, (*strike).fillDisk},
	{"failing writes", 2, func(s *strike) { s.failAtRate(s.pick(s.datanodes).disk.FailWrites) }},
	{"failing syncs", 2, func(s *strike) { s.failAtRate(s.pick(s.datanodes).disk.FailSyncs) }},
}

// databaseFaults need a database apart from the namenodes.
var databaseFaults = []fault{
	{"failing commits", 4, (*strike).failCommits},
	{"database cut", 2, (*strike).cutDatabase},
	{"database delay", 2, (*strike).delayDatabase},
	{databaseRestart, 2, (*strike).restartDatabase},
}

func faultsOf(embedded bool) []fault {
	if embedded {
		return commonFaults
	}
	return slices.Concat(commonFaults, databaseFaults)
}

func kindsOf(embedded bool) (names []string) {
	for _, f := range faultsOf(embedded) {
		names = append(names, f.name)
	}
	return names
}

// strikeUntil begins faults, which overlap, until there have been enough. It waits for them to end.
func (s *storm) strikeUntil(enough func() bool) {
	faults := slices.DeleteFunc(slices.Clone(faultsOf(s.plan.Embedded)), func(f fault) bool { return !slices.Contains(s.plan.Faults, f.name) })
	random := s.newRandom()
	var striking sync.WaitGroup
	defer striking.Wait()
	for s.awaitBeat(); !enough(); s.awaitBeat() {
		for range oneOf(random, 0, 0, 0, 1, 1, 2) {
			f, one := draw(random, faults), &strike{cluster: s.cluster, random: s.newRandom()}
			one.kind = f.name
			one.span = between(random, 50*time.Millisecond, oneOf(random, time.Second, time.Second, 4*time.Second, 4*time.Second, 12*time.Second, 40*time.Second))
			s.tally.faults.add(f.name, 1)
			striking.Go(func() {
				time.Sleep(between(one.random, 0, oneOf(one.random, 10*time.Millisecond, 50*time.Millisecond, 50*time.Millisecond, beat)))
				f.do(one)
			})
		}
	}
}

func (s *strike) announce(target string) {
	s.storm.log.Info(fmt.Sprintf("FAULT %s: %s, for %v", s.kind, target, s.span.Round(time.Millisecond)))
}

func (s *strike) pick(among []*machine) *machine {
	m := oneOf(s.random, among...)
	s.announce(m.name)
	return m
}

func (s *strike) crash(m *machine, how end) {
	if how == powerCut && m.disk != nil {
		s.storm.losses.powerCut()
	}
	m.crash(how, s.span)
}

// crashDatanode strikes between two changes to a disk, which takes no time over them, or else
// after a beat without enough changes.
func (s *strike) crashDatanode(how end) {
	m := oneOf(s.random, s.datanodes...)
	crash := sync.OnceFunc(func() {
		s.announce(m.name)
		s.crash(m, how)
	})
	m.disk.Trap(1+s.random.IntN(12), crash)
	time.Sleep(beat)
	m.disk.Trap(0, nil)
	crash()
}

// blackOut cuts the power of every server, and of the database.
func (s *strike) blackOut() {
	for _, m := range s.servers() {
		s.crash(m, powerCut)
	}
	if s.ndb != nil {
		s.restartDatabase()
	} else {
		s.announce("all")
	}
}

func (s *strike) restartDatabase() {
	s.announce("all")
	s.storm.losses.restart()
	s.ndb.Restart(leastRestart + s.span)
	time.Sleep(leastRestart + s.span)
}

// addresses returns that of every machine but one.
func (s *strike) addresses(but *machine) []string {
	ips := slices.Clone(s.clients)
	for _, m := range s.servers() {
		if m != but {
			ips = append(ips, m.ip)
		}
	}
	return ips
}

// A route is one direction of a link.
type route struct{ from, to string }

func routesFrom(m *machine, ips ...string) (routes []route) {
	for _, ip := range ips {
		routes = append(routes, route{m.ip, ip})
	}
	return routes
}

func bothWays(routes []route) []route {
	for _, r := range routes {
		routes = append(routes, route{r.to, r.from})
	}
	return routes
}

func (s *strike) hamper(routes []route, how func(from, to string)) {
	for _, r := range routes {
		how(r.from, r.to)
		defer s.network.Heal(r.from, r.to)
	}
	time.Sleep(s.span)
}

func (s *strike) cutLink() {
	m := oneOf(s.random, s.servers()...)
	routes := bothWays(routesFrom(m, oneOf(s.random, s.addresses(m)...)))
	routes = oneOf(s.random, routes, routes[:1], routes[1:])
	s.announce(fmt.Sprint(routes))
	s.hamper(routes, s.network.Cut)
}

// cutAnswers has a server carry out the clients' requests, and the clients not hear of it.
func (s *strike) cutAnswers() {
	s.hamper(routesFrom(s.pick(oneOf(s.random, s.namenodes, s.servers())), s.clients...), s.network.Cut)
}

// isolate leaves a namenode its database.
func (s *strike) isolate() {
	m := s.pick(s.servers())
	s.hamper(bothWays(routesFrom(m, s.addresses(m)...)), s.network.Cut)
}

func (s *strike) delayLinks() {
	m := s.pick(s.servers())
	most := oneOf(s.random, 20*time.Millisecond, 300*time.Millisecond, 3*time.Second)
	s.hamper(bothWays(routesFrom(m, s.addresses(m)...)), func(from, to string) { s.network.Delay(from, to, between(s.random, 0, most)) })
}

func (s *strike) resetLinks() {
	m := s.pick(s.servers())
	for _, ip := range s.addresses(m) {
		s.network.Reset(m.ip, ip)
	}
}

func (s *strike) skewClock() {
	m, by := oneOf(s.random, s.servers()...), between(s.random, -maxSkew, maxSkew)
	s.announce(fmt.Sprint(m.name, " by ", by))
	m.skew.Store(int64(by))
	defer m.skew.Store(0)
	time.Sleep(s.span)
}

func (s *strike) fillDisk() {
	disk := s.pick(s.datanodes).disk
	disk.Fill(s.random.Int64N(3 * blockSize))
	defer disk.Unfill()
	time.Sleep(s.span)
}

func (s *strike) rate() float64 { return oneOf(s.random, 0.05, 0.3, 1) }

func (s *strike) failAtRate(set func(float64)) {
	set(s.rate())
	defer set(0)
	time.Sleep(s.span)
}

func (s *strike) failCommits() {
	s.pick(s.namenodes).with(func(p *process) {
		s.failAtRate(func(rate float64) { p.link.FailCommits(rate/2, rate/2) })
	})
}

func (s *strike) cutDatabase() {
	s.pick(s.namenodes).with(func(p *process) {
		p.link.Cut()
		defer p.link.Heal()
		time.Sleep(s.span)
	})
}

func (s *strike) delayDatabase() {
	s.pick(s.namenodes).with(func(p *process) {
		p.link.Delay(between(s.random, 0, oneOf(s.random, 10*time.Millisecond, 400*time.Millisecond)))
		defer p.link.Delay(0)
		time.Sleep(s.span)
	})
}
