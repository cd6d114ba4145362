package undelete

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"herdfs/namenode/internal/datanodes"
	"herdfs/ndbschema"
)

// A volume is the only one of its datanode, and holds 1000 bytes.
type volume struct {
	free        int64
	zone        string
	storageType int64
	silent      bool
	unmeasured  bool
}

func rosterOf(volumes []volume) datanodes.Roster {
	roster := datanodes.Roster{Now: time.Unix(1000, 0), Timeouts: datanodes.Timeouts{Stale: time.Minute, Dead: time.Hour}}
	for i, v := range volumes {
		id := int64(i + 1)
		node := &datanodes.Node{Datanode: ndbschema.Datanode{ID: id, Zone: v.zone}, Registered: true, Beating: !v.silent, Heard: roster.Now}
		storage := datanodes.Storage{Usage: datanodes.Usage{Capacity: 1000, Remaining: v.free}}
		if v.unmeasured {
			storage.Usage = datanodes.Usage{}
		}
		storage.ID, storage.Type = id, v.storageType
		node.Storages = append(node.Storages, storage)
		roster.Nodes = append(roster.Nodes, node)
	}
	return roster
}

func TestShortages(t *testing.T) {
	for name, test := range map[string]struct {
		volumes   []volume
		blockSize int64
		want      []string
	}{
		"none at the headroom":            {volumes: []volume{{free: 100}, {free: 100}}},
		"one full datanode among others":  {volumes: []volume{{free: 0}, {free: 500}, {free: 500}}},
		"too few datanodes for a block":   {volumes: []volume{{free: 0}, {free: 70}, {free: 900}}, want: []string{"{[2] 30}"}},
		"too little between them":         {volumes: []volume{{free: 0}, {free: 110}, {free: 110}}, want: []string{"{[1 2 3] 80}"}},
		"one zone":                        {volumes: []volume{{free: 90, zone: "a"}, {free: 900, zone: "b"}, {free: 900, zone: "b"}}, want: []string{"{[1] 10}"}},
		"one type of storage":             {volumes: []volume{{free: 90, storageType: 2}, {free: 900}}, want: []string{"{[1] 10}", "{[1] 10}"}},
		"a block is more than the share":  {volumes: []volume{{free: 150}, {free: 900}}, blockSize: 200, want: []string{"{[1] 50}"}},
		"a datanode that has not said so": {volumes: []volume{{silent: true}, {free: 900}}},
		"a volume that is not measured":   {volumes: []volume{{unmeasured: true}, {free: 900}}, blockSize: 200},
	} {
		var got []string
		for _, w := range (Margins{Headroom: 0.1, Replication: 2, BlockSize: test.blockSize}).shortageOf(rosterOf(test.volumes)) {
			got = append(got, fmt.Sprint(w))
		}
		if !slices.Equal(got, test.want) {
			t.Errorf("%s: got %v, want %v", name, got, test.want)
		}
	}
}

func TestOnlyWhatIsWantedHelps(t *testing.T) {
	s := shortage{{[]int64{1, 2}, 10}, {[]int64{3}, 10}}
	for i, step := range []struct {
		load         load
		helps, lasts bool
	}{
		{load{4: 99}, false, true}, {load{1: 5, 2: 5, 3: 9}, true, true}, {load{1: 99}, false, true}, {load{3: 1}, true, false},
	} {
		if helps := s.relieve(step.load); helps != step.helps || s.lasts() != step.lasts {
			t.Errorf("step %d: helps is %v, and leaves %v", i, helps, s)
		}
	}
}

func TestASearchStartsOverOnlyIfThatMayFindMore(t *testing.T) {
	var s search
	start := time.Unix(1000, 0)
	for i, step := range []struct {
		places []int64
		after  time.Duration
		goesOn bool
	}{
		{[]int64{1, 2}, 0, false}, {[]int64{1, 2}, time.Minute, true}, {[]int64{1}, time.Minute, true},
		{[]int64{1, 2}, time.Minute, false}, {[]int64{1, 2}, time.Minute + searchLife, false},
	} {
		s.passed = new(ndbschema.KeptKey)
		if s.resume(step.places, start.Add(step.after)); (s.passed != nil) != step.goesOn {
			t.Errorf("step %d: going on is %v", i, !step.goesOn)
		}
	}
}
