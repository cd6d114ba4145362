package reporting

import (
	"context"
	"strings"
	"time"

	"herdfs/internal/hdfspb"
)

const (
	// maxQueuedNotices bounds what is kept for a namenode that is away.
	maxQueuedNotices = 64
	// leaveTimeout bounds the last call of a node that is stopping.
	leaveTimeout = 5 * time.Second
)

// notice is an error report. A namenode only logs it, so one may be lost.
type notice struct {
	code hdfspb.ErrorReportRequest_ErrorCode
	text string
}

// notify queues a notice. It may be called from any goroutine, and never blocks.
func (a *actor) notify(code hdfspb.ErrorReportRequest_ErrorCode, text string) {
	select {
	case a.notices <- notice{code, text}:
		a.changes.signal()
	default:
	}
}

func (a *actor) reportNotices(ctx context.Context) error {
	for range len(a.notices) {
		if err := a.sendNotice(ctx, callTimeout, <-a.notices); err != nil {
			return err
		}
	}
	return nil
}

// takeLeave tells the namenode if the node is stopping for want of volumes. Apache's
// then replaces its replicas without waiting for it to be missed.
func (a *actor) takeLeave(ctx context.Context) {
	if cause := a.service.opts.Store.Err(); cause != nil && a.registration != nil {
		err := a.sendNotice(context.WithoutCancel(ctx), leaveTimeout, notice{hdfspb.ErrorReportRequest_FATAL_DISK_ERROR, cause.Error()})
		if err != nil {
			a.log.WithError(err).Warn("cannot tell the namenode why this datanode stops")
		}
	}
}

func (a *actor) sendNotice(ctx context.Context, timeout time.Duration, n notice) error {
	req := &hdfspb.ErrorReportRequest{Registration: a.registration, ErrorCode: new(uint32(n.code)), Msg: new(strings.ToValidUTF8(n.text, "?"))}
	return a.link.call(ctx, timeout, "errorReport", req, &hdfspb.ErrorReportResponse{})
}
