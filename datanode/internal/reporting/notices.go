package reporting

import (
	"context"
	"strings"

	"herdfs/internal/hdfspb"
)

// maxQueuedNotices bounds what is kept for a namenode that is away.
const maxQueuedNotices = 64

// notice is an error report. A namenode only logs it, so one may be lost.
type notice struct {
	code hdfspb.ErrorReportRequest_ErrorCode
	text string
}

// notify queues a notice. It may be called from any goroutine, and never blocks.
func (a *actor) notify(code hdfspb.ErrorReportRequest_ErrorCode, text string) {
	select {
	case a.notices <- notice{code, strings.ToValidUTF8(text, "?")}:
		a.changes.signal()
	default:
	}
}

func (a *actor) reportNotices(ctx context.Context) error {
	for range len(a.notices) {
		n := <-a.notices
		req := &hdfspb.ErrorReportRequest{Registration: a.registration, ErrorCode: new(uint32(n.code)), Msg: &n.text}
		if err := a.link.call(ctx, callTimeout, "errorReport", req, &hdfspb.ErrorReportResponse{}); err != nil {
			return err
		}
	}
	return nil
}
