package config

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
)

// NamenodeZones returns, by address, the zones that the configuration gives to the cluster's
// namenodes. A plain herdfs.zone does not count: it tells of one machine.
func (r *Reader) NamenodeZones() map[string]string {
	zones := map[string]string{}
	for _, ns := range r.internalNameservices() {
		for _, id := range r.members(ns) {
			if key := r.specific(id, KeyZone); key != KeyZone {
				zones[r.advertisedRPC(id)] = r.zone(key)
			}
		}
	}
	return zones
}

// A ClientFile is settings that [Reader.ClientSettings] or [Nameservice.ClientSettings] has made.
type ClientFile map[string]string

// Namenodes returns the addresses of the namenodes of every nameservice.
func (f ClientFile) Namenodes() (addrs []string) {
	for _, id := range f.members() {
		addrs = append(addrs, f[id.key(keyRPCAddr)])
	}
	return addrs
}

func (f ClientFile) members() (ids []namenodeID) {
	for _, ns := range f.list(keyNameservices) {
		for _, name := range f.list(namenodeID{nameservice: ns}.key(keyNamenodeIDs)) {
			ids = append(ids, namenodeID{ns, name})
		}
	}
	return ids
}

func (f ClientFile) list(key string) []string { return strings.Split(f[key], ",") }

// PreferZone makes f the file of a client in a zone, given the namenodes' zones by address.
// A nameservice that has namenodes there lists them first, and is tried in order.
func (f ClientFile) PreferZone(zone string, zones map[string]string) error {
	known := map[string]bool{}
	for _, addr := range f.Namenodes() {
		known[zones[addr]] = true
	}
	switch delete(known, ""); {
	case len(known) == 0:
		return errors.New("no namenode is known to have a zone")
	case !known[zone]:
		return fmt.Errorf("none of the listed namenodes is in that zone; choose one of %s", strings.Join(slices.Sorted(maps.Keys(known)), ", "))
	}
	f[KeyZone] = zone
	for _, ns := range f.list(keyNameservices) {
		whole := namenodeID{nameservice: ns}
		var near, far []string
		for _, name := range f.list(whole.key(keyNamenodeIDs)) {
			if zones[f[namenodeID{ns, name}.key(keyRPCAddr)]] == zone {
				near = append(near, name)
			} else {
				far = append(far, name)
			}
		}
		// Java can shuffle the whole list, but not a part of it.
		if len(near) > 0 && len(far) > 0 {
			f[whole.key(keyNamenodeIDs)] = strings.Join(append(near, far...), ",")
			f[whole.key(keyRandomOrder)] = "false"
		}
	}
	return nil
}
