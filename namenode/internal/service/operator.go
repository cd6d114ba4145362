package service

import (
	"context"
	"net"
	"slices"
	"strconv"
	"strings"

	"herdfs/internal/hdfspb"
	"herdfs/namenode/internal/fault"
	"herdfs/ndbschema"
)

// operatorService is OperatorProtocol, which `herdfs admin` and `herdfs balancer` call.
type operatorService struct {
	*Parts
	protocol protocol
}

func (s operatorService) register() {
	p, on := s.Parts, s.protocol
	handle(p, on, "listNodes", s.listNodes)
	handle(p, on, "getNamenodes", p.getNamenodes)
	handle(p, on, "refreshHostLists", s.refreshLists)
	handle(p, on, "listQuarantines", s.listQuarantines)
	handle(p, on, "listQuarantined", s.listQuarantined)
	handle(p, on, "releaseQuarantine", s.releaseQuarantine)
	handle(p, on, "releaseHold", s.releaseHold)
	handle(p, on, "listKept", s.listKept)
	handle(p, on, "restoreKept", s.restoreKept)
	handle(p, on, "purgeKept", s.purgeKept)
	handle(p, on, "getSmallFiles", s.getSmallFiles)
	handle(p, on, "evictSmallFiles", s.evictSmallFiles)
	handle(p, on, "allowSmallFiles", s.allowSmallFiles)
	handle(p, on, "takeSmallFiles", s.takeSmallFiles)
	handle(p, on, "getRollCall", s.getRollCall)
	handle(p, on, "endRollCall", s.endRollCall)
	handle(p, on, "beginBackup", s.beginBackup)
	handle(p, on, "readBackup", s.readBackup)
	handle(p, on, "endBackup", s.endBackup)
	handle(p, on, "getUsage", s.getUsage)
	handle(p, on, "sampleBlocks", s.sampleBlocks)
	handle(p, on, "checkMoves", s.checkMoves)
	handle(p, on, "getHints", s.getHints)
	handle(p, on, "warmHints", s.warmHints)
	handle(p, on, "getLoad", p.getLoad)
	handle(p, on, "getVersions", s.getVersions)
}

// storedDatanodes returns every datanode by id, even one that only other namenodes
// have heard from.
func (s operatorService) storedDatanodes(ctx context.Context) (map[int64]*ndbschema.Datanode, error) {
	nodes := map[int64]*ndbschema.Datanode{}
	for node, err := range ndbschema.Datanodes.All(ctx, s.runner) {
		if err != nil {
			return nil, err
		}
		nodes[node.ID] = node
	}
	return nodes, nil
}

// findDatanode returns the one datanode that an operator's name for it fits.
func (s operatorService) findDatanode(ctx context.Context, name string) (*ndbschema.Datanode, error) {
	nodes, err := s.storedDatanodes(ctx)
	if err != nil {
		return nil, err
	}
	var found *ndbschema.Datanode
	var fits []string
	for _, node := range nodes {
		if node.UUID == name {
			return node, nil
		}
		names := []string{node.Host, node.IP, withPort(node.Host, node), withPort(node.IP, node)}
		if name != "" && slices.ContainsFunc(names, func(n string) bool { return strings.EqualFold(n, name) }) {
			found, fits = node, append(fits, node.UUID)
		}
	}
	switch len(fits) {
	case 0:
		return nil, fault.Failed.Errorf("there is no datanode %q", name)
	case 1:
		return found, nil
	}
	slices.Sort(fits)
	return nil, fault.Failed.Errorf("%q fits %d datanodes; name one of %s", name, len(fits), strings.Join(fits, ", "))
}

func withPort(host string, node *ndbschema.Datanode) string {
	return net.JoinHostPort(host, strconv.FormatInt(node.TransferPort, 10))
}

func datanodeName(node *ndbschema.Datanode) *hdfspb.DatanodeName {
	return &hdfspb.DatanodeName{Uuid: &node.UUID, Host: &node.Host, Address: new(withPort(node.IP, node))}
}
