package config

import (
	"errors"
	"regexp"
)

// KeyZone names the availability zone that a process runs in.
const KeyZone = "herdfs.zone"

// MaxZone is the length of the longest name of a zone.
const MaxZone = 63

var zoneName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]*$`)

// CheckZone says what is wrong with the name of a zone. A good one is safe in a path of
// the topology, a URL and a list.
func CheckZone(name string) error {
	if len(name) > MaxZone || !zoneName.MatchString(name) {
		return errors.New("want a zone's name: 1 to 63 letters, digits, dots, underscores or hyphens, with a letter or digit first")
	}
	return nil
}

// Zone returns the zone of a client or datanode, which is empty if none is set.
func (r *Reader) Zone() string { return r.zone(KeyZone) }

// Zone returns the namenode's zone, which is empty if none is set.
func (s Self) Zone() string { return s.r.zone(s.Key(KeyZone)) }

func (r *Reader) zone(key string) string {
	return read(r, key, "", func(name string) (string, error) { return name, CheckZone(name) })
}
