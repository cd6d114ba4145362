package main

import (
	"context"
	"fmt"
	"log"
	"slices"
	"sync"

	"herdfs/bench/internal/load"
	"herdfs/bench/internal/systems"
	"herdfs/hadooprpc"
	"herdfs/internal/config"
	"herdfs/internal/zonenet"
)

// A cluster is a file system with a namenode and two datanodes in each zone.
type cluster struct {
	name string
	// aware says that its servers and clients are told their zones.
	aware bool

	namenodes systems.Namenodes
	datanodes []*systems.Datanode
	generator *load.Generator
}

// start starts a cluster, and builds its tree. Even after an error, c must be stopped.
func (b *benchmark) start(ctx context.Context, c *cluster) error {
	hosts := b.region.hosts
	store, err := b.launcher.On(hosts[namenodeHost][0]).NewStoreAt(ctx, b.database.url(c.name, c.aware), b.database.processes)
	if err != nil {
		return err
	}
	for _, host := range hosts[namenodeHost] {
		n, err := b.launcher.On(host).StartHerdFS(ctx, c.name+"-namenode-"+host.Zone(), store, c.settings(host))
		if err != nil {
			return err
		}
		c.namenodes = append(c.namenodes, n)
	}
	for i, host := range hosts[datanodeHost] {
		d, err := b.launcher.On(host).StartHerdFSDatanode(ctx, fmt.Sprint(c.name, "-datanode", i+1), c.namenodes, c.settings(host))
		if err != nil {
			return err
		}
		c.datanodes = append(c.datanodes, d)
	}
	if err := c.namenodes.AwaitEachOther(ctx); err != nil {
		return err
	}
	log.Printf("the %s cluster has started", c.name)

	c.generator, err = load.NewGenerator(ctx, load.NewTree(load.Base, b.files), b.clients,
		func(ctx context.Context, number int, options hadooprpc.ClientOptions) (load.Caller, error) {
			host, namenodes := b.seat(c, number)
			options.Dial = host.Dial
			return load.Routed(c.zone(host), "", namenodes...)(ctx, number, options)
		})
	if err != nil {
		return err
	}
	if err := c.generator.Populate(ctx); err != nil {
		return err
	}
	log.Printf("the %s cluster has built its tree", c.name)
	return nil
}

// zone returns what a process on host is told of its zone.
func (c *cluster) zone(host *zonenet.Host) string {
	if c.aware {
		return host.Zone()
	}
	return ""
}

// settings are those of a server on host. An empty value is as good as none.
func (c *cluster) settings(host *zonenet.Host) systems.Settings {
	return systems.Settings{config.KeyZone: c.zone(host)}
}

// seat returns the host of a client, and its list of namenodes. Clients are dealt to the zones,
// and each zone's take turns at having each namenode first: what a random order gives on average.
func (b *benchmark) seat(c *cluster, client int) (*zonenet.Host, []string) {
	addrs := c.namenodes.Addrs()
	first := client / len(zones) % len(addrs)
	return b.region.hosts[clientHost][client%len(zones)], slices.Concat(addrs[first:], addrs[:first])
}

func (c *cluster) stop() {
	if c.generator != nil {
		c.generator.Close()
	}
	var stopping sync.WaitGroup
	for _, d := range c.datanodes {
		stopping.Go(d.Stop)
	}
	stopping.Wait()
	c.namenodes.Stop()
}
