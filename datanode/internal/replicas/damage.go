package replicas

import (
	"errors"
	"fmt"

	"github.com/sirupsen/logrus"

	"herdfs/datanode/internal/volume"
	"herdfs/internal/blocklist"
)

// A replica that is not as the pool left it meets one of two ends. If its data is
// gone it is forgotten. Otherwise it is only accused, and stays: it may be the last,
// which only a namenode can know.

// OpenOriginal opens the replica that a namenode or a balancer wants copied. It fails with
// [ErrNotFound] unless that is finalized and has exactly the stamp given.
func (p *Pool) OpenOriginal(id, stamp, length int64) (*Reader, error) {
	defer p.lockBlock(id).Unlock()
	h, ok := p.lookup(id)
	switch {
	case !ok:
		p.disown(id, stamp)
		return nil, ErrNotFound
	case h.stamp != stamp || h.state != blocklist.Finalized || h.recovery != 0:
		return nil, fmt.Errorf("%w: the one here is %s, with generation stamp %d", ErrNotFound, h.state, h.stamp)
	case h.length < length:
		return nil, p.judge(h, fmt.Errorf("%w: it has %d bytes, and the block %d", volume.ErrDamaged, h.length, length))
	default:
		return p.newReader(h)
	}
}

// judge acts on what an error says of a replica, and returns the error. The caller
// holds the replica's stripe, so no change of the pool's own can be the cause.
func (p *Pool) judge(h holding, err error) error {
	switch {
	case errors.Is(err, volume.ErrDamaged):
		p.mu.Lock()
		defer p.mu.Unlock()
		p.accuse(h, err)
	case errors.Is(err, volume.ErrLost):
		p.logOf(h).WithError(err).Warn("a replica has vanished")
		return errors.Join(err, p.discard(h, Urgent))
	}
	return err
}

// accuse is called with mu held. A replica that is not finalized is left to block
// recovery, which may yet save some of it.
func (p *Pool) accuse(h holding, cause error) {
	if h.state == blocklist.Finalized {
		p.recallLoans(h.id)
		p.observer.Damaged(Damage{Volume: int(h.volume), Replica: h.replica(), Cause: cause})
	}
}

// judge is [Pool.judge] for what a reader finds. It holds no stripe, so its word
// counts only if the replica has not changed since it was opened.
func (r *Reader) judge(err error) error {
	if errors.Is(err, volume.ErrDamaged) {
		r.pool.mu.Lock()
		defer r.pool.mu.Unlock()
		if !r.outdated {
			r.pool.accuse(r.held, err)
		}
	}
	return err
}

func (p *Pool) logOf(h holding) logrus.FieldLogger {
	return p.logOn(p.sliceOf(h.volume).Volume).WithField("block", h.id)
}

func (p *Pool) logOn(v *volume.Volume) logrus.FieldLogger {
	return p.store.opts.Log.WithFields(logrus.Fields{"pool": p.ns.PoolID, "dir": v.Dir})
}
