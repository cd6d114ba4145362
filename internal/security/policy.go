package security

import (
	"strings"

	"herdfs/internal/config"
	"herdfs/internal/groups"
	"herdfs/internal/hdfspb"
)

// PolicyFile is where the services' ACLs are, beside Hadoop's other files.
const PolicyFile = "hadoop-policy.xml"

// aclKeys has the key of each protocol's ACL. A protocol that is not here is refused
// while ACLs are in force.
var aclKeys = map[string]string{
	hdfspb.ClientProtocol:          "security.client.protocol.acl",
	hdfspb.ClientDatanodeProtocol:  "security.client.datanode.protocol.acl",
	hdfspb.DatanodeProtocol:        "security.datanode.protocol.acl",
	hdfspb.InterDatanodeProtocol:   "security.inter.datanode.protocol.acl",
	hdfspb.GetUserMappingsProtocol: "security.get.user.mappings.protocol.acl",
	hdfspb.NamenodeProtocol:        "security.namenode.protocol.acl",
	// Its callers are those of NamenodeProtocol: balancers, other namenodes and their operators.
	hdfspb.OperatorProtocol: "security.namenode.protocol.acl",

	hdfspb.HAServiceProtocol:           "security.ha.service.protocol.acl",
	hdfspb.ReconfigurationProtocol:     "security.reconfiguration.protocol.acl",
	hdfspb.GenericRefreshProtocol:      "security.refresh.generic.protocol.acl",
	hdfspb.RefreshCallQueueProtocol:    "security.refresh.callqueue.protocol.acl",
	hdfspb.RefreshPolicyProtocol:       "security.refresh.policy.protocol.acl",
	hdfspb.RefreshUserMappingsProtocol: "security.refresh.user.mappings.protocol.acl",
}

// A Policy says who may call a server. The zero value lets everyone, but for proxies.
type Policy struct {
	kerberos bool
	// services is nil unless hadoop.security.authorization is on.
	services  map[string]service
	proxies   map[string]proxy
	datanodes datanodeNames
	// groups is set if a rule names a group.
	groups *groups.Settings
}

// A service says who may call a protocol, and from where.
type service struct {
	key                    string
	allowed, blocked       acl
	from, blockedAddresses hosts
}

// ReadPolicy returns a server's policy.
func ReadPolicy(r *config.Reader, s Settings) Policy {
	p := Policy{kerberos: s.Kerberos, proxies: readProxies(r)}
	refuseUnhonoured(r, servers)
	if s.secure() {
		refuseUnhonoured(r, secureServers)
	}
	if s.Kerberos {
		p.datanodes = readDatanodeNames(r, s.Datanode)
	}
	if r.Bool(KeyAuthorization, false) {
		p.services = readServices(r)
	}
	if p.namesGroups() {
		p.groups = new(groups.Read(r))
	}
	return p
}

func readServices(r *config.Reader) (services map[string]service) {
	r.WithFile(PolicyFile, func(r *config.Reader) { services = readACLs(r) })
	return services
}

func readACLs(r *config.Reader) map[string]service {
	const keyDefault = "security.service.authorization.default"
	allowed, blocked := r.Verbatim(keyDefault+".acl", "*"), r.Verbatim(keyDefault+".acl.blocked", "")
	from, blockedAddresses := readHosts(r, keyDefault+".hosts", hosts{all: true}), readHosts(r, keyDefault+".hosts.blocked", hosts{})
	services := map[string]service{}
	for protocol, key := range aclKeys {
		keyHosts := strings.TrimSuffix(key, ".acl") + ".hosts"
		services[protocol] = service{
			key:     key,
			allowed: parseACL(r.Verbatim(key, allowed)), blocked: parseACL(r.Verbatim(key+".blocked", blocked)),
			from: readHosts(r, keyHosts, from), blockedAddresses: readHosts(r, keyHosts+".blocked", blockedAddresses),
		}
	}
	return services
}

func (p Policy) namesGroups() bool {
	for _, s := range p.services {
		if len(s.allowed.groups)+len(s.blocked.groups) > 0 {
			return true
		}
	}
	for _, proxy := range p.proxies {
		if len(proxy.actsFor.groups) > 0 {
			return true
		}
	}
	return false
}
