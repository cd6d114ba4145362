package ndbconfig

import (
	"errors"
	"fmt"
	"strings"
)

// Lists are the nodes and settings of a [Spec], as a command line gives them.
type Lists struct {
	// Each of these is zone=host,host:port. Several for one zone add up, and the zones
	// take their order from Data.
	Data, SQL, Management, Arbitrator []string
	// Each of these is name=value.
	Settings []string
}

// Parse returns a spec that lacks only its name and directory.
func (l Lists) Parse() (Spec, error) {
	var s Spec
	for _, list := range []struct {
		texts []string
		add   func(zone string, addr Addr) error
	}{{l.Data, s.addData}, {l.SQL, s.addSQL}, {l.Management, s.addManagement}, {l.Arbitrator, s.addArbitrator}} {
		for _, text := range list.texts {
			if err := eachNode(text, list.add); err != nil {
				return Spec{}, err
			}
		}
	}
	for _, text := range l.Settings {
		setting, err := parseSetting(text)
		if err != nil {
			return Spec{}, err
		}
		s.Settings = append(s.Settings, setting)
	}
	return s, nil
}

func eachNode(text string, add func(zone string, addr Addr) error) error {
	zone, hosts, ok := strings.Cut(text, "=")
	if !ok || strings.Contains(hosts, "=") {
		return fmt.Errorf("%q: want one zone and its hosts, as zone=host,host", text)
	}
	for host := range strings.SplitSeq(hosts, ",") {
		addr, err := ParseAddr(host)
		if err == nil {
			err = add(zone, addr)
		}
		if err != nil {
			return fmt.Errorf("%q: %w", text, err)
		}
	}
	return nil
}

func (s *Spec) addData(zone string, addr Addr) error {
	if s.indexOf(zone) < 0 {
		s.Zones = append(s.Zones, Zone{Name: zone})
	}
	z := &s.Zones[s.indexOf(zone)]
	z.Data = append(z.Data, addr)
	return nil
}

func (s *Spec) addSQL(zone string, addr Addr) error {
	i := s.indexOf(zone)
	if i < 0 {
		return fmt.Errorf("the zone %q has a SQL node, but no data node", zone)
	}
	s.Zones[i].SQL = append(s.Zones[i].SQL, addr)
	return nil
}

func (s *Spec) addManagement(zone string, addr Addr) error {
	i := s.indexOf(zone)
	switch {
	case i < 0:
		return fmt.Errorf("the zone %q has a management node, but no data node: name it as the arbitrator", zone)
	case s.Zones[i].Management != Addr{}:
		return fmt.Errorf("the zone %q has more than one management node", zone)
	}
	s.Zones[i].Management = addr
	return nil
}

func (s *Spec) addArbitrator(zone string, addr Addr) error {
	if s.Arbitrator != nil {
		return errors.New("there is more than one arbitrator")
	}
	s.Arbitrator = &Arbitrator{Zone: zone, Addr: addr}
	return nil
}
