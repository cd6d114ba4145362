package exporter

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"herdfs/dal"
	"herdfs/internal/text"
	"herdfs/namenode/internal/blocks"
	"herdfs/namenode/internal/namespace"
	"herdfs/ndbschema"
)

// mostNamed is how many files a refusal names.
const mostNamed = 10

const restart = "start the namenodes, "

// checkObstacles refuses, with all its reasons at once, if going on from the image would lose
// or change any bytes.
func (e *export) checkObstacles(ctx context.Context) error {
	return errors.Join(
		refuseFiles(ctx, e, ndbschema.Contents, ownerOfContent,
			"have their bytes in the store", restart+"and run `herdfs admin smallfiles evict`"),
		refuseFiles(ctx, e, ndbschema.Recoveries, beingTruncated,
			"are being truncated, which Apache would undo", restart+"and let that finish"),
		refuseFiles(ctx, e, ndbschema.Leases, hasMisleadingReplica,
			"are being appended to without one of their replicas, to whose length Apache would cut them", restart+"and close them or recover their leases"),
		e.checkKept(ctx),
		e.checkQuarantine(ctx),
		e.checkUnreported(ctx),
	)
}

// A suspect returns the file, if any, that a row shows to be in the way.
type suspect[R any] func(*dal.Tx, *R) (file int64, _ error)

// refuseFiles passes over files that have been deleted, since the image leaves them out.
func refuseFiles[K, R any](ctx context.Context, e *export, table *dal.Table[K, R], fileOf suspect[R], trouble, remedy string) error {
	var paths []string
	for row, err := range table.All(ctx, e.Runner) {
		if err != nil {
			return err
		}
		path, err := dal.View(ctx, e.Runner, func(tx *dal.Tx) (string, error) {
			file, err := fileOf(tx, row)
			if file == 0 || err != nil {
				return "", err
			}
			return namespace.PathOf(tx, file)
		})
		if err != nil {
			return err
		}
		if path == "" {
			continue
		}
		if len(paths) == mostNamed {
			paths = append(paths, "and more")
			break
		}
		paths = append(paths, path)
	}
	if len(paths) == 0 {
		return nil
	}
	return fmt.Errorf("files %s (%s): %s", trouble, strings.Join(paths, ", "), remedy)
}

func ownerOfContent(tx *dal.Tx, content *ndbschema.Content) (int64, error) {
	ref, err := ndbschema.BlockRefs.Get(tx, content.BlockID)
	if ref == nil {
		return 0, err
	}
	return ref.Key.Inode, nil
}

// beingTruncated is in the way because an image cannot say to what length.
func beingTruncated(_ *dal.Tx, recovery *ndbschema.Recovery) (int64, error) {
	if recovery.TruncateTo == 0 {
		return 0, nil
	}
	return recovery.Inode, nil
}

// hasMisleadingReplica finds an append that has gone on under the old stamp, as some clients' do.
// Only the store then knows which replica has been left behind, and Apache's recovery would prefer
// that one for being finalized.
func hasMisleadingReplica(tx *dal.Tx, lease *ndbschema.Lease) (int64, error) {
	files, err := namespace.InodesByID(tx, []int64{lease.Inode})
	if err != nil || files[0] == nil {
		return 0, err
	}
	tail, err := blocks.LoadTail(tx, files[0])
	if err != nil || tail.Last == nil || !tail.Last.Resumed || tail.Last.Committed {
		return 0, err
	}
	if slices.ContainsFunc(tail.Last.Replicas, func(r ndbschema.Replica) bool { return r.Stamp >= tail.Last.Stamp && (r.LeftOut || r.Corrupt) }) {
		return lease.Inode, nil
	}
	return 0, nil
}

func (e *export) checkKept(ctx context.Context) error {
	var trees int64
	if err := each(ctx, e.Runner, ndbschema.KeptTrees, func(*ndbschema.Kept) error { trees++; return nil }); err != nil || trees == 0 {
		return err
	}
	return e.lose(e.DiscardKept, "what undelete keeps, from "+text.Count(trees, "delete"),
		"restore what is wanted (see `herdfs admin undelete list`), and give --discard-kept")
}

func (e *export) checkQuarantine(ctx context.Context) error {
	var replicas, bytes int64
	err := each(ctx, e.Runner, ndbschema.Quarantines, func(q *ndbschema.Quarantine) error {
		replicas, bytes = replicas+q.Replicas, bytes+q.Bytes
		return nil
	})
	if err != nil || replicas == 0 {
		return err
	}
	return e.lose(e.DiscardQuarantined, fmt.Sprintf("%s in quarantine, of %s", text.Count(replicas, "replica"), text.Size(bytes)),
		"copy what is wanted from the datanodes (see `herdfs admin quarantine list`), and give --discard-quarantined")
}

// checkUnreported is for a restored store, whose quarantine lacks what was written since the backup
// until every volume has been reported. The roll call awaits only the blocks that the backup has.
func (e *export) checkUnreported(ctx context.Context) error {
	if e.Cluster.RestoredAt == 0 {
		return nil
	}
	awaited, err := dal.View(ctx, e.Runner, namespace.InRollCall)
	err = errors.Join(err, each(ctx, e.Runner, ndbschema.Storages, func(s *ndbschema.Storage) error {
		awaited = awaited || (s.ReportedIn == 0 && !s.Forgotten)
		return nil
	}))
	if err != nil || !awaited {
		return err
	}
	return e.lose(e.DiscardQuarantined, "any replicas that are newer than the restored backup and have yet to be reported",
		restart+"and wait for every datanode (see `herdfs migrate status`), or give --discard-quarantined")
}

// lose refuses a loss that the operator has not accepted, and notes one that they have.
func (e *export) lose(accepted bool, what, remedy string) error {
	if !accepted {
		return fmt.Errorf("an image has no place for %s, which Apache would delete: %s", what, remedy)
	}
	e.report.notef("Apache will delete %s.", what)
	return nil
}
