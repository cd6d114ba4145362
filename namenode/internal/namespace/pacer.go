package namespace

import (
	"context"
	"time"

	"herdfs/namenode/internal/members"
)

const (
	// idleAfter is how long after the last call the cluster counts as idle.
	idleAfter = 250 * time.Millisecond
	// restFactor is how many times as long as a wave the rest after it is.
	restFactor = 7
	// maxRest keeps a wave that was held up from holding up the next.
	maxRest = time.Second
	// workPerInode is the most that an inode with a page of blocks takes to reclaim:
	// its entry, and a step of its own.
	workPerInode = 2
	// arrearsPerStep is the work in arrears for which a wave is widened by a step.
	arrearsPerStep = 16
)

// A waveSize is how many steps run together, and how many rows each may take.
type waveSize struct{ width, page int }

var (
	gentleWave = waveSize{width: 8, page: 32}
	fullWave   = waveSize{width: 32, page: 64}
)

// A pacer decides how hard reclaiming works. In an idle cluster that is flat out.
// Beside clients it takes small waves and rests between them, so that few requests
// meet one and none waits long. But it never does less than it would take to
// reclaim what the clients create meanwhile, so they cannot outrun it.
type pacer struct {
	read func() members.Traffic
	seen members.Traffic

	lastCall, began time.Time
	took            time.Duration // by the last wave
	arrears         int64
}

func newPacer(read func() members.Traffic) *pacer {
	return &pacer{read: read, seen: read(), lastCall: time.Now()}
}

// begin returns when the next wave may start.
func (p *pacer) begin(ctx context.Context) (waveSize, error) {
	now := p.read()
	if now.Calls != p.seen.Calls || now.PeersBusy {
		p.lastCall = time.Now()
	}
	p.arrears += (now.Created - p.seen.Created) * workPerInode
	p.seen = now

	size := gentleWave
	switch {
	case time.Since(p.lastCall) >= idleAfter:
		size = fullWave
	case p.arrears > 0:
		size.width = int(min(int64(size.width)+p.arrears/arrearsPerStep, int64(fullWave.width)))
	default:
		select {
		case <-time.After(min(restFactor*p.took, maxRest)):
		case <-ctx.Done():
		}
	}
	p.began = time.Now()
	return size, ctx.Err()
}

// end records a wave's work: its steps, and the entries that they removed. That is
// set against what is created until the next, and is not saved up for longer.
func (p *pacer) end(work int) {
	p.took = time.Since(p.began)
	p.arrears = max(p.arrears, 0) - int64(work)
}
