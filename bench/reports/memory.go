package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"

	"herdfs/bench/internal/systems"
	"herdfs/datanode"
	"herdfs/internal/disk"
	"herdfs/internal/simnode"
)

// weighDatanode returns the heap of a whole datanode that has scanned and hashed its replicas,
// divided by their number.
func (b *bench) weighDatanode(ctx context.Context) (bytesPerReplica float64, err error) {
	const name = "weigh"
	store, err := b.launcher.NewEmbedded(ctx, name, nil)
	if err != nil {
		return 0, err
	}
	nn, err := b.launcher.StartHerdFS(ctx, name, store, systems.Settings{"dfs.namenode.max.full.block.report.leases": "1"})
	if err != nil {
		return 0, err
	}
	defer nn.Stop()
	// This one keeps the only lease, to spare the namenode a report of blocks that it lacks.
	var other reporter
	if other.Node, err = simnode.Register(ctx, nn.Addr, name); err != nil {
		return 0, err
	}
	defer other.Close()
	if _, err := other.awaitLease(ctx); err != nil {
		return 0, err
	}

	volume, before := &madeUpDisk{replicas: b.replicas}, heapInUse()
	node, err := datanode.Start(ctx, datanode.Options{Disk: volume, Log: quietLog(), Settings: map[string]string{
		"fs.defaultFS":                   "hdfs://" + nn.Addr,
		"dfs.datanode.data.dir":          filepath.Join(b.launcher.Dir, "volume"),
		"dfs.datanode.address":           "127.0.0.1:0",
		"dfs.datanode.ipc.address":       "127.0.0.1:0",
		"dfs.datanode.scan.period.hours": "-1",
	}})
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, node.Close()) }()
	if err := node.WaitKnown(ctx); err != nil {
		return 0, err
	}
	if found := volume.measured.Load(); found < int64(b.replicas) {
		return 0, fmt.Errorf("it has found only %d replicas", found)
	}
	return (heapInUse() - before) / float64(b.replicas), nil
}

func heapInUse() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapInuse)
}

// A madeUpDisk is real but for the folders of finalized replicas, whose names and sizes it
// invents. That spares a real disk two files for each.
type madeUpDisk struct {
	disk.Real
	replicas int
	// measured counts the data files whose size has been asked for.
	measured atomic.Int64
}

// Hadoop's layout has two levels of 32 folders, chosen by these bits of a block's id.
const (
	fanOut                 = 32
	outerShift, innerShift = 16, 8
)

func (d *madeUpDisk) List(dir string) (names []string, _ error) {
	_, below, isMadeUp := strings.Cut(dir, "/finalized")
	if !isMadeUp {
		return d.Real.List(dir)
	}
	var outer, inner int64
	if _, err := fmt.Sscanf(below, "/subdir%d/subdir%d", &outer, &inner); err != nil {
		for i := range fanOut {
			names = append(names, fmt.Sprint("subdir", i))
		}
		return slices.Sorted(slices.Values(names)), nil
	}
	for i := range d.replicas {
		if r := replica(i); r.ID>>outerShift%fanOut == outer && r.ID>>innerShift%fanOut == inner {
			names = append(names, fmt.Sprint("blk_", r.ID), fmt.Sprintf("blk_%d_%d.meta", r.ID, r.Stamp))
		}
	}
	return slices.Sorted(slices.Values(names)), nil
}

func (d *madeUpDisk) Stat(name string) (fs.FileInfo, error) {
	switch {
	case !strings.HasPrefix(filepath.Base(name), "blk_"):
		return d.Real.Stat(name)
	case strings.HasSuffix(name, ".meta"):
		return sized{size: 7 + 4*blockSize/512}, nil
	default:
		d.measured.Add(1)
		return sized{size: blockSize}, nil
	}
}

// sized describes a file to a caller that wants only its size.
type sized struct {
	fs.FileInfo
	size int64
}

func (s sized) Size() int64 { return s.size }
