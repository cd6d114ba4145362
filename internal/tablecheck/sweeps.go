package tablecheck

import (
	"bytes"
	"context"
	"encoding/gob"
	"fmt"
	"time"

	"herdfs/dal"
	"herdfs/internal/panics"
	"herdfs/ndbschema"
)

const (
	// pageSize is the most rows that a scan reads.
	pageSize = 500
	// looksAtOnce is how many rows are looked at together, so that they share statements.
	looksAtOnce = 32
	// stepLimit is how long a step may take. It is less than any client waits for an answer.
	stepLimit = 90 * time.Second
)

// sweeps has every table that another implies anything of.
var sweeps = []sweep{
	once(ndbschema.Clusters, checkFoundations),
	each(ndbschema.Inodes, checkInode),
	eachRow(ndbschema.InodeRefs, checkInodeRef),
	each(ndbschema.Directories, checkDirectory),
	eachRow(ndbschema.Leases, checkLease),
	eachRow(ndbschema.XAttrs, checkXAttr),
	eachRow(ndbschema.Symlinks, checkSymlink),
	eachRow(ndbschema.Freezes, checkFreeze),
	each(ndbschema.Quotas, checkQuota),
	eachRow(ndbschema.KeptTrees, checkKept),
	eachRow(ndbschema.KeptChecks, checkKeptCheck),
	once(ndbschema.KeptTotals, checkKeptTotal),
	eachRow(ndbschema.Blocks, checkBlock),
	eachRow(ndbschema.BlockRefs, checkBlockRef),
	eachRow(ndbschema.Replicas, checkReplica),
	eachRow(ndbschema.Recoveries, checkRecovery),
	eachRow(ndbschema.Repairs, checkRepair),
	eachRow(ndbschema.Contents, checkContent),
	eachRow(ndbschema.ContentPages, checkPage),
	once(ndbschema.ContentTallies, checkTallies),
	each(ndbschema.BucketHashes, checkBucket),
	eachGroup(ndbschema.ReportedReplicas, func(k ndbschema.ReportedKey) ndbschema.BucketKey { return k.BucketKey }, checkReported),
	each(ndbschema.Quarantines, checkQuarantine),
	eachGroup(ndbschema.QuarantinedReplicas, func(k ndbschema.QuarantineKey) int64 { return k.Datanode }, checkQuarantined),
	eachRow(ndbschema.Namenodes, checkNamenode),
	eachRow(ndbschema.Seats, checkSeat),
}

// A sweep goes through one table.
type sweep struct {
	table string
	// step checks the page that follows a key, and returns its last key, or nil at the end.
	step func(ctx context.Context, runner *dal.Runner, after []byte) (_ Report, last []byte, _ error)
}

// once checks a table as a whole.
func once[K, R any](table *dal.Table[K, R], rule func(*look)) sweep {
	name := table.Layout().Name
	return sweep{name, func(ctx context.Context, runner *dal.Runner, _ []byte) (Report, []byte, error) {
		ctx, cancel := context.WithTimeoutCause(ctx, stepLimit, errTooLong)
		defer cancel()
		report, err := settle(ctx, runner, rule, func() string { return name })
		return report, nil, err
	}}
}

// eachRow checks every row in a transaction of its own.
func eachRow[K comparable, R any](table *dal.Table[K, R], rule func(*reading, *R)) sweep {
	return each(table, func(l *look, key K) {
		l.read(func(r *reading) {
			if row := get(r, table, key); row != nil {
				rule(r, row)
			}
		})
	})
}

// each checks every key. Its row may have gone since.
func each[K comparable, R any](table *dal.Table[K, R], rule func(*look, K)) sweep {
	return eachGroup(table, func(key K) K { return key }, rule)
}

// eachGroup checks once for every run of keys that are of one group.
func eachGroup[K, R any, G comparable](table *dal.Table[K, R], groupOf func(K) G, rule func(*look, G)) sweep {
	name := table.Layout().Name
	return sweep{name, func(ctx context.Context, runner *dal.Runner, after []byte) (report Report, last []byte, _ error) {
		previous, err := decodeKey[K](after)
		if err != nil {
			return report, nil, err
		}
		rows, err := dal.View(ctx, runner, func(tx *dal.Tx) ([]R, error) { return table.Browse(tx, previous, pageSize) })
		if err != nil {
			return report, nil, err
		}
		ctx, cancel := context.WithTimeoutCause(ctx, stepLimit, errTooLong)
		defer cancel()
		var looks panics.Group
		looks.SetLimit(looksAtOnce)
		reports := make([]Report, len(rows))
		// What there is no time to begin is left to the next step.
		for i := 0; i < len(rows) && ctx.Err() == nil; i++ {
			key := table.KeyOf(&rows[i])
			if group := groupOf(key); previous == nil || group != groupOf(*previous) {
				looks.Go(func() (err error) {
					reports[i], err = settle(ctx, runner, func(l *look) { rule(l, group) }, func() string { return fmt.Sprintf("%s: %+v", name, group) })
					return err
				})
			}
			previous = &key
			report.Rows++
		}
		if err := looks.Wait(); err != nil {
			return report, nil, err
		}
		for _, part := range reports {
			report.add(part)
		}
		switch {
		case report.Rows == int64(len(rows)) && len(rows) < pageSize:
			return report, nil, nil
		case report.Rows == 0:
			return report, nil, context.Cause(ctx)
		}
		var encoded bytes.Buffer
		err = gob.NewEncoder(&encoded).Encode(previous)
		return report, encoded.Bytes(), err
	}}
}

func decodeKey[K any](encoded []byte) (*K, error) {
	if len(encoded) == 0 {
		return nil, nil
	}
	key := new(K)
	if err := gob.NewDecoder(bytes.NewReader(encoded)).Decode(key); err != nil {
		return nil, fmt.Errorf("the cursor is not one that a check has given: %w", err)
	}
	return key, nil
}
