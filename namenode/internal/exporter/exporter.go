// Package exporter writes a namespace as a name directory, from which Apache's namenode can serve
// it on the same datanodes.
//
// Apache deletes every replica that its image does not account for, so the image must be the
// last state of the namespace. The namenodes are therefore to have stopped. Since a frozen one
// looks the same, the root is also put in safe mode, which waits for any change that is under way
// and bars the rest. The image appears only if that still holds once it has been written.
package exporter

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/sirupsen/logrus"

	"herdfs/dal"
	"herdfs/internal/fsimage"
	"herdfs/namenode/internal/members"
	"herdfs/namenode/internal/namespace"
	"herdfs/ndbschema"
)

// restoreTimeout bounds the leaving of safe mode after a failure, which may be an interrupt.
const restoreTimeout = 30 * time.Second

var errUnfenced = errors.New("safe mode was left during the export, so the namespace may have changed")

// Options are the operator's choices.
type Options struct {
	// Dir is the name directory to make. It must be missing or empty, but for an embedded store.
	Dir string
	// Layout is the layoutVersion of the Apache release that is to start, or 0 for the newest.
	Layout int32
	// DiscardKept accepts the loss of what undelete keeps, and DiscardQuarantined of the
	// replicas that are in quarantine or, after a restore, have yet to be put there.
	DiscardKept, DiscardQuarantined bool
}

// Config is what an export works with.
type Config struct {
	Options
	Cluster *ndbschema.Cluster
	Runner  *dal.Runner
	// Store is where that is. An embedded one is by default inside the name directory.
	Store string
	// Sole means that no other process can have the store open.
	Sole bool
	Now  func() time.Time
	Log  logrus.FieldLogger
}

type export struct {
	Config
	image  *fsimage.Writer
	report Report
	// lastStamp is the highest that has been issued for a block in the image.
	lastStamp int64
	// shortened counts those that are [ndbschema.Block.Shortened].
	shortened int64
}

// Run writes the name directory, and leaves the store in safe mode. If it fails it leaves no
// image, and the store as it was.
func Run(ctx context.Context, config Config) (_ *Report, err error) {
	if config.Layout == 0 {
		config.Layout = fsimage.NewestLayout
	}
	e, c := &export{Config: config}, config.Cluster
	e.image, err = fsimage.CreateNameDir(e.Dir, fsimage.Identity{
		Layout: e.Layout, NamespaceID: int32(c.NamespaceID), ClusterID: c.ClusterID, PoolID: c.PoolID, CTime: c.CreatedAt,
	}, e.Store)
	if err != nil {
		return nil, err
	}
	defer e.image.Abort()

	standstill := members.AwaitStandstill
	if e.Sole {
		standstill = members.AssumeStandstill
	}
	still, err := standstill(ctx, e.Runner)
	if err != nil {
		return nil, err
	}
	wasSafe, err := e.swapSafeMode(ctx, true)
	if err != nil {
		return nil, err
	}
	if err = e.write(ctx, still); err == nil {
		return &e.report, nil
	}
	if !wasSafe && !errors.Is(err, errUnfenced) {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), restoreTimeout)
		defer cancel()
		if _, failure := e.swapSafeMode(ctx, false); failure != nil {
			err = errors.Join(err, fmt.Errorf("the store is left in safe mode: %w", failure))
		}
	}
	return nil, err
}

func (e *export) swapSafeMode(ctx context.Context, on bool) (was bool, _ error) {
	return dal.Update(ctx, e.Runner, func(tx *dal.Tx) (bool, error) {
		was, err := namespace.SafeMode(tx)
		if err != nil {
			return false, err
		}
		return was, namespace.PutSafeMode(tx, on)
	})
}

func (e *export) write(ctx context.Context, still members.Standstill) error {
	if err := e.Runner.Sync(); err != nil {
		return err
	}
	root, err := dal.View(ctx, e.Runner, namespace.RootOf)
	if err != nil {
		return err
	}
	if err := e.checkObstacles(ctx); err != nil {
		return err
	}
	if err := e.writeTree(ctx, root); err != nil {
		return err
	}
	var trailer fsimage.Trailer
	if trailer.Header, err = e.counters(ctx); err != nil {
		return err
	}
	if trailer.Secrets, err = e.secrets(ctx); err != nil {
		return err
	}
	if err := e.takeNotes(ctx); err != nil {
		return err
	}
	if err := e.checkStill(ctx, still, root); err != nil {
		return err
	}
	e.report.TxID, e.report.Layout, e.report.Tokens = trailer.Header.TxID, e.Layout, int64(len(trailer.Secrets.Tokens))
	e.report.Image, err = e.image.Finish(trailer)
	return err
}

// checkStill relies on the root's version, which would show that safe mode had been left and
// entered again.
func (e *export) checkStill(ctx context.Context, still members.Standstill, before *ndbschema.Inode) error {
	if err := still.Check(ctx, e.Runner); err != nil {
		return err
	}
	root, err := dal.View(ctx, e.Runner, namespace.RootOf)
	if err == nil && (*root != *before || !root.Has(ndbschema.SafeMode)) {
		return errUnfenced
	}
	return err
}

// each calls visit for each row of a table.
func each[K, R any](ctx context.Context, runner *dal.Runner, table *dal.Table[K, R], visit func(*R) error) error {
	for row, err := range table.All(ctx, runner) {
		if err == nil {
			err = visit(row)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
