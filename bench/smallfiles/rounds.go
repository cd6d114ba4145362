package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"slices"
	"syscall"
	"time"

	"herdfs/bench/internal/measure"
	"herdfs/bench/internal/systems"
	"herdfs/client"
)

const (
	judgedKB  = 4
	largestKB = 64

	// herdfsWarmupShare is the part of Apache's warm-up that a system with no JVM gets.
	herdfsWarmupShare = 20
)

// A series is the files of one size that one client writes and reads.
type series struct {
	client string
	kb     int
}

func (s series) dir() string { return fmt.Sprintf("%s/%s/%dk", base, s.client, s.kb) }

// benchmark is one run of the program.
type benchmark struct {
	*options
	clusters []*cluster
	drivers  map[string]driver
	results  results
}

// seriesOn returns what is to be measured on a system.
func (o *options) seriesOn(system string) (all []series) {
	for _, kb := range o.sizes {
		for _, client := range o.clients {
			if s := (series{client, kb}); system != freeing || s == (series{javaClient, judgedKB}) {
				all = append(all, s)
			}
		}
	}
	return all
}

func (b *benchmark) run(ctx context.Context) error {
	if !slices.Contains(b.systems, mysql) {
		return b.runWith(ctx, nil)
	}
	return b.launcher.WithMySQL(func(db *systems.MySQL) error { return b.runWith(ctx, db) })
}

func (b *benchmark) runWith(ctx context.Context, db *systems.MySQL) (err error) {
	defer func() {
		for _, d := range b.drivers {
			err = errors.Join(err, d.close())
		}
		for _, c := range b.clusters {
			c.close()
		}
	}()
	contents := newContents()
	b.drivers = map[string]driver{goClient: &goDriver{contents, map[string]*client.Client{}}}
	if slices.Contains(b.clients, javaClient) {
		java, err := startJava(ctx, &b.launcher, contents)
		if err != nil {
			return err
		}
		b.drivers[javaClient] = java
	}
	for _, system := range b.systems {
		if len(b.seriesOn(system)) == 0 {
			continue
		}
		c := &cluster{system: system, spans: map[series][]span{}}
		b.clusters = append(b.clusters, c)
		if err := b.startCluster(ctx, c, db); err != nil {
			return c.explain(err)
		}
	}
	for _, c := range b.clusters {
		if err := b.warm(ctx, c); err != nil {
			return c.explain(fmt.Errorf("warm up: %w", err))
		}
	}
	return b.measureRounds(ctx)
}

// warm has each client write and read in turn, so that a JVM compiles for the whole mix.
func (b *benchmark) warm(ctx context.Context, c *cluster) error {
	length := b.warmup
	if c.system != apache {
		length /= herdfsWarmupShare
	}
	// The largest files run the same code, and would only fill the disk.
	all := slices.DeleteFunc(b.seriesOn(c.system), func(s series) bool { return s.kb == largestKB && len(b.sizes) > 1 })
	for start, turn := time.Now(), 0; time.Since(start) < length; turn++ {
		if err := b.writeAndRead(ctx, c, all[turn%len(all)], b.duration, "warm-up", results{}); err != nil {
			return err
		}
	}
	return nil
}

// measureRounds runs each series on one system right after another, because a shared
// machine's speed drifts. The systems take turns at going first.
func (b *benchmark) measureRounds(ctx context.Context) error {
	for round := range b.rounds {
		for _, s := range b.seriesOn(apache) {
			for i := range b.clusters {
				c := b.clusters[(round+i)%len(b.clusters)]
				if c.spans[s] == nil {
					continue
				}
				if err := b.writeAndRead(ctx, c, s, b.duration, fmt.Sprint("round ", round+1), b.results); err != nil {
					return c.explain(err)
				}
			}
		}
	}
	for _, c := range b.clusters {
		if c.system == apache {
			return measure.Await(ctx, func() (string, error) { return c.compareReplicas(c.files) })
		}
	}
	return nil
}

// writeAndRead adds files to a series, and then reads the series, from the first of those.
func (b *benchmark) writeAndRead(ctx context.Context, c *cluster, s series, length time.Duration, label string, into results) error {
	j := &job{addr: c.namenode.Addr, dir: s.dir(), size: s.kb << 10, length: length, threads: c.spans[s]}
	for i := range j.threads {
		j.threads[i].first = j.threads[i].end
	}
	for _, j.op = range []operation{write, read} {
		m, err := b.measure(ctx, c, b.drivers[s.client], j)
		if err != nil {
			return fmt.Errorf("%s of %d KB by the %s client: %w", j.op, s.kb, s.client, err)
		}
		log.Printf("%s: %-16s %-4s %-5s %2d KB %7.0f files/s, servers %5.0f µs, JIT %2.0f%%",
			label, c.system, s.client, j.op, s.kb, m.rate, m.serverCPU()*1e6, m.compilers*100)
		key := cell{c.system, s, j.op}
		into[key] = append(into[key], m)
		j.length /= 2
	}
	return nil
}

// measure runs a job, and leaves the system at rest.
func (b *benchmark) measure(ctx context.Context, c *cluster, d driver, j *job) (m measurement, err error) {
	clocks := clocks{
		client:    measure.Processes(d.pid()),
		namenode:  c.namenode.CPU(),
		datanodes: measure.Processes(c.datanodePIDs()...),
		compilers: measure.Compilers(append(c.datanodePIDs(), c.namenode.PID(), d.pid())...),
		others:    b.cpuBeside(c, d),
	}
	before, err := clocks.read()
	if err != nil {
		return m, err
	}

	start := time.Now()
	tallies, err := d.run(ctx, j)
	if err != nil {
		return m, err
	}
	// Threads end at different times. Their mean does not charge all for one that sleeps
	// before it tries again to close its last file.
	files, elapsed := 0, time.Duration(0)
	for i, t := range tallies {
		files, elapsed = files+t.files, elapsed+t.elapsed/time.Duration(len(tallies))
		if j.op == write {
			j.threads[i].end += t.files
			c.files += t.files
		}
	}
	timed := elapsed
	if j.op == write && c.system != apache {
		if timed, err = c.drain(ctx, start); err != nil {
			return m, err
		}
	}
	after, err := clocks.read()
	if err != nil {
		return m, err
	}
	m = newMeasurement(files, timed, timed-elapsed, before, after)
	return m, c.rest(ctx, d)
}

// drain waits for the work that writes have left behind, and returns when that ended.
func (c *cluster) drain(ctx context.Context, start time.Time) (time.Duration, error) {
	if err := c.awaitMoves(ctx); err != nil {
		return 0, err
	}
	moved := time.Since(start)
	busy, _, err := measure.AwaitQuiet(c.cpu())
	return moved + busy, err
}

// rest waits, untimed, for whatever else a round may have started, such as a JVM's compiler.
func (c *cluster) rest(ctx context.Context, d driver) error {
	if c.flush != nil {
		if err := c.flush(ctx); err != nil {
			return err
		}
	}
	syscall.Sync() // The kernel would write this round's replicas during a later one.
	_, _, err := measure.AwaitQuiet(measure.Sum(measure.Processes(d.pid()), c.cpu()))
	return err
}

// cpuBeside returns the clock of the systems and the client that stand idle.
func (b *benchmark) cpuBeside(busy *cluster, driving driver) measure.CPUClock {
	var idle []measure.CPUClock
	for _, c := range b.clusters {
		if c != busy {
			idle = append(idle, c.cpu())
		}
	}
	for _, d := range b.drivers {
		if d != driving {
			idle = append(idle, measure.Processes(d.pid()))
		}
	}
	return measure.Sum(idle...)
}
