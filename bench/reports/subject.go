package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"regexp"
	"strconv"
	"time"

	"herdfs/bench/internal/systems"
	"herdfs/dal"
	"herdfs/hadooprpc"
	"herdfs/internal/config"
	"herdfs/internal/hdfspb"
	"herdfs/internal/simnode"
)

// patient keeps a datanode alive while the other systems are being loaded.
var patient = systems.Settings{"dfs.namenode.heartbeat.recheck-interval": "36000000"}

// A subject is a namenode that has the files, and a datanode that has reported their replicas.
type subject struct {
	*systems.Namenode
	system   string
	store    *systems.Store // nil for Apache
	replicas int
	node     reporter
	// lacking is how many of the first blocks' replicas the datanode has lost.
	lacking int
}

// load starts a subject, which must be stopped even after an error.
func (b *bench) load(ctx context.Context, s *subject) (err error) {
	start := time.Now()
	if s.system == systems.Apache {
		s.Namenode, err = b.launcher.StartApacheOn(ctx, s.system, patient, func(image string) error { return writeImage(ctx, image, s.replicas) })
	} else if s.store, err = b.newStore(ctx, s.system, s.system, nil); err == nil {
		if err = s.store.Edit(ctx, func(runner *dal.Runner) error { return fillStore(ctx, runner, 1, s.replicas) }); err == nil {
			s.Namenode, err = b.launcher.StartHerdFS(ctx, s.system, s.store, patient)
		}
	}
	if err != nil {
		return err
	}
	log.Printf("%s: process %d has %d blocks after %.0f s", s.system, s.PID(), s.replicas, time.Since(start).Seconds())
	if err := s.register(ctx); err != nil {
		return err
	}
	first, err := s.time(ctx, s.system == systems.Apache)
	log.Printf("%s: the first report took %.1f s", s.system, first.seconds)
	return err
}

func (s *subject) register(ctx context.Context) (err error) {
	if s.node.Node, err = simnode.Register(ctx, s.Addr, datanodeName(0)); err == nil {
		s.node.hold(s.lacking, s.replicas)
	}
	return err
}

func (s *subject) stop() {
	if s.node.Node != nil {
		s.node.Close()
	}
	if s.Namenode != nil {
		s.Stop()
	}
}

// lack has the datanode lose the replicas of the first n blocks, which are in n buckets, and
// find the rest.
func (s *subject) lack(n int) {
	s.lacking = n
	s.node.hold(n, s.replicas)
}

// A sample is the cost of one report.
type sample struct {
	seconds, bytes float64
	// wanted and rows are the buckets that HerdFS asked for, and the replicas' rows that it read.
	wanted int
	rows   float64
}

var rowsRead = regexp.MustCompile(`rows_read=(\d+)`)

// time sends a report, and checks its effect.
func (s *subject) time(ctx context.Context, stock bool) (cost sample, err error) {
	before, start := s.node.Traffic(), time.Now()
	if cost.wanted, err = s.node.report(ctx, stock); err != nil {
		return cost, err
	}
	cost.seconds, cost.bytes = time.Since(start).Seconds(), float64(s.node.Traffic()-before)
	if s.store != nil {
		// The line is written before the answer.
		lines, err := s.Logged("rows_read=")
		if len(lines) == 0 {
			return cost, errors.Join(errors.New("it has logged no report"), err)
		}
		if cost.rows, err = strconv.ParseFloat(rowsRead.FindStringSubmatch(lines[len(lines)-1])[1], 64); err != nil {
			return cost, err
		}
	}
	return cost, s.check(ctx)
}

// check makes sure that the report was taken: Apache's namenode may discard one in silence.
func (s *subject) check(ctx context.Context) error {
	client, err := hadooprpc.Dial(ctx, s.Addr, hadooprpc.ClientOptions{User: config.UserName(), Protocol: hdfspb.ClientProtocol})
	if err != nil {
		return err
	}
	defer client.Close()
	for _, i := range []int{max(0, s.lacking-1), s.replicas - 1} {
		var resp hdfspb.GetBlockLocationsResponse
		err := client.Call(ctx, "getBlockLocations", &hdfspb.GetBlockLocationsRequest{
			Src: new(fmt.Sprint("/", i/blocksPerFile)), Offset: new(uint64(i % blocksPerFile * blockSize)), Length: new(uint64(1)),
		}, &resp)
		if err != nil {
			return err
		}
		if found := resp.GetLocations().GetBlocks(); len(found) != 1 || (len(found[0].GetLocs()) == 0) != (i < s.lacking) {
			return fmt.Errorf("the datanode lacks the first %d blocks, and block %d is %v", s.lacking, i, found)
		}
	}
	return nil
}
