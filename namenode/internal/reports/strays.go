package reports

import (
	"herdfs/dal"
	"herdfs/namenode/internal/quarantine"
	"herdfs/ndbschema"
)

// applyToQuarantine passes on the changes that have neither a block nor a deletion.
func applyToQuarantine(tx *dal.Tx, storage ndbschema.Storage, changes []Change, listings []*listing, deletions []*ndbschema.Deletion) error {
	var strays []quarantine.Sighting
	for i, c := range changes {
		if listings[i] == nil && deletions[i] == nil {
			strays = append(strays, quarantine.Sighting{BlockID: c.BlockID, Stamp: c.Stamp, Length: c.Length, Gone: c.Gone, Copied: c.Replaces != 0})
		}
	}
	return quarantine.Record(tx, storage, strays)
}

// Readmit does for a block what a storage's last report of it would have done, had the
// block been known then. No later report will, since the storage has nothing new to say.
func (r *Recorder) Readmit(tx *dal.Tx, ref *ndbschema.BlockRef, datanode, storageID int64) error {
	reported, err := ndbschema.ReportedReplicas.Get(tx, r.Key(storageID, ref.ID))
	if reported == nil || err != nil {
		return err
	}
	key := ndbschema.ReplicaKey{BlockKey: ref.Key, Datanode: datanode}
	if replica, err := ndbschema.Replicas.Get(tx, key); replica != nil || err != nil {
		return err
	}
	storage := ndbschema.Storage{StorageKey: ndbschema.StorageKey{Datanode: datanode}, ID: storageID}
	applyToBlock(tx, storage, Change{BlockID: ref.ID, ReplicaStatus: reported.ReplicaStatus}, &listing{key: key})
	return nil
}

// Disown is the reverse of [Recorder.Readmit], for the replicas of a block that is gone. One that
// has not been reported is left to its report.
func (r *Recorder) Disown(tx *dal.Tx, replicas []ndbschema.Replica) error {
	for _, replica := range replicas {
		reported, err := ndbschema.ReportedReplicas.Get(tx, r.Key(replica.Storage, replica.BlockID))
		if reported != nil {
			storage := ndbschema.Storage{StorageKey: ndbschema.StorageKey{Datanode: replica.Datanode}, ID: replica.Storage}
			err = quarantine.Record(tx, storage, []quarantine.Sighting{{BlockID: replica.BlockID, Stamp: reported.Stamp, Length: reported.Length}})
		}
		if err != nil {
			return err
		}
	}
	return nil
}
