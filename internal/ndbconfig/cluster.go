// Package ndbconfig lays out an NDB cluster that survives the loss of a zone, and
// writes its config.ini.
package ndbconfig

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"herdfs/internal/config"
)

// A Spec says where a cluster's nodes run.
type Spec struct {
	// Name tells the cluster from all others.
	Name string
	// Zones are the two or three that hold data.
	Zones []Zone
	// Arbitrator has only a management node. Two zones need it, and three may have it.
	Arbitrator *Arbitrator
	// DataDir is an absolute path on each data and management node.
	DataDir string
	// Settings are added to the data nodes' defaults, and replace those of the
	// same name. Of two with one name, the later counts.
	Settings []Setting
}

// A Zone has a whole copy of the data, and all that it takes to serve it.
type Zone struct {
	Name string
	// Data has a node for each node group, in the groups' order.
	Data []Addr
	SQL  []Addr
	// Management is by default on the host of the first SQL node.
	Management Addr
}

// An Arbitrator is a management node in a zone that holds no data.
type Arbitrator struct {
	Zone string
	Addr Addr
}

// A Cluster is a [Spec] that has been checked, and its nodes numbered.
type Cluster struct {
	name, dataDir string
	zones         []string // that hold data
	settings      []Setting
	nodes         []Node
}

// maxDataDir leaves room in NDB's paths for the names of its own files.
const maxDataDir = 200

var (
	clusterName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,62}$`)
	// NDB's files have no quoting, and the path also goes into commands.
	dataDir = regexp.MustCompile(`^/[A-Za-z0-9._/+@-]*$`)
)

// New lays out a cluster, or says why the spec would not survive the loss of a zone
// or cannot be written down.
func New(spec Spec) (*Cluster, error) {
	switch {
	case !clusterName.MatchString(spec.Name):
		return nil, fmt.Errorf("the cluster's name %q: want 1 to 63 letters, digits, dots, underscores or hyphens, with a letter or digit first", spec.Name)
	case !dataDir.MatchString(spec.DataDir) || len(spec.DataDir) > maxDataDir:
		return nil, fmt.Errorf("the data directory %q: want an absolute path of up to %d letters, digits and ._/+@-", spec.DataDir, maxDataDir)
	}
	if err := spec.checkZones(); err != nil {
		return nil, err
	}
	if err := spec.checkArbitrator(); err != nil {
		return nil, err
	}
	settings, err := withDefaults(spec.Settings)
	if err != nil {
		return nil, err
	}
	c := &Cluster{name: spec.Name, dataDir: spec.DataDir, settings: settings, nodes: spec.nodes()}
	for _, zone := range spec.Zones {
		c.zones = append(c.zones, zone.Name)
	}
	if err := checkAddrs(c.nodes); err != nil {
		return nil, err
	}
	return c, nil
}

func (s Spec) checkZones() error {
	if n := len(s.Zones); n != 2 && n != 3 {
		return fmt.Errorf("want data nodes in two or three zones, not %d", n)
	}
	first := s.Zones[0]
	for i, zone := range s.Zones {
		if err := config.CheckZone(zone.Name); err != nil {
			return fmt.Errorf("the zone %q: %w", zone.Name, err)
		}
		switch mostData, mostSQL := maxDataID/len(s.Zones), (maxID-firstSQLID+1)/len(s.Zones); {
		case s.indexOf(zone.Name) != i:
			return fmt.Errorf("the zone %s is named twice", zone.Name)
		case len(zone.Data) == 0:
			return fmt.Errorf("the zone %s has no data node", zone.Name)
		case len(zone.Data) != len(first.Data):
			return fmt.Errorf("a node group takes one data node from each zone, so all need the same number, but %s has %d and %s has %d",
				first.Name, len(first.Data), zone.Name, len(zone.Data))
		case len(zone.SQL) == 0:
			return fmt.Errorf("the zone %s has no SQL node", zone.Name)
		case len(zone.Data) > mostData || len(zone.SQL) > mostSQL:
			return fmt.Errorf("the zone %s has too many nodes: there are ids for %d data nodes and %d SQL nodes in each", zone.Name, mostData, mostSQL)
		}
	}
	return nil
}

func (s Spec) checkArbitrator() error {
	switch {
	case s.Arbitrator == nil && len(s.Zones) == 2:
		return errors.New("two zones need an arbitrator in a third, since neither can tell the other's loss from a cut between them")
	case s.Arbitrator == nil:
		return nil
	case s.indexOf(s.Arbitrator.Zone) >= 0:
		return fmt.Errorf("the arbitrator needs a zone of its own, but would be lost with the data nodes of %s", s.Arbitrator.Zone)
	}
	if err := config.CheckZone(s.Arbitrator.Zone); err != nil {
		return fmt.Errorf("the arbitrator's zone %q: %w", s.Arbitrator.Zone, err)
	}
	return nil
}

func (s Spec) indexOf(zone string) int {
	return slices.IndexFunc(s.Zones, func(z Zone) bool { return z.Name == zone })
}

// Nodes returns the nodes that have a role, in the order of their ids.
func (c *Cluster) Nodes(role Role) []Node {
	return slices.DeleteFunc(slices.Clone(c.nodes), func(n Node) bool { return n.Role != role })
}

// StoreURL returns the URL of a store on all the SQL nodes, with their zones. The
// login is a user, or user:password, already percent-encoded.
func (c *Cluster) StoreURL(login, database string) string {
	var addrs, zones []string
	for _, n := range c.Nodes(SQL) {
		addrs, zones = append(addrs, n.Addr.String()), append(zones, n.Zone)
	}
	return fmt.Sprintf("mysql://%s@%s/%s?zones=%s", login, strings.Join(addrs, ","), database, strings.Join(zones, ","))
}

// ConnectString lists the management nodes for the nodes of a zone. Their own comes
// first, so that they can start without waiting for a zone that is silent.
func (c *Cluster) ConnectString(zone string) string {
	var addrs []string
	for _, n := range c.Nodes(Management) {
		if n.Zone == zone {
			addrs = slices.Insert(addrs, 0, n.Addr.String())
		} else {
			addrs = append(addrs, n.Addr.String())
		}
	}
	return strings.Join(addrs, ",")
}
