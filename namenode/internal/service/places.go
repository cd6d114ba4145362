package service

import (
	"cmp"
	"context"
	"fmt"

	"github.com/sirupsen/logrus"

	"herdfs/internal/config"
	"herdfs/internal/hdfspb"
	"herdfs/namenode/internal/fault"
	"herdfs/namenode/internal/placement"
	"herdfs/namenode/internal/topology"
	"herdfs/ndbschema"
)

// zoned reports whether the first level of the topology is the zone.
func (p *Parts) zoned() bool { return p.settings.Zone != "" }

// locate finds a client in the topology. One that cannot be placed is still served, only not
// from nearby.
//
// Hadoop's clients cannot say their zone. If neither the topology nor a datanode on the same
// machine tells it, the best guess is that of the namenode which they chose.
func (p *Parts) locate(ctx context.Context, c caller) placement.Client {
	ip := c.ip()
	path, err := p.settings.Topology.Rack(ctx, ip)
	if err != nil {
		p.log.WithError(err).Warn("cannot find a client's rack")
		path = topology.DefaultRack
	}
	place, _ := topology.PlaceOf(path, c.attributes[hdfspb.AttributeZone], p.zoned()) // Its own word stands.
	if place.Zone == "" {
		place, _ = topology.PlaceOf(path, cmp.Or(p.nodes.ZoneAt(ip), p.settings.Zone), p.zoned())
	}
	return placement.Client{IP: ip, Place: place}
}

// placeDatanode finds one that is registering in the topology.
func (p *Parts) placeDatanode(ctx context.Context, c caller, id *hdfspb.DatanodeID) (place topology.Place, _ error) {
	path, err := p.settings.Topology.Rack(ctx, id.GetIpAddr(), id.GetHostName())
	if err != nil {
		return place, err
	}
	declared := c.attributes[hdfspb.AttributeZone]
	if place, err = topology.PlaceOf(path, declared, p.zoned()); err == nil && declared != "" {
		if err = config.CheckZone(declared); err != nil {
			err = fmt.Errorf("its zone is %q: %w", declared, err)
		}
	}
	log := p.log.WithFields(logrus.Fields{"datanode": id.GetDatanodeUuid(), "ip": id.GetIpAddr()})
	switch {
	case err != nil:
		log.WithError(err).Warn("a datanode is refused")
		return place, fault.InvalidArgument.Errorf("the datanode %s is refused: %v", id.GetIpAddr(), err)
	case p.zoned() && place.Zone == "":
		log.Warn("a datanode has no zone; set " + config.KeyZone + " on it, or put it at /ZONE/RACK in the topology")
	case !p.zoned() && place.Zone != "":
		log.Warn("a datanode has a zone, and this namenode has none; set " + config.KeyZone)
	}
	return place, nil
}

// silentInAZone reports whether a replica is on a stale datanode that has a zone. When a zone is
// cut off every block has such a replica, and every append through it would wait out a timeout.
func (p *Parts) silentInAZone(replica ndbschema.Replica) bool {
	roster := p.nodes.Roster()
	n := roster.Find(replica.Datanode)
	return n != nil && n.Zone != "" && roster.Interrupted(n, roster.Now)
}

// rackOfNamenode is for the locations of stored blocks.
func (p *Parts) rackOfNamenode(ctx context.Context, zone string, names ...string) string {
	path, _ := p.settings.Topology.Rack(ctx, names...)
	place, _ := topology.PlaceOf(cmp.Or(path, topology.DefaultRack), zone, p.zoned())
	return place.Rack
}
