package reporting

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/sirupsen/logrus"

	"herdfs/datanode/internal/replicas"
	"herdfs/datanode/internal/volume"
	"herdfs/hadooprpc"
	"herdfs/internal/buckets"
	"herdfs/internal/hdfspb"
	"herdfs/internal/panics"
	"herdfs/internal/tokens"
)

const (
	// SoftwareVersion is the Hadoop release whose protocol we speak. Apache's
	// namenode refuses a datanode with a version below its minimum.
	SoftwareVersion = "3.4.2"

	// complaintInterval keeps an absent namenode from filling the log.
	complaintInterval = time.Minute
)

// actor talks to one namenode. It makes one call at a time, which is what keeps
// incremental and full reports in order.
type actor struct {
	service   *Service
	log       logrus.FieldLogger
	link      link
	changes   *changeQueue
	notices   chan notice
	hurried   atomic.Bool // a heartbeat is wanted ahead of its time
	owed      atomic.Bool // so is a full report
	reshaped  atomic.Bool // the node's volumes have changed since it registered
	contact   contact
	markKnown func()
	dismiss   context.CancelFunc

	// Set by register. A nil registration means that it is due.
	registration *hdfspb.DatanodeRegistration
	pool         *replicas.Pool
	capabilities uint64
	scheme       *buckets.Scheme // nil unless the namenode takes hash reports

	nextHeartbeat  time.Time
	nextFullReport time.Time
	lastReportID   int64
	rebuffed       bool // a complaint has been refused since the last heartbeat
}

// run returns nil when ctx ends, or else the final error.
func (a *actor) run(ctx context.Context) error {
	defer a.link.close()
	defer a.takeLeave(ctx)
	var pauses backoff
	var complained time.Time
	for {
		err := panics.Contain(a.log, "reporting", func() error { return a.step(ctx) })
		if panics.Is(err) {
			a.registration = nil // Changes may have gone astray, and a full report follows.
		}
		a.noteStep(err)
		if ctx.Err() != nil {
			return nil
		}
		if _, final := errors.AsType[finalError](err); final {
			return err
		}
		wait, wake, lost := time.Until(a.nextHeartbeat), a.changes.urgent, a.link.lost
		if err == nil {
			pauses, complained = backoff{}, time.Time{}
		} else {
			if time.Since(complained) > complaintInterval {
				a.log.WithError(err).Warn("cannot report to namenode; will keep trying")
				complained = time.Now()
			}
			// A heartbeat goes first: its answer may say to register again.
			a.nextHeartbeat = time.Time{}
			wait, wake, lost = pauses.after(err, a.service.opts.HeartbeatInterval), nil, nil
		}
		select {
		case <-ctx.Done():
			return nil
		case <-wake:
		case <-lost:
			// The namenode may be restarting, and can place no block here until it hears from us.
			a.link.close()
			if soon := time.Now().Add(maxRedialPause / 2); soon.Before(a.nextHeartbeat) {
				a.nextHeartbeat = soon
			}
		case <-time.After(wait):
		}
	}
}

// step makes whichever calls are due.
func (a *actor) step(ctx context.Context) (err error) {
	if a.reshaped.Swap(false) {
		// Only then does Apache's namenode look for volumes that have gone without failing.
		a.registration = nil
	}
	if a.registration == nil {
		if err := a.register(ctx); err != nil {
			return err
		}
	}
	var lease uint64
	if a.hurried.Swap(false) || !time.Now().Before(a.nextHeartbeat) {
		if owed := a.owed.Swap(false); a.changes.takeOverflow() || owed {
			a.nextFullReport = time.Time{}
		}
		if lease, err = a.heartbeat(ctx, !time.Now().Before(a.nextFullReport)); err != nil {
			return err
		}
		a.rebuffed = false
		a.noteHeartbeat()
		a.markKnown()
	}
	if err := a.reportChanges(ctx); err != nil {
		return err
	}
	if lease != 0 {
		if err := a.reportAll(ctx, lease); err != nil {
			return err
		}
	}
	return a.complain(ctx)
}

// complain sends notices and accusations. A refusal only puts them off until the next
// heartbeat: as a failure it would also hold back the changes that writers wait for.
func (a *actor) complain(ctx context.Context) error {
	if a.rebuffed {
		return nil
	}
	err := a.reportNotices(ctx)
	if err == nil {
		err = a.reportDamage(ctx)
	}
	_, answered := errors.AsType[*hadooprpc.Error](err)
	if _, final := errors.AsType[finalError](err); final || !answered {
		return err
	}
	a.log.WithError(err).Warn("the namenode refused a complaint")
	a.rebuffed = true
	return nil
}

// hurry has the next heartbeat sent at once. It may be called from any goroutine.
func (a *actor) hurry() {
	a.hurried.Store(true)
	a.changes.signal()
}

func (a *actor) register(ctx context.Context) error {
	var version hdfspb.VersionResponse
	err := a.link.call(ctx, callTimeout, "versionRequest", &hdfspb.VersionRequest{}, &version)
	if err != nil {
		return err
	}
	info := version.GetInfo().GetStorageInfo()
	a.capabilities = version.GetInfo().GetCapabilities()
	a.pool, err = a.service.join(ctx, volume.Namespace{
		ClusterID: info.GetClusterId(),
		PoolID:    version.GetInfo().GetBlockPoolId(),
		ID:        int32(info.GetNamespaceId()),
		CTime:     int64(info.GetCTime()),
	})
	if err != nil {
		return finalError{err}
	}
	if a.scheme, err = a.agreeOnScheme(ctx); err != nil {
		return err
	}

	layout := int32(volume.LayoutVersion)
	req := &hdfspb.RegisterDatanodeRequest{Registration: &hdfspb.DatanodeRegistration{
		DatanodeId: a.service.opts.ID,
		StorageInfo: &hdfspb.StorageInfo{
			LayoutVersion: new(uint32(layout)), NamespaceId: info.NamespaceId, ClusterId: info.ClusterId, CTime: info.CTime,
		},
		Keys:            tokens.NoKeys(),
		SoftwareVersion: new(SoftwareVersion),
	}}
	var resp hdfspb.RegisterDatanodeResponse
	if err := a.link.call(ctx, callTimeout, "registerDatanode", req, &resp); err != nil {
		return err
	}
	if err := a.takeKeys(resp.GetRegistration().GetKeys()); err != nil {
		return finalError{err}
	}
	// The namenode's copy has the address at which it sees us. It goes back in every call, which
	// the keys need not.
	a.registration = resp.GetRegistration()
	a.registration.Keys = tokens.NoKeys()
	a.nextHeartbeat, a.nextFullReport = time.Time{}, time.Time{}
	a.log.WithField("pool", a.pool.Namespace().PoolID).Info("registered with namenode")
	return nil
}

// heartbeat returns a lease for a full report, or zero if none was granted.
func (a *actor) heartbeat(ctx context.Context, wantLease bool) (lease uint64, err error) {
	a.nextHeartbeat = time.Now().Add(a.service.opts.HeartbeatInterval)
	req := &hdfspb.HeartbeatRequest{
		Registration:                a.registration,
		XmitsInProgress:             new(uint32(a.service.opts.Xmits.Load())),
		XceiverCount:                new(uint32(a.service.opts.Transfers())),
		RequestFullBlockReportLease: &wantLease,
	}
	// This comes first: Apache's namenode looks for a missing volume only when these change.
	if failures := a.service.opts.Store.Failures(); len(failures) > 0 {
		req.FailedVolumes, req.VolumeFailureSummary = new(uint32(len(failures))), summarize(failures)
	}
	for _, slice := range a.pool.Slices() {
		// A volume that cannot be measured is reported as full, until a probe
		// shows whether it has failed.
		space, err := slice.Volume.Space()
		if err != nil {
			a.log.WithError(err).Warn("cannot measure a volume")
		}
		req.Reports = append(req.Reports, &hdfspb.StorageReport{
			StorageUuid:   &slice.Volume.StorageID,
			Storage:       storageOf(slice),
			Capacity:      new(uint64(space.Capacity)),
			DfsUsed:       new(uint64(space.Used)),
			NonDfsUsed:    new(uint64(space.Other)),
			Remaining:     new(uint64(space.Remaining)),
			BlockPoolUsed: new(uint64(max(0, slice.Used()))),
		})
	}
	var resp hdfspb.HeartbeatResponse
	if err := a.link.call(ctx, callTimeout, "sendHeartbeat", req, &resp); err != nil {
		return 0, err
	}
	a.service.claim(a, resp.GetHaStatus())
	return resp.GetFullBlockReportLeaseId(), a.execute(ctx, resp.Cmds...)
}

func summarize(failures []replicas.Failure) *hdfspb.VolumeFailureSummary {
	summary := &hdfspb.VolumeFailureSummary{
		LastVolumeFailureDate: new(uint64(failures[len(failures)-1].At.UnixMilli())), EstimatedCapacityLostTotal: new(uint64),
	}
	for _, f := range failures {
		summary.FailedStorageLocations = append(summary.FailedStorageLocations, f.Dir)
		*summary.EstimatedCapacityLostTotal += uint64(f.Capacity)
	}
	return summary
}

func storageOf(slice *volume.Slice) *hdfspb.DatanodeStorage {
	return &hdfspb.DatanodeStorage{
		StorageUuid: &slice.Volume.StorageID,
		State:       hdfspb.DatanodeStorage_NORMAL.Enum(),
		StorageType: slice.Volume.Type.Enum(),
	}
}
