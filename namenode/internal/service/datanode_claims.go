package service

import (
	"sync"

	"herdfs/namenode/internal/datanodes"
	"herdfs/namenode/internal/fault"
)

// claims has the principal under which each datanode has registered with this namenode, by UUID.
// It keeps one host's datanode from speaking for another's, by mistake or otherwise.
type claims struct{ principals sync.Map }

func (c *claims) note(uuid string, by caller) {
	if by.authenticated() {
		c.principals.Store(uuid, by.call.Principal)
	}
}

// isAnothers reports whether a datanode has registered under another principal than the caller's.
func (c *claims) isAnothers(uuid string, by caller) bool {
	principal, claimed := c.principals.Load(uuid)
	return claimed && principal != by.call.Principal
}

// checkClaim lets a datanode's disks move to another host, but only once it has fallen silent.
func (s datanodeService) checkClaim(uuid string, c caller) error {
	roster := s.nodes.Roster()
	if node := roster.Find(s.nodes.ID(uuid)); node != nil && s.runsUnderAnother(roster, node, c) {
		return fault.Denied.Errorf("%s cannot register as datanode %q, which is running on %s under another principal", c.call.Principal, uuid, node.IP)
	}
	return nil
}

func (s datanodeService) runsUnderAnother(roster datanodes.Roster, n *datanodes.Node, c caller) bool {
	return roster.Live(n) && !roster.Stale(n) && s.claims.isAnothers(n.UUID, c)
}
