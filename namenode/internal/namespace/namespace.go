// Package namespace holds the rules of the directory tree: what each request
// may do, what it changes and how it fails. Apache HDFS is their reference.
//
// Each method runs an operation that [dal] may repeat, so it takes the time and
// any new ids first.
package namespace

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/sirupsen/logrus"

	"herdfs/dal"
	"herdfs/namenode/internal/blocks"
	"herdfs/namenode/internal/chore"
	"herdfs/namenode/internal/contents"
	"herdfs/namenode/internal/ids"
	"herdfs/namenode/internal/members"
	"herdfs/ndbschema"
)

// Limits bound what users may ask for.
type Limits struct {
	NameBytes        int // at most [ndbschema.MaxName]
	DirectoryEntries int64
	ListingPage      int
	MaxReplication   int64
	MinBlockSize     int64
	BlocksPerFile    int64
	XAttrsPerInode   int // in the namespaces user and trusted; at most [MaxXAttrs]
	XAttrBytes       int // of a name and its value
	// InlineSubtree is the most entries of a subtree that one transaction walks.
	InlineSubtree int
}

// Config is what a [Namespace] works with.
type Config struct {
	Runner             *dal.Runner
	Member             *members.Member
	InodeIDs, BlockIDs *ids.Pool
	Now                func() time.Time
	Limits             Limits
	Features           Features
	Log                logrus.FieldLogger
	// Budget says which small files the store takes.
	Budget *contents.Budget
	// CreatedAt is when the namespace was formatted, in milliseconds.
	CreatedAt int64
	// Room refuses if the store is too full for anything but closing and deleting.
	// It is called inside operations, so it does not wait.
	Room func() error
	// Leaving ends when the namenode begins to shut down. A call that is waiting, or
	// walking a frozen subtree, then fails with its cause.
	Leaving context.Context
	// Arrivals tells of finalized replicas. A writer waits for one for up to
	// ReportWait, since its call races with the datanode's.
	Arrivals   *blocks.Arrivals
	ReportWait time.Duration
	// StandIn stores what this namenode has overheard of a block's replicas.
	StandIn func(context.Context, *ndbschema.Block) error
	// Disown quarantines the replicas of a block that is gone.
	Disown func(*dal.Tx, []ndbschema.Replica) error
	// Deleted is rung when there is work for [Namespace.Reclaim], Abandoned when
	// there is some for [Namespace.ThawAbandoned], Condemned when there are replicas to
	// delete, Recovering when there are blocks to recover, and Moving when there are some to
	// take into the store or out of it.
	Deleted, Abandoned, Condemned, Recovering, Moving chore.Ringer
}

// A Namespace is a directory tree in a store. It keeps nothing of its own, so
// any number may share one.
type Namespace struct {
	Config
	freezers   freezers
	protection atomic.Pointer[Protection]
}

// New returns the namespace in a formatted store.
func New(config Config) *Namespace {
	ns := &Namespace{Config: config}
	ns.SetProtection(config.Features.Protection)
	return ns
}

// CreateRoot adds the root directory to a new store.
func CreateRoot(tx *dal.Tx, owner, group string, now time.Time) {
	root := &ndbschema.Inode{ID: ndbschema.RootID, Type: ndbschema.TypeDirectory, Mode: 0o755, Owner: owner, Group: group}
	ndbschema.Directories.Insert(tx, &ndbschema.Directory{ID: root.ID, ModTime: now.UnixMilli()})
	ndbschema.InodeRefs.Insert(tx, &ndbschema.InodeRef{ID: root.ID})
	ndbschema.Inodes.Insert(tx, root)
}
