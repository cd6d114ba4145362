package blocks

import (
	"testing"

	"herdfs/ndbschema"
)

// After a restore, a datanode that missed an append must not let the others' replicas be deleted.
func TestAReplicaNewerThanTheStoreIsSpared(t *testing.T) {
	b := &Block{Block: ndbschema.Block{Stamp: 10, IssuedStamp: 11, Length: 5, Committed: true}}
	for stamp, want := range map[int64]Condition{9: Useless, 10: Sound, 12: Spared} {
		if got := b.Condition(ndbschema.Replica{ReplicaStatus: ndbschema.ReplicaStatus{Stamp: stamp, Length: 5}}); got != want {
			t.Errorf("a replica with the stamp %d has the condition %d, want %d", stamp, got, want)
		}
	}
}
