package security

import (
	"herdfs/hadooprpc"
	"herdfs/internal/config"
)

// KeyAdministrators lists those who may use a server's HTTP routes for administrators.
const KeyAdministrators = "dfs.cluster.administrators"

// Administrators are those whom [KeyAdministrators] lists.
type Administrators struct{ listed acl }

// ReadAdministrators returns nobody if the key is not set.
func ReadAdministrators(r *config.Reader) Administrators {
	return Administrators{parseACL(r.Verbatim(KeyAdministrators, ""))}
}

// Include asks for the groups of the call's user only if it must.
func (a Administrators) Include(call *hadooprpc.Call, groupsOf func() []string) bool {
	return a.listed.includes(call.User, call.RealUser, groupsOf)
}
