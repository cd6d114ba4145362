package config

import (
	"strings"
	"testing"
)

func TestZones(t *testing.T) {
	for name, good := range map[string]bool{
		"eu-west-1a": true, "A.b_2": true, strings.Repeat("z", MaxZone): true,
		strings.Repeat("z", MaxZone+1): false, "/a": false, "a/b": false, "a,b": false, "a b": false, "-a": false, "zoné": false,
	} {
		conf, err := Load("", map[string]string{KeyZone: name})
		if err != nil {
			t.Fatal(err)
		}
		r := conf.Reader()
		switch got, err := r.Zone(), r.Err(); {
		case good && (got != name || err != nil):
			t.Errorf("%q was read as %q, %v", name, got, err)
		case !good && (err == nil || !strings.Contains(err.Error(), KeyZone)):
			t.Errorf("%q gave the error %v", name, err)
		}
	}
}

func TestANamenodeMayHaveAZoneOfItsOwn(t *testing.T) {
	for id, want := range map[string]string{"nn1": "a", "nn2": "b"} {
		conf, err := Load("", map[string]string{
			keyNameservices: "ns", keyNamenodeIDs + ".ns": "nn1,nn2", keyNamenodeID: id,
			keyRPCAddr + ".ns.nn1": "nn1.example:8020", keyRPCAddr + ".ns.nn2": "nn2.example:8020",
			KeyZone + ".ns": "a", KeyZone + ".ns.nn2": "b",
		})
		if err != nil {
			t.Fatal(err)
		}
		if self := conf.Reader().Namenode(); self.Zone() != want || self.Host() != id+".example" {
			t.Errorf("%s is on %q in the zone %q", id, self.Host(), self.Zone())
		}
	}
}
