package config

import (
	"maps"
	"slices"
)

// A Survey learns what programs make of a configuration by watching them read it. Where a
// [Reader] keeps only its first error, a Survey hears them all. It is for one goroutine.
type Survey struct {
	conf   *Config
	read   map[string]bool
	faults []error
}

// Survey begins a survey of c.
func (c *Config) Survey() *Survey { return &Survey{conf: c, read: map[string]bool{}} }

// lookUp returns a key's setting, and tells any survey.
func (c *Config) lookUp(key string) (setting, bool) {
	key = currentKey(key)
	if c.survey != nil {
		c.survey.read[key] = true
	}
	s, ok := c.settings[key]
	return s, ok
}

// hear notes a fault, once. It takes nil for s.
func (s *Survey) hear(fault error) {
	if s != nil && !slices.ContainsFunc(s.faults, func(e error) bool { return e.Error() == fault.Error() }) {
		s.faults = append(s.faults, fault)
	}
}

func (s *Survey) watched() *Config {
	return &Config{settings: maps.Clone(s.conf.settings), dir: s.conf.dir, survey: s}
}

// Try returns the faults that read finds.
func (s *Survey) Try(read func(*Config)) []error {
	s.faults = nil
	read(s.watched())
	return s.faults
}

// TryNamenodes is [Survey.Try] as each of the cluster's namenodes, wherever that runs. If the
// settings say which nameservice or namenode this is, it returns only the faults of that.
func (s *Survey) TryNamenodes(read func(*Config)) []error {
	s.faults = nil
	r := s.watched().Reader()
	chosen := r.localCandidates(func([]namenodeID) bool { return true })
	as := func(id namenodeID) {
		conf := s.watched()
		conf.settings[keyNameserviceID] = setting{key: keyNameserviceID, value: id.nameservice, origin: overrideOrigin}
		conf.settings[keyNamenodeID] = setting{key: keyNamenodeID, value: id.namenode, origin: overrideOrigin}
		read(conf)
	}
	for _, id := range chosen {
		as(id)
	}
	faults := slices.Clone(s.faults)
	for _, nameservice := range r.internalNameservices() {
		for _, id := range r.members(nameservice) {
			if !slices.Contains(chosen, id) {
				as(id)
			}
		}
	}
	return faults
}

// Unread returns, in order and as they were written, the keys that have a value but that nothing
// has read.
func (s *Survey) Unread() (keys []string) {
	for key, set := range s.conf.settings {
		if !s.read[key] && trim(set.value) != "" {
			keys = append(keys, set.key)
		}
	}
	slices.Sort(keys)
	return keys
}
