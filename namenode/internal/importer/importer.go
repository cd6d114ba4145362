// Package importer turns Apache's image into the rows of a namespace.
//
// All the rows are made, and sorted in scratch files, before the first is loaded. So a damaged
// image is found out while the store is untouched, and memory does not grow with the namespace.
// The same image and [Config] give the same rows, which lets a load resume.
package importer

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/sirupsen/logrus"

	"herdfs/dal"
	"herdfs/internal/fsimage"
	"herdfs/internal/load"
	"herdfs/namenode/internal/delegation"
	"herdfs/namenode/internal/ids"
	"herdfs/ndbschema"
)

// Config is what an import works with.
type Config struct {
	Image *fsimage.Image
	// Scratch is the directory for sorting.
	Scratch string
	// SortMemory is what each table may hold in memory. The default suits any image.
	SortMemory int
	Log        logrus.FieldLogger
	// Began is when the first attempt did. Leases are granted as of then.
	Began time.Time
	// Authenticated says that the namenodes will know who their callers are.
	Authenticated bool
	Delegation    delegation.Settings
}

// Counts say what an import holds.
type Counts struct {
	Files, Directories, Symlinks, OpenFiles, Blocks, Tokens int64
	// LeftOut counts the inodes that no path leads to.
	LeftOut int64
}

// A Namespace is the rows of an image, ready to be loaded. It must be closed.
type Namespace struct {
	Config
	Counts
	tables *tables
	// These are the highest in use, or that Apache has given out.
	lastInode, lastBlock, lastToken int64
	// lastStamp is the highest that a block has.
	lastStamp int64
}

// Convert reads an image of which nothing is refused by [carry.Check].
func Convert(ctx context.Context, config Config) (*Namespace, error) {
	var leaked []int64
	for {
		ns := &Namespace{Config: config, Counts: Counts{LeftOut: int64(len(leaked))}, tables: newTables(config.Scratch, config.SortMemory)}
		found, err := ns.convert(ctx, leaked)
		if err == nil && len(found) == 0 {
			return ns, nil
		}
		if ns.Close(); err != nil {
			return nil, ns.explain(err)
		}
		// It is too rare to be worth a pass of its own in every import.
		config.Log.WithField("inodes", len(found)).Warn("no path leads to some inodes, so the image is read again without them")
		leaked = append(leaked, found...)
		slices.Sort(leaked)
	}
}

// convert fills the tables, without the inodes that are known to have leaked. If it finds that
// others have, it stops and returns those.
func (ns *Namespace) convert(ctx context.Context, leaked []int64) ([]int64, error) {
	tree := newTree(ns.tables)
	defer tree.close()
	begin := func(name string) *stage { return beginStage(ctx, ns.Log, name, ns.Image.InodeCount-ns.LeftOut) }
	wanted := func(id int64) bool {
		_, found := slices.BinarySearch(leaked, id)
		return !found
	}
	if err := ns.readInodes(tree, wanted, begin("reading inodes")); err != nil {
		return nil, err
	}
	if err := ns.readListings(tree, wanted, begin("reading directories")); err != nil {
		return nil, err
	}
	if found, err := tree.join(ctx, begin("placing inodes")); len(found) > 0 || err != nil {
		return found, err
	}
	if err := tree.sumUp(begin("counting directories and quotas")); err != nil {
		return nil, err
	}
	if err := ns.readSecrets(); err != nil {
		return nil, err
	}
	ns.Log.Info("sorting rows")
	return nil, ns.tables.sortAll(ctx)
}

// Load writes the rows, and then reads the store back against them.
func (ns *Namespace) Load(ctx context.Context, l *load.Load) error {
	rows := func(name string) load.Rows { return ns.tables.rows(beginStage(ctx, ns.Log, name, ns.tables.count())) }
	if err := l.Write(ctx, rows("loading rows")); err != nil {
		return err
	}
	return l.Verify(ctx, rows("verifying rows"))
}

// Open stores what a namespace needs besides its identity and the rows that were loaded: ids that
// go on from Apache's, and the hold on deletions.
func (ns *Namespace) Open(tx *dal.Tx, now time.Time) {
	ids.Inodes.StartAbove(tx, ns.lastInode)
	ids.Blocks.StartAbove(tx, ns.lastBlock)
	ids.DelegationTokens.StartAbove(tx, ns.lastToken)
	ndbschema.RollCalls.Insert(tx, ndbschema.NewRollCall(now, ns.lastStamp, ns.Image.TxID))
}

// Close frees the scratch files.
func (ns *Namespace) Close() { ns.tables.close() }

// The sections of an image, by Apache's names.
const (
	sectionInodes  = "INODE"
	sectionEntries = "INODE_DIR"
	sectionSecrets = "SECRET_MANAGER"
)

// damaged reports records that contradict each other.
func damaged(section, format string, args ...any) error {
	return &fsimage.Error{Section: section, Err: fmt.Errorf(format, args...)}
}

// explain names the image in an error from [damaged].
func (ns *Namespace) explain(err error) error {
	if damage, ok := errors.AsType[*fsimage.Error](err); ok {
		damage.File = ns.Image.File
	}
	return err
}
