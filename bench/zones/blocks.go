package main

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log"
	"net/netip"
	"sync"
	"time"

	"herdfs/bench/internal/load"
	"herdfs/bench/internal/measure"
	"herdfs/bench/internal/table"
	"herdfs/client"
)

const (
	// readsTarget is the most that aware reads may send across zones, in percent of the bytes read.
	readsTarget = 1.0

	// In a round, each zone's client writes so many files of one block.
	filesPerZone = 4
	fileSize     = 4 << 20
	replication  = 3
)

// A transfer is all the writes of a round, or all its reads.
type transfer struct {
	bytes   int64 // of the files
	elapsed time.Duration
	crossed crossed
}

// rate is in MB a second.
func (t transfer) rate() float64 { return float64(t.bytes) / 1e6 / t.elapsed.Seconds() }

// across is all that crossed zones meanwhile, whatever it was for, in percent of the files' bytes.
func (t transfer) across() float64 { return t.percent(t.crossed.total()) }

func (t transfer) percent(bytes int64) float64 { return 100 * float64(bytes) / float64(t.bytes) }

type blockRound struct {
	writes, reads transfer
	// everywhere counts the blocks with a replica in each zone.
	blocks, everywhere int
}

type blocks []map[setup]blockRound

func (b *benchmark) measureBlocks(ctx context.Context) (blocks, error) {
	return measure.InTurn(setups, b.blockRounds, func(s setup, number int) (blockRound, error) {
		c := b.enter(s)
		r, err := b.moveBlocks(ctx, s, c, fmt.Sprintf("%s/%s/%d", load.Base, s, number))
		if err == nil {
			log.Printf("blocks, round %d: %s: reads sent %.2f%% across zones", number+1, s, r.reads.across())
		}
		return r, c.namenodes.Explain(err)
	})
}

// moveBlocks has a client in each zone write its files in dir, and then read everyone's.
func (b *benchmark) moveBlocks(ctx context.Context, s setup, c *cluster, dir string) (r blockRound, err error) {
	for _, n := range c.namenodes {
		if err := n.AwaitDatanodes(ctx, len(c.datanodes)); err != nil {
			return r, err
		}
	}
	clients := make([]*client.Client, len(zones))
	for i := range clients {
		host, namenodes := b.seat(c, i)
		clients[i], err = client.Dial(ctx, client.ClientOptions{
			Addresses: namenodes, User: load.Owner, Zone: c.zone(host), Replication: replication,
			NamenodeDialFunc: host.DialContext, DatanodeDialFunc: host.DialContext,
		})
		if err != nil {
			return r, err
		}
		defer func() { _ = clients[i].Close() }() // It never fails.
	}
	if err := clients[0].MkdirAll(dir, 0o755); err != nil {
		return r, err
	}
	files := newFiles(dir, len(zones)*filesPerZone)

	r.writes, err = b.transfer(s, filesPerZone, func(zone, turn int) error {
		f := files[zone*filesPerZone+turn]
		return clients[zone].WithContext(ctx).WriteFile(f.path, f.content, 0o644)
	})
	if err != nil {
		return r, err
	}
	for _, f := range files {
		spanned, err := b.awaitReplicas(ctx, c, f.path)
		if err != nil {
			return r, err
		}
		if r.blocks++; spanned == len(zones) || s == oneZone {
			r.everywhere++
		}
	}
	r.reads, err = b.transfer(s, len(files), func(zone, turn int) error {
		f := files[(zone*filesPerZone+turn)%len(files)]
		got, err := clients[zone].WithContext(ctx).ReadFile(f.path)
		if err == nil && !bytes.Equal(got, f.content) {
			return fmt.Errorf("%s has the wrong contents", f.path)
		}
		return err
	})
	return r, err
}

type file struct {
	path    string
	content []byte
}

func newFiles(dir string, count int) []file {
	files := make([]file, count)
	for i := range files {
		files[i] = file{fmt.Sprint(dir, "/blocks", i), make([]byte, fileSize)}
		_, _ = rand.Read(files[i].content) // It never fails.
	}
	return files
}

// transfer has the zones' clients move so many files each, one after another.
func (b *benchmark) transfer(s setup, files int, move func(zone, turn int) error) (transfer, error) {
	errs := make([]error, len(zones))
	var moving sync.WaitGroup
	crossed, start := b.meter(s), time.Now()
	for zone := range zones {
		moving.Go(func() {
			for turn := 0; turn < files && errs[zone] == nil; turn++ {
				errs[zone] = move(zone, turn)
			}
		})
	}
	moving.Wait()
	return transfer{int64(len(zones)*files) * fileSize, time.Since(start), crossed()}, errors.Join(errs...)
}

// awaitReplicas waits until a file's block has all its replicas, and returns how many zones they are in.
func (b *benchmark) awaitReplicas(ctx context.Context, c *cluster, path string) (int, error) {
	spanned := map[string]bool{}
	err := measure.Await(ctx, func() (lacking string, _ error) {
		located, err := c.namenodes[0].Blocks(ctx, path)
		if err != nil || len(located) != 1 || len(located[0].GetLocs()) != replication {
			return fmt.Sprintf("%s is not one block with %d replicas: %v", path, replication, located), err
		}
		for _, replica := range located[0].GetLocs() {
			addr, err := netip.ParseAddr(replica.GetId().GetIpAddr())
			host := b.region.find(datanodeHost, addr)
			if host == nil {
				return "", errors.Join(fmt.Errorf("%s has a replica on an unknown datanode, %v", path, replica.GetId()), err)
			}
			spanned[host.Zone()] = true
		}
		return "", nil
	})
	return len(spanned), err
}

func (all blocks) report() (_ string, missed error) {
	figures := table.New("zones %s", "blocks in every zone %.0f%%", "writes MB/s %.0f", "spread %.0f%%", "across zones %.1f%%",
		"reads MB/s %.0f", "spread %.0f%%", "across zones %.3f%%")
	for _, s := range setups {
		var writes, reads []transfer
		var count, everywhere int
		for _, r := range measure.Of(s, all) {
			writes, reads = append(writes, r.writes), append(reads, r.reads)
			count, everywhere = count+r.blocks, everywhere+r.everywhere
		}
		figures.Add(s, 100*float64(everywhere)/float64(count),
			measure.Median(writes, transfer.rate), 100*measure.Spread(writes, transfer.rate), measure.Median(writes, transfer.across),
			measure.Median(reads, transfer.rate), 100*measure.Spread(reads, transfer.rate), measure.Median(reads, transfer.across))
	}

	var worst transfer
	for _, r := range measure.Of(aware, all) {
		if worst.bytes == 0 || r.reads.across() > worst.across() {
			worst = r.reads
		}
		// This shows that a low count means something.
		if least := int64(r.everywhere*(len(zones)-1)) * fileSize; r.writes.crossed.datanodes < least {
			missed = fmt.Errorf("only %d bytes were counted across zones, where the writes must have sent %d", r.writes.crossed.datanodes, least)
		}
	}
	met := worst.across() <= readsTarget
	verdict := table.New("figure %s", "worst round %.3f%%", "of which from datanodes %.3f%%", "target %s")
	verdict.Add("aware reads across zones", worst.across(), worst.percent(worst.crossed.datanodes), table.Verdict(readsTarget, met))
	if !met {
		missed = errors.Join(missed, fmt.Errorf("aware reads sent %.3f%% of their bytes across zones, not %g%%", worst.across(), readsTarget))
	}
	return fmt.Sprintf("A client in each zone writes %d files of %d MiB, and then reads everyone's; medians of %d rounds.\n\n%s\n%s",
		filesPerZone, fileSize>>20, len(all), figures, verdict), missed
}
