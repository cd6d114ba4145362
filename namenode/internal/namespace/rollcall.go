package namespace

import (
	"herdfs/dal"
	"herdfs/ndbschema"
)

// KeepsReplicas reports whether no replica may be deleted, for any reason: in safe mode, which
// is how an operator stops deletions, and during a roll call.
func KeepsReplicas(tx *dal.Tx) (bool, error) {
	if safe, err := SafeMode(tx); safe || err != nil {
		return safe, err
	}
	return InRollCall(tx)
}

// InRollCall reports whether datanodes may have replicas that the store has never heard of.
func InRollCall(tx *dal.Tx) (bool, error) {
	call, err := ndbschema.RollCallIn(tx)
	return call.Stage == ndbschema.Calling, err
}
