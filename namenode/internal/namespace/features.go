package namespace

import (
	"time"

	"herdfs/namenode/internal/storagepolicy"
)

// Features are the choices that an operator has about what the namespace does.
type Features struct {
	// Permissions means that they are checked. Without it every user is a superuser.
	Permissions bool
	Supergroup  string
	Protection  Protection
	// Retention is how long what this namenode deletes is kept. With 0 it is not.
	Retention time.Duration

	ACLs bool
	// ACLsOverrideUmask has default ACLs ignore the client's umask, as in POSIX.
	ACLsOverrideUmask bool
	XAttrs            bool

	TypeQuotas bool
	// OwnersSetQuotas lets the owner of a directory set quotas on its entries.
	OwnersSetQuotas bool

	StoragePolicies       bool
	SuperusersSetPolicies bool
	// Satisfier means that requests to satisfy a policy are taken.
	Satisfier     bool
	DefaultPolicy *storagepolicy.Policy
	// AccessTimePrecision is how far a file's access time may lag. With 0, reading
	// does not set it.
	AccessTimePrecision time.Duration
}
