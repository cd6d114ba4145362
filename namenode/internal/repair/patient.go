package repair

import (
	"slices"

	"herdfs/dal"
	"herdfs/namenode/internal/blocks"
	"herdfs/namenode/internal/datanodes"
	"herdfs/namenode/internal/namespace"
	"herdfs/namenode/internal/placement"
	"herdfs/ndbschema"
)

// An exam is one run of an operation on some blocks.
type exam struct {
	*Crew
	tx        *dal.Tx
	roster    datanodes.Roster
	standings map[int64]ndbschema.Standing // by storage
	current   map[int64]bool               // by storage: whether the store has all the news of it
	// widest is the spread that a block with enough replicas should have.
	widest placement.Spread
	call   ndbschema.RollCall

	// strangers are datanodes that the roster lacks. No patient is treated while there are any.
	strangers          []int64
	condemned, offered bool
	realigning         []int64 // block ids
	orders             []Order
	drain              ndbschema.Drain
}

// A patient is a block, with all that is known of it.
type patient struct {
	id int64
	// block and file are nil if the block has been deleted.
	block *blocks.Block
	file  *ndbschema.Inode
	// repair is nil if it was healthy.
	repair *ndbschema.Repair
}

// admit reads all that a diagnosis needs, in a few fetches however many blocks there are.
func (e *exam) admit(ids []int64) ([]*patient, error) {
	loaded, err := blocks.LoadByID(e.tx, ids)
	if err != nil {
		return nil, err
	}
	patients := make([]*patient, len(ids))
	var present, ailing []*patient
	var fileIDs, ailingIDs, storages []int64
	for i, b := range loaded {
		p := &patient{id: ids[i], block: b}
		if patients[i] = p; b == nil {
			continue
		}
		present, fileIDs = append(present, p), append(fileIDs, b.Inode)
		if b.Ailing {
			ailing, ailingIDs = append(ailing, p), append(ailingIDs, b.ID)
		}
		for _, r := range b.Replicas {
			if storages = append(storages, r.Storage); e.roster.Find(r.Datanode) == nil {
				e.strangers = append(e.strangers, r.Datanode)
			}
		}
	}
	files, err := namespace.InodesByID(e.tx, fileIDs)
	if err != nil {
		return nil, err
	}
	for i, p := range present {
		p.file = files[i]
	}
	repairs, err := ndbschema.Repairs.GetAll(e.tx, ailingIDs)
	if err != nil {
		return nil, err
	}
	for i, p := range ailing {
		p.repair = repairs[i]
	}
	spread, err := ndbschema.SpreadIn(e.tx)
	if err != nil {
		return nil, err
	}
	e.widest = placement.Spread{Zones: int(spread.Zones), Racks: int(spread.Racks)}
	if e.call, err = ndbschema.RollCallIn(e.tx); err != nil {
		return nil, err
	}
	return patients, e.readStandings(storages)
}

func (e *exam) readStandings(storages []int64) error {
	slices.Sort(storages)
	watches, err := ndbschema.Watches.GetAll(e.tx, slices.Compact(storages))
	e.standings = map[int64]ndbschema.Standing{}
	for _, watch := range watches {
		if watch != nil {
			e.standings[watch.Storage] = watch.Standing
		}
	}
	return err
}

// inWritersHands reports whether the block's replicas are a writer's, or a recovery's, to change.
func (p *patient) inWritersHands() bool { return !p.block.Committed }

// called reports whether a roll call may yet find more of the block's replicas, so that none
// should be added or removed.
func (e *exam) called(p *patient) bool { return e.call.Calls(&p.block.Block) }

func (e *exam) announce() {
	if e.condemned {
		e.Condemned.Ring()
	}
	if e.offered {
		e.Offered.Ring()
	}
	for _, id := range e.realigning {
		e.Log.WithField("block", id).Warn("replicas have a stamp that the database has lost, so their block will be recovered")
		e.Recovering.Ring()
	}
}
