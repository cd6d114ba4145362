package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"herdfs/bench/internal/load"
	"herdfs/client"
)

// goDriver runs jobs in this process. The threads share one client for each namenode.
type goDriver struct {
	contents contents
	clients  map[string]*client.Client
}

func (*goDriver) pid() int { return os.Getpid() }

func (d *goDriver) run(ctx context.Context, j *job) (int64, error) {
	each := map[operation]func(*thread) error{
		write: (*thread).write, synced: (*thread).write, hflush: (*thread).flush, read: (*thread).read, random: (*thread).readAtRandom,
	}
	return d.inThreads(ctx, j, j.threads, each[j.op])
}

// readBack compares every byte of the files that a job wrote, and returns how many there were.
func (d *goDriver) readBack(ctx context.Context, j *job) (int64, error) {
	return d.inThreads(ctx, j, j.files, func(t *thread) error {
		t.end = time.Now().Add(time.Hour)
		return t.withFile(func(f *client.FileReader) error { return t.scan(f, math.MaxInt) })
	})
}

func (d *goDriver) inThreads(ctx context.Context, j *job, threads int, work func(*thread) error) (_ int64, err error) {
	c := d.clients[j.addr]
	if c == nil {
		if c, err = dial(j.addr, load.Owner); err != nil {
			return 0, err
		}
		d.clients[j.addr] = c
	}
	group, ctx := errgroup.WithContext(ctx)
	var moved atomic.Int64
	for i := range threads {
		t := &thread{job: j, client: c.WithContext(ctx), contents: d.contents, file: i % j.files, end: time.Now().Add(j.length)}
		group.Go(func() error {
			defer func() { moved.Add(t.moved) }()
			return work(t)
		})
	}
	err = group.Wait()
	return moved.Load(), err
}

func dial(addr, user string) (*client.Client, error) {
	return client.NewClient(client.ClientOptions{Addresses: []string{addr}, User: user})
}

func (d *goDriver) close() (err error) {
	for _, c := range d.clients {
		err = errors.Join(err, c.Close())
	}
	return err
}

// A thread does its part of a job.
type thread struct {
	*job
	client   *client.Client
	contents contents
	file     int
	end      time.Time
	moved    int64
}

func (t *thread) hasTime() bool { return time.Until(t.end) > 0 }

func (t *thread) write() error {
	return t.fill(func(w *client.FileWriter) (more bool, err error) {
		if t.op == synced && t.moved == maxPiece {
			err = w.Sync() // From here on, each block is synced as it ends.
		}
		return t.moved < t.size, err
	})
}

func (t *thread) flush() error {
	return t.fill(func(w *client.FileWriter) (bool, error) { return t.hasTime(), w.Flush() })
}

// fill makes the thread's file, and calls after behind each piece.
func (t *thread) fill(after func(*client.FileWriter) (more bool, _ error)) error {
	w, err := t.client.CreateWith(t.path(t.file), client.CreateOptions{Replication: t.replicas, BlockSize: blockSize, Perm: 0o644, Parents: true})
	if err != nil {
		return err
	}
	for more := true; more && err == nil; {
		var n int
		if n, err = w.Write(t.contents.at(t.file, t.moved, t.op.piece())); err == nil {
			t.moved += int64(n)
			more, err = after(w)
		}
	}
	return errors.Join(err, w.Close())
}

func (t *thread) withFile(use func(*client.FileReader) error) error {
	f, err := t.client.Open(t.path(t.file))
	if err != nil {
		return err
	}
	return errors.Join(use(f), f.Close())
}

func (t *thread) read() (err error) {
	for err == nil && t.hasTime() {
		err = t.withFile(func(f *client.FileReader) error { return t.scan(f, sample) })
	}
	return err
}

var errTimeUp = errors.New("the round is over")

// scan reads a file while there is time, and compares so many bytes of each read.
func (t *thread) scan(f *client.FileReader, compared int) error {
	start := t.moved
	_, err := f.WriteTo(writerFunc(func(p []byte) error {
		if err := t.compare(p[:min(len(p), compared)], t.moved-start); err != nil {
			return err
		}
		if t.moved += int64(len(p)); !t.hasTime() {
			return errTimeUp
		}
		return nil
	}))
	if errors.Is(err, errTimeUp) {
		return nil
	}
	return err
}

type writerFunc func([]byte) error

func (f writerFunc) Write(p []byte) (int, error) { return len(p), f(p) }

func (t *thread) readAtRandom() error {
	p := make([]byte, t.op.piece())
	return t.withFile(func(f *client.FileReader) error {
		for ; t.hasTime(); t.moved += int64(len(p)) {
			offset := rand.N(t.size - int64(len(p)))
			if _, err := f.ReadAt(p, offset); err != nil {
				return err
			}
			if err := t.compare(p[:sample], offset); err != nil {
				return err
			}
		}
		return nil
	})
}

func (t *thread) compare(got []byte, offset int64) error {
	for part := range slices.Chunk(got, maxPiece) {
		if !bytes.Equal(part, t.contents.at(t.file, offset, len(part))) {
			return fmt.Errorf("%s has the wrong contents from offset %d on", t.path(t.file), offset)
		}
		offset += int64(len(part))
	}
	return nil
}
