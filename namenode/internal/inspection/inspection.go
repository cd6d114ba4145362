// Package inspection is the namenode's half of fsck. It says how files and their blocks are
// doing, a page at a time, and whether a loss is beyond doubt. Counting and wording are the
// caller's.
package inspection

import (
	"context"
	"errors"

	"herdfs/dal"
	"herdfs/internal/hdfspb"
	"herdfs/namenode/internal/access"
	"herdfs/namenode/internal/blocks"
	"herdfs/namenode/internal/contents"
	"herdfs/namenode/internal/datanodes"
	"herdfs/namenode/internal/namespace"
	"herdfs/namenode/internal/placement"
	"herdfs/namenode/internal/storagepolicy"
	"herdfs/ndbschema"
)

// Config is what an [Inspector] works with.
type Config struct {
	Namespace *namespace.Namespace
	Nodes     *datanodes.Registry
	User      *access.User
	// AdminStates has those of the datanodes that are leaving service, by id.
	AdminStates map[int64]hdfspb.DatanodeInfo_AdminState
}

// An Inspector serves one call.
type Inspector struct {
	Config
	runner    *dal.Runner
	standings map[int64]ndbschema.Standing // by storage
	widest    placement.Spread
	// unreported is by storage too, and is filled in only for a call that needs it.
	unreported map[int64]bool
}

// New reads what the leader has found of storages and racks.
func New(ctx context.Context, config Config) (*Inspector, error) {
	in := &Inspector{Config: config, runner: config.Namespace.Runner, standings: map[int64]ndbschema.Standing{}, unreported: map[int64]bool{}}
	for watch, err := range ndbschema.Watches.All(ctx, in.runner) {
		if err != nil {
			return nil, err
		}
		in.standings[watch.Storage] = watch.Standing
	}
	spread, err := dal.View(ctx, in.runner, ndbschema.SpreadIn)
	in.widest = placement.Spread{Zones: int(spread.Zones), Racks: int(spread.Racks)}
	return in, err
}

// file describes the file at a path, or returns nil if there is none.
func (in *Inspector) file(ctx context.Context, path string) (*hdfspb.CheckedEntry, error) {
	status, err := in.Namespace.InspectFile(ctx, in.User, path)
	if status == nil {
		return nil, err
	}
	entry, err := in.describe(ctx, path, status.Inode, status.Blocks)
	entry.Policy = &storagepolicy.ByID(status.Policy).Name
	return entry, err
}

// Block describes a block and its file, or returns nil if no file has it.
func (in *Inspector) Block(ctx context.Context, id int64) (*hdfspb.CheckedEntry, error) {
	var path string
	var file *ndbschema.Inode
	b, err := dal.View(ctx, in.runner, func(tx *dal.Tx) (*blocks.Block, error) {
		if err := tx.RequireLocks(); err != nil {
			return nil, err
		}
		loaded, err := blocks.LoadByID(tx, []int64{id})
		if err != nil || loaded[0] == nil {
			return nil, err
		}
		files, err := namespace.InodesByID(tx, []int64{loaded[0].Inode})
		if err != nil {
			return nil, err
		}
		file = files[0]
		path, err = namespace.PathOf(tx, loaded[0].Inode)
		return loaded[0], err
	})
	if b == nil || file == nil || path == "" {
		return nil, err
	}
	if err := in.findUnreported(ctx); err != nil {
		return nil, err
	}
	return in.describe(ctx, path, file, []blocks.Block{*b})
}

func (in *Inspector) describe(ctx context.Context, path string, file *ndbschema.Inode, all []blocks.Block) (*hdfspb.CheckedEntry, error) {
	entry := &hdfspb.CheckedEntry{
		Path: &path, Kind: hdfspb.CheckedEntry_FILE.Enum(), FileId: &file.ID, Length: &file.Size, Replication: &file.Replication, Open: &file.Open,
		BlockSize: &file.BlockSize,
	}
	for i := range all {
		b := &all[i]
		if err := in.Nodes.Learn(ctx, b.Replicas); err != nil {
			return entry, err
		}
		checked := &hdfspb.CheckedBlock{Id: &b.ID, Stamp: &b.Stamp, Length: &b.Length}
		entry.Blocks = append(entry.Blocks, checked)
		if b.Stored() {
			damaged, err := dal.View(ctx, in.runner, func(tx *dal.Tx) (bool, error) { return isDamagedInStore(tx, &b.Block) })
			if checked.Stored, checked.StoredDamaged = new(true), &damaged; err != nil {
				return entry, err
			}
			continue
		}
		checked.UnderConstruction = new(file.Open && b.Index == file.BlockCount-1 && !b.Complete())
		in.addReplicas(checked, file, b)
	}
	return entry, nil
}

// isDamagedInStore reads all the bytes of a block, if it is still in the store.
func isDamagedInStore(tx *dal.Tx, known *ndbschema.Block) (bool, error) {
	b, err := ndbschema.Blocks.Get(tx, known.BlockKey)
	if b == nil || b.ID != known.ID || b.Tier == ndbschema.OnDatanodes {
		return false, err
	}
	if _, err = contents.Of(tx, b); errors.Is(err, dal.ErrCorrupt) {
		return true, tx.RequireLocks()
	}
	return false, err
}
