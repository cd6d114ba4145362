package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"slices"
	"strings"

	"herdfs/internal/mysqltest"
	"herdfs/internal/mysqlurl"
	"herdfs/internal/ndbconfig"
	"herdfs/internal/ndbtest"
)

// A database is the MySQL servers of a region.
type database struct {
	description  string
	addrs, zones []string // of each server
	processes    []int
	close        func() error
}

// url names every server, and their zones too if the store is to be aware of them.
func (d *database) url(name string, aware bool) string {
	url := fmt.Sprintf("mysql://root@%s/%s", strings.Join(d.addrs, ","), name)
	if aware {
		url += "?zones=" + strings.Join(d.zones, ",")
	}
	return url
}

func startDatabase(ctx context.Context, r *region, innoDB bool) (*database, error) {
	if os.Getenv(mysqltest.EnvStore) != "" {
		log.Printf("%s is ignored: the database must run inside the zones", mysqltest.EnvStore)
		if err := os.Unsetenv(mysqltest.EnvStore); err != nil {
			return nil, err
		}
	}
	if !innoDB {
		d, err := startNDB(ctx, r)
		if !errors.Is(err, ndbtest.ErrNoNDB) {
			return d, err
		}
		log.Printf("using InnoDB: %v", err)
	}
	return startInnoDB(ctx, r)
}

func startNDB(ctx context.Context, r *region) (*database, error) {
	ndb, err := ndbtest.Start(ctx, ndbtest.Options{Zones: zones, Host: func(zone string) (ndbtest.Host, error) {
		return r.hosts[databaseHost][slices.Index(zones, zone)], nil
	}})
	if err != nil {
		return nil, err
	}
	d := &database{description: "NDB, with a data node and an SQL node in each zone", close: ndb.Close}
	for _, n := range ndb.Nodes(ndbconfig.SQL) {
		d.addrs, d.zones = append(d.addrs, n.Addr.String()), append(d.zones, n.Zone)
		d.processes = append(d.processes, ndb.PIDs(n.Zone)...)
	}
	log.Printf("NDB has started, as the processes %v", d.processes)
	return d, nil
}

// startInnoDB puts a lone server in the first zone.
func startInnoDB(ctx context.Context, r *region) (_ *database, err error) {
	server, err := mysqltest.Start()
	if err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			err = errors.Join(err, server.Close())
		}
	}()
	location, _, err := server.NewDatabase() // Only its address is used.
	if err != nil {
		return nil, err
	}
	url, err := mysqlurl.Parse(location)
	if err != nil {
		return nil, err
	}
	host := r.hosts[databaseHost][0]
	addr, err := host.Expose(ctx, url.Addrs[0])
	if err != nil {
		return nil, err
	}
	return &database{
		description: "InnoDB, with its one server in zone " + host.Zone(),
		addrs:       []string{addr.String()},
		zones:       []string{host.Zone()},
		processes:   server.PIDs(),
		close:       server.Close,
	}, nil
}
