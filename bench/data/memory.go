package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// readyMemory has a job find the machine's memory in the same state, whatever ran before.
func (c *cluster) readyMemory(ctx context.Context, j *job) error {
	switch {
	case !j.op.writes():
		return c.cache(ctx, j)
	case j.op.streams():
		return touchMemory(j.files * j.replicas * int(j.size+j.size/8))
	default:
		return nil
	}
}

// cache brings every replica of a job's files into memory. Some machines soon drop from it what
// has not been used, and a round would then time the disk for whichever system had waited longer.
func (c *cluster) cache(ctx context.Context, j *job) error {
	var names []string
	for file := range j.files {
		blocks, err := c.namenode.Blocks(ctx, j.path(file))
		if err != nil {
			return err
		}
		for _, b := range blocks {
			names = append(names, fmt.Sprint("blk_", b.GetB().GetBlockId()))
		}
	}
	for _, d := range c.datanodes {
		err := filepath.WalkDir(d.Volume(), func(path string, entry fs.DirEntry, err error) error {
			if err == nil && slices.ContainsFunc(names, func(name string) bool { return strings.HasPrefix(entry.Name()+"_", name+"_") }) {
				err = readThrough(path)
			}
			return err
		})
		if err != nil {
			return fmt.Errorf("cache the replicas: %w", err)
		}
	}
	return nil
}

func readThrough(path string) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	_, err = io.CopyBuffer(writerFunc(func([]byte) error { return nil }), struct{ io.Reader }{f}, make([]byte, maxPiece))
	return errors.Join(err, f.Close())
}
