package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"sync"
	"time"

	"herdfs/bench/internal/load"
	"herdfs/client"
)

// goDriver runs jobs in this process. The threads share one client for each namenode.
type goDriver struct {
	contents contents
	clients  map[string]*client.Client
}

func (*goDriver) pid() int { return os.Getpid() }

func (d *goDriver) run(ctx context.Context, j *job) ([]tally, error) {
	c := d.clients[j.addr]
	if c == nil {
		var err error
		if c, err = dial(j.addr, load.Owner); err != nil {
			return nil, err
		}
		d.clients[j.addr] = c
	}
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	tallies := make([]tally, len(j.threads))
	var threads sync.WaitGroup
	start := time.Now()
	for thread, files := range j.threads {
		threads.Go(func() {
			var t tally
			for n := files.first; t.elapsed < j.length && ctx.Err() == nil; n++ {
				if j.op == read {
					n %= files.end
				}
				if err := transfer(c, j.op, j.path(thread, n), d.contents.of(j, thread, n)); err != nil {
					fail(err)
				}
				t = tally{t.files + 1, time.Since(start)}
			}
			tallies[thread] = t
		})
	}
	threads.Wait()
	return tallies, context.Cause(ctx)
}

func dial(addr, user string) (*client.Client, error) {
	return client.NewClient(client.ClientOptions{Addresses: []string{addr}, User: user})
}

func transfer(c *client.Client, op operation, path string, want []byte) error {
	if op == write {
		return c.WriteFile(path, want, 0o644)
	}
	got, err := c.ReadFile(path)
	if err == nil && !bytes.Equal(got, want) {
		return fmt.Errorf("%s has the wrong contents", path)
	}
	return err
}

func (d *goDriver) close() (err error) {
	for _, c := range d.clients {
		err = errors.Join(err, c.Close())
	}
	return err
}
