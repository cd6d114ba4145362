package reporting

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/sirupsen/logrus"

	"herdfs/hadooprpc"
	"herdfs/internal/blocklist"
	"herdfs/internal/buckets"
	"herdfs/internal/hdfspb"
)

// This file is the datanode's part of the protocol in hdfspb/hashreport.proto.

var errLeaseVoid = errors.New("the lease of a hash report is void")

// lacksMethod reports whether a namenode has never heard of what was called.
func lacksMethod(err error) bool {
	remote, answered := errors.AsType[*hadooprpc.Error](err)
	return answered && (remote.Class == hadooprpc.NoSuchMethodException || remote.Class == hadooprpc.NoSuchProtocolException)
}

// agreeOnScheme returns nil if the namenode is to get stock reports.
func (a *actor) agreeOnScheme(ctx context.Context) (*buckets.Scheme, error) {
	if a.capabilities&buckets.Capability == 0 {
		return nil, nil
	}
	var resp hdfspb.BucketSchemeResponse
	if err := a.link.call(ctx, callTimeout, "bucketScheme", &hdfspb.BucketSchemeRequest{}, &resp); lacksMethod(err) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	scheme, err := buckets.New(buckets.SpecOf(resp.GetScheme()))
	if err == nil && !a.pool.UseScheme(scheme) {
		err = fmt.Errorf("its scheme, %s, is not the one first given for this block pool", scheme.Spec())
	}
	if err != nil {
		a.log.WithError(err).Warn("this namenode will get full block reports, not hashes")
		return nil, nil
	}
	return scheme, nil
}

// reportHashes sends the hashes, and then the buckets that the namenode asks for.
func (a *actor) reportHashes(ctx context.Context, lease uint64) error {
	var changes changeBatch
	hashes := a.pool.Hashes(func() { changes = a.changes.takeAll() })
	if err := a.sendChanges(ctx, changes); err != nil {
		return err
	}
	req := &hdfspb.HashReportRequest{
		Registration: a.registration, BlockPoolId: new(a.pool.Namespace().PoolID), LeaseId: &lease, Scheme: a.scheme.Spec().Message(),
	}
	volumes := map[string]int{}
	for i, slice := range a.pool.Slices() {
		if i >= len(hashes) {
			return errors.New("a volume was added while the others were being reported")
		}
		req.Storages = append(req.Storages, &hdfspb.StorageHashes{Storage: storageOf(slice), Hashes: hashes[i]})
		volumes[slice.Volume.StorageID] = i
	}
	var resp hdfspb.HashReportResponse
	if err := a.link.call(ctx, fullReportTimeout, "hashReport", req, &resp); err != nil {
		return err
	}
	if resp.GetLeaseVoid() {
		return errLeaseVoid
	}

	sent := 0
	for _, wanted := range resp.Wanted {
		volume, known := volumes[wanted.GetStorageUuid()]
		if !known || slices.ContainsFunc(wanted.Buckets, func(b uint32) bool { return int64(b) >= int64(a.scheme.Buckets()) }) {
			return fmt.Errorf("hashReport: it wants a bucket of storage %q that was not reported", wanted.GetStorageUuid())
		}
		for rest := wanted.Buckets; len(rest) > 0; {
			n, err := a.reportBuckets(ctx, lease, volume, rest)
			if err != nil {
				return err
			}
			rest, sent = rest[n:], sent+n
		}
	}
	a.log.WithFields(logrus.Fields{"buckets": a.scheme.Buckets() * len(volumes), "wanted": sent}).Info("sent a hash report")
	return nil
}

// reportBuckets sends as many of the wanted buckets as fit in one call, and returns
// how many that is.
func (a *actor) reportBuckets(ctx context.Context, lease uint64, volume int, wanted []uint32) (n int, err error) {
	// A million replicas can take a namenode longer than it waits for a heartbeat.
	if !time.Now().Before(a.nextHeartbeat) {
		if _, err := a.heartbeat(ctx, false); err != nil {
			return 0, err
		}
	}
	var changes changeBatch
	snapshot := a.pool.Snapshot(func() { changes = a.changes.takeAll() })
	if err := a.sendChanges(ctx, changes); err != nil {
		return 0, err
	}
	var list []blocklist.Replica
	for ; n < len(wanted); n++ {
		longer := slices.AppendSeq(list, snapshot.Bucket(volume, int(wanted[n])))
		if n > 0 && len(longer) > buckets.ReplicasPerCall {
			break
		}
		list = longer
	}
	slice := a.pool.Slice(volume)
	if slice == nil {
		return 0, errors.New("a volume failed while it was being reported")
	}
	req := &hdfspb.BucketReportRequest{
		Registration: a.registration, BlockPoolId: new(a.pool.Namespace().PoolID), LeaseId: &lease,
		Buckets: wanted[:n], Replicas: blocklist.EncodeBuffers(storageOf(slice), list),
	}
	var resp hdfspb.BucketReportResponse
	if err = a.link.call(ctx, fullReportTimeout, "bucketReport", req, &resp); err == nil && resp.GetLeaseVoid() {
		err = errLeaseVoid
	}
	return n, err
}
