package main

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"herdfs/bench/internal/systems"
	"herdfs/internal/hadooptest"
	"herdfs/internal/zonenet"
)

func TestReportJudgesTheWorstRoundOfAwareReads(t *testing.T) {
	round := func(written int64, read crossed) map[setup]blockRound {
		of := func(read crossed) blockRound {
			return blockRound{
				writes: transfer{fileSize, time.Second, crossed{datanodes: written}},
				reads:  transfer{10_000, time.Second, read},
				blocks: 1, everywhere: 1,
			}
		}
		return map[setup]blockRound{oneZone: of(crossed{}), unaware: of(crossed{datanodes: 6667}), aware: of(read)}
	}
	good := round(2*fileSize, crossed{datanodes: 100})
	for want, all := range map[string]blocks{
		"<nil>": {good, good},
		"aware reads sent 1.010% of their bytes across zones, not 1%": {
			good, round(2*fileSize, crossed{namenodes: 1, datanodes: 98, sql: 1, ndb: 1}), good,
		},
		"only 7 bytes were counted across zones, where the writes must have sent 8388608": {round(7, crossed{})},
	} {
		tables, err := all.report()
		if fmt.Sprint(err) != want || strings.Contains(tables, "MISSED") != strings.HasPrefix(want, "aware") {
			t.Errorf("got %v, want %s, with\n%s", err, want, tables)
		}
	}
}

func TestEachZoneStartsEquallyAtEachNamenode(t *testing.T) {
	b := &benchmark{region: &region{hosts: map[role][]*zonenet.Host{}}}
	c := new(cluster)
	for _, zone := range zones {
		b.region.hosts[clientHost] = append(b.region.hosts[clientHost], new(zonenet.Host))
		c.namenodes = append(c.namenodes, &systems.Namenode{Daemon: &hadooptest.Daemon{Addr: zone}})
	}
	pairs := map[string]bool{}
	for client := range 9 {
		host, namenodes := b.seat(c, client)
		if pairs[fmt.Sprintf("%p %s", host, namenodes[0])] = true; len(namenodes) != len(zones) {
			t.Errorf("client %d is told of %v", client, namenodes)
		}
	}
	if len(pairs) != 9 {
		t.Errorf("nine clients make only the pairs %v", pairs)
	}
}
