package service

import (
	"strings"

	"herdfs/internal/fair"
	"herdfs/internal/hdfspb"
)

// kinds has the methods whose calls are not ordinary, in whichever protocol.
var kinds = map[string]fair.Kind{
	"renewLease":           fair.Vital,
	"renewDelegationToken": fair.Vital,
	"getNamenodes":         fair.Vital,
	"getHAServiceState":    fair.Vital,
	"getServiceStatus":     fair.Vital,
	"monitorHealth":        fair.Vital,
	"getLoad":              fair.Vital,

	"getListing":               fair.Listing,
	"getBatchedListing":        fair.Listing,
	"getDatanodeReport":        fair.Listing,
	"getDatanodeStorageReport": fair.Listing,
	"listOpenFiles":            fair.Listing,
	"getBlocks":                fair.Listing,

	// These are the changes that jobs make in bulk.
	"mkdirs":           fair.Change,
	"create":           fair.Change,
	"createWithData":   fair.Change,
	"addBlock":         fair.Change,
	"fsync":            fair.Change,
	"complete":         fair.Change,
	"completeWithData": fair.Change,
	"append":           fair.Change,
	"rename":           fair.Change,
	"rename2":          fair.Change,
	"delete":           fair.Change,
	"setPermission":    fair.Change,
	"setOwner":         fair.Change,
	"setTimes":         fair.Change,
	"setReplication":   fair.Change,
}

// KindOf says how a method's calls are queued. Datanodes are all one user, and pace themselves.
func KindOf(protocol, method string) fair.Kind {
	switch {
	case protocol == hdfspb.DatanodeProtocol:
		return fair.Exempt
	case strings.HasPrefix(method, "refresh"):
		return fair.Vital
	}
	return kinds[method]
}

// UseQueue tells the parts which queue their calls come through.
func (p *Parts) UseQueue(q *fair.Queue) { p.queue = q }

// Queue returns that queue, which knows who is loading this namenode.
func (p *Parts) Queue() *fair.Queue { return p.queue }
