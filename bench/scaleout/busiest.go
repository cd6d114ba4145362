package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/sirupsen/logrus"

	"herdfs/bench/internal/load"
	"herdfs/dal"
	"herdfs/dal/mysql"
	"herdfs/namenode"
	"herdfs/ndbschema"
)

// tallyClients is how many clients each namenode has while rows are tallied. Without batches,
// more would only queue.
const tallyClients = 4

// A busiestRow is the one that a mix wrote most often.
type busiestRow struct {
	name                        string
	writes, commits, operations int
}

// share is that of the commits.
func (b busiestRow) share() float64 { return float64(b.writes) / float64(b.commits) }

// findBusiestRows runs each mix on namenodes in this process, whose commits are tallied, since
// no database counts by row. They do not batch: a batch writes a row once, however many of its
// requests do.
func (c *cluster) findBusiestRows(ctx context.Context) (_ map[string]busiestRow, err error) {
	t := &tally{writes: map[dal.Key]int{}}
	var addrs []string
	for range c.namenodes {
		node, startErr := c.startTallied(ctx, t)
		if startErr != nil {
			return nil, startErr
		}
		defer func() { err = errors.Join(err, node.Close()) }()
		addrs = append(addrs, node.Addr())
	}
	g, err := load.NewGenerator(ctx, c.tree, tallyClients*len(addrs), load.Direct(addrs...))
	if err != nil {
		return nil, err
	}
	defer g.Close()

	busiest := map[string]busiestRow{}
	for _, mix := range load.Mixes {
		if err := g.Prepare(ctx, mix, c.duration); err != nil {
			return nil, err
		}
		t.take(0)
		done, err := g.Load(ctx, mix.Step, load.Schedule{Length: 2 * c.duration})
		if err != nil {
			return nil, err
		}
		busiest[mix.Name] = t.take(len(done.Latencies))
	}
	return busiest, nil
}

func (c *cluster) startTallied(ctx context.Context, t *tally) (*namenode.Node, error) {
	silent := logrus.New()
	silent.SetOutput(io.Discard)
	store, err := mysql.Open(ctx, c.store.Location(), ndbschema.Layouts(), mysql.Options{Log: silent})
	if err != nil {
		return nil, err
	}
	return namenode.Start(ctx, namenode.Options{Store: talliedStore{store, t}, Log: silent, Settings: map[string]string{
		"dfs.namenode.rpc-address":                   "127.0.0.1:0",
		"herdfs.store.batch.size":                    "1",
		"hadoop.user.group.static.mapping.overrides": load.Owner + "=" + load.Owner,
	}})
}

// A tally counts commits, and the writes to each row.
type tally struct {
	mu      sync.Mutex
	commits int
	writes  map[dal.Key]int
}

func (t *tally) add(writes []dal.Write) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.commits++
	for _, w := range writes {
		t.writes[w.Key]++
	}
}

// take returns the busiest row of so many operations, and starts afresh.
func (t *tally) take(operations int) busiestRow {
	t.mu.Lock()
	defer t.mu.Unlock()
	busiest := busiestRow{commits: t.commits, operations: operations}
	for _, key := range slices.Sorted(maps.Keys(t.writes)) {
		if t.writes[key] > busiest.writes {
			busiest.name, busiest.writes = describe(key), t.writes[key]
		}
	}
	t.commits = 0
	clear(t.writes)
	return busiest
}

// describe gives a key as its table and its columns.
func describe(key dal.Key) string {
	layouts := ndbschema.Layouts()
	layout := layouts[slices.IndexFunc(layouts, func(l *dal.Layout) bool { return l.ID == key.Table() })]
	var columns []string
	for i, v := range layout.DecodeKey(nil, key) {
		if layout.Key[i].Kind == dal.Int {
			columns = append(columns, strconv.FormatInt(v.Int, 10))
		} else {
			columns = append(columns, strconv.Quote(v.Bytes))
		}
	}
	return fmt.Sprintf("%s (%s)", layout.Name, strings.Join(columns, ", "))
}

type talliedStore struct {
	*mysql.Store
	tally *tally
}

func (s talliedStore) Begin(ctx context.Context) (dal.Transaction, error) {
	txn, err := s.Store.Begin(ctx)
	if err != nil {
		return nil, err
	}
	return talliedTransaction{txn, s.tally}, nil
}

type talliedTransaction struct {
	dal.Transaction
	tally *tally
}

func (t talliedTransaction) Commit(ctx context.Context, writes []dal.Write) error {
	err := t.Transaction.Commit(ctx, writes)
	if err == nil && len(writes) > 0 {
		t.tally.add(writes)
	}
	return err
}
