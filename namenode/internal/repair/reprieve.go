package repair

import (
	"context"

	"herdfs/ndbschema"
)

// Reconsider is for a datanode's surplus replicas that are about to be deleted. Their blocks
// may have lost others since they were condemned. Unless a block still has enough that are
// certain, its replica is taken off the queue and given back to it.
func (c *Crew) Reconsider(ctx context.Context, datanode int64, blockIDs []int64) error {
	_, err := c.inSteps(ctx, blockIDs, func(e *exam, patients []*patient) error {
		keys := make([]ndbschema.DeletionKey, len(patients))
		for i, p := range patients {
			keys[i] = ndbschema.DeletionKey{Datanode: datanode, BlockID: p.id}
		}
		deletions, err := ndbschema.Deletions.GetAll(e.tx, keys)
		if err == nil {
			err = e.lookAhead(patients)
		}
		for i := 0; err == nil && i < len(patients); i++ {
			err = e.reconsider(patients[i], deletions[i])
		}
		return err
	})
	return err
}

func (e *exam) reconsider(p *patient, deletion *ndbschema.Deletion) error {
	if deletion == nil || p.file == nil || p.block.Stored() || deletion.Length != p.block.Length || deletion.Stamp != p.block.Stamp {
		return nil // It has nothing that a file needs.
	}
	if !p.inWritersHands() {
		d := e.diagnose(p)
		enough := max(1, d.needed)
		if deletion.Presumed { // It was not counted, and may be in the way of a copy.
			enough = 1
		}
		if sites, err := e.certain(d.good); err != nil || len(sites) >= enough {
			return err
		}
	}
	p.block.Reprieve(e.tx, deletion)
	e.condemned = true // Others may wait behind it.
	return nil
}
