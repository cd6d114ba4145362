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
	"herdfs/client"
)

// A series is the rounds of one workload through one client.
type series struct {
	workload
	client string
}

// allSeries returns what is to be measured on each system.
func (o *options) allSeries() (all []series) {
	for _, client := range o.clients {
		for _, w := range o.workloads {
			all = append(all, series{w, client})
		}
	}
	return all
}

// benchmark is one run of the program.
type benchmark struct {
	*options
	clusters []*cluster
	own      *goDriver // also writes the files to be read, and checks those written
	drivers  map[string]driver
	results  results
}

func (b *benchmark) run(ctx context.Context) (err error) {
	defer func() {
		for _, d := range b.drivers {
			err = errors.Join(err, d.close())
		}
		for _, c := range b.clusters {
			c.close()
		}
	}()
	b.own = &goDriver{newContents(), map[string]*client.Client{}}
	b.drivers = map[string]driver{goClient: b.own}
	if slices.Contains(b.clients, javaClient) {
		java, err := startJava(ctx, &b.launcher, b.own.contents)
		if err != nil {
			return err
		}
		b.drivers[javaClient] = java
	}
	for _, system := range b.systems {
		c := &cluster{system: system}
		b.clusters = append(b.clusters, c)
		if err := b.prepare(ctx, c); err != nil {
			return c.explain(err)
		}
	}
	return b.measureRounds(ctx)
}

// prepare starts a system, gives it the files to be read, and warms it up.
func (b *benchmark) prepare(ctx context.Context, c *cluster) error {
	if err := c.start(ctx, &b.launcher); err != nil {
		return err
	}
	stocked := map[string]bool{}
	for _, w := range b.workloads {
		j := b.job(c, w)
		if w.op.writes() || stocked[j.dir] {
			continue
		}
		stocked[j.dir], j.op, j.threads = true, write, j.files
		moved, err := b.own.run(ctx, j)
		if err == nil {
			_, err = b.check(ctx, c, j, moved)
		}
		if err != nil {
			return fmt.Errorf("write the files to be read: %w", err)
		}
	}
	return b.warm(ctx, c)
}

// warm goes round the series, so that a JVM compiles for the whole mix. It removes what they
// write only after each pass, to leave more of the time for work.
func (b *benchmark) warm(ctx context.Context, c *cluster) error {
	for start := time.Now(); ; {
		for _, s := range b.allSeries() {
			j := b.job(c, s.workload)
			if j.length /= 2; s.op.writes() {
				j.dir, j.size = fmt.Sprintf("%s/%s-%s", j.dir, s.client, s.name), min(j.size, blockSize/2)
			}
			if _, err := b.drivers[s.client].run(ctx, j); err != nil {
				return fmt.Errorf("warm up with %s by the %s client: %w", s.name, s.client, err)
			}
			if err := b.awaitQuiet(); err != nil { // Compilers get through their queues faster alone.
				return err
			}
		}
		if err := b.clear(ctx, c, 0); err != nil || c.system != apache || time.Since(start) >= b.warmup {
			return err
		}
	}
}

// scratch holds what a round writes.
const scratch = base + "/scratch"

func (b *benchmark) job(c *cluster, w workload) *job {
	j := &job{
		workload: w, addr: c.namenode.Addr, dir: fmt.Sprintf("%s/replicas-%d", base, w.replicas),
		threads: b.callers, files: b.streams, size: b.mib << 20, length: b.duration,
	}
	if w.op.streams() {
		j.threads = b.streams
	}
	if w.op.writes() {
		j.dir, j.files = scratch, j.threads
		j.size *= int64(datanodes / w.replicas) // so that each round puts as much on the disk
	}
	return j
}

// measureRounds runs each series on one system right after the other, because a shared
// machine's speed drifts. The systems take turns at going first.
func (b *benchmark) measureRounds(ctx context.Context) error {
	for round := range b.rounds {
		for _, s := range b.allSeries() {
			for i := range b.clusters {
				c := b.clusters[(round+i)%len(b.clusters)]
				m, err := b.measure(ctx, c, s)
				if err != nil {
					return c.explain(fmt.Errorf("%s by the %s client: %w", s.name, s.client, err))
				}
				log.Printf("round %d: %-8s %-4s %-8s %7.1f MiB/s, servers %6.0f ms/GiB, client %6.0f, idle %2.0f%%, JIT %2.0f%%",
					round+1, c, s.client, s.name, m.rate, m.servers, m.client, m.idle*100, m.compilers*100)
				key := cell{c.system, s}
				b.results[key] = append(b.results[key], m)
			}
		}
	}
	return nil
}

// measure runs a round, and leaves the system as it was.
func (b *benchmark) measure(ctx context.Context, c *cluster, s series) (m measurement, _ error) {
	d, j := b.drivers[s.client], b.job(c, s.workload)
	if err := c.readyMemory(ctx, j); err != nil {
		return m, err
	}
	clocks := clocks{
		client:    measure.Processes(d.pid()),
		servers:   measure.Processes(c.pids()...),
		compilers: measure.Compilers(append(c.pids(), d.pid())...),
		dir:       b.launcher.Dir,
	}
	before, err := clocks.read()
	if err != nil {
		return m, err
	}
	start := time.Now()
	moved, err := d.run(ctx, j)
	if err != nil {
		return m, err
	}
	elapsed := time.Since(start)
	after, err := clocks.read()
	if err != nil {
		return m, err
	}
	m = newMeasurement(moved, elapsed, before, after)
	if !s.op.writes() {
		return m, b.rest()
	}
	replicas, err := b.check(ctx, c, j, moved)
	if err != nil {
		return m, err
	}
	return m, b.clear(ctx, c, replicas)
}

// check makes sure that a job's files have the bytes that it wrote, on as many datanodes as it
// asked for. It returns the number of their replicas.
func (b *benchmark) check(ctx context.Context, c *cluster, j *job, written int64) (replicas int, _ error) {
	found, err := b.own.readBack(ctx, j)
	if err != nil {
		return 0, err
	}
	if found != written {
		return 0, fmt.Errorf("%d bytes were written, and %d read back", written, found)
	}
	for file := range j.files {
		blocks, err := c.namenode.Blocks(ctx, j.path(file))
		if err != nil {
			return 0, err
		}
		replicas += len(blocks) * j.replicas
	}
	return replicas, c.awaitReplicas(ctx, replicas)
}

// clear removes what rounds have written, of which so many replicas were counted.
func (b *benchmark) clear(ctx context.Context, c *cluster, replicas int) error {
	if err := c.root.RemoveAll(scratch); err != nil {
		return err
	}
	if err := c.awaitReplicas(ctx, -replicas); err != nil {
		return err
	}
	return b.rest()
}

// rest waits, untimed, for whatever a round may have started, such as a JVM's compiler.
func (b *benchmark) rest() error {
	syscall.Sync()
	return b.awaitQuiet()
}

func (b *benchmark) awaitQuiet() error {
	var pids []int
	for _, c := range b.clusters {
		pids = append(pids, c.pids()...)
	}
	for _, d := range b.drivers {
		pids = append(pids, d.pid())
	}
	_, _, err := measure.AwaitQuiet(measure.Processes(pids...))
	return err
}
