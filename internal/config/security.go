package config

import (
	"fmt"
	"strings"
)

// unsupportedSecurity lists the protections that HerdFS lacks, each with the
// value that leaves it off.
var unsupportedSecurity = []struct{ key, off, feature string }{
	{"hadoop.security.authentication", "simple", "Kerberos authentication"},
	{"hadoop.security.authorization", "false", "service-level authorization"},
	{"hadoop.rpc.protection", "authentication", "RPC integrity and privacy"},
	{"dfs.block.access.token.enable", "false", "block access tokens"},
	{"dfs.encrypt.data.transfer", "false", "encrypted data transfer"},
	{"dfs.data.transfer.protection", "", "SASL on data transfer"},
	{"dfs.namenode.inode.attributes.provider.class", "", "external authorization providers"},
}

// RefuseSecurity fails if a setting asks for a protection that HerdFS cannot
// give. Starting without it would leave open a cluster that its owner believes
// to be closed.
func (r *Reader) RefuseSecurity() {
	for _, s := range unsupportedSecurity {
		if value := r.String(s.key, s.off); !strings.EqualFold(value, s.off) {
			r.Fail(s.key, fmt.Errorf("%q: HerdFS does not support %s yet", value, s.feature))
		}
	}
}
