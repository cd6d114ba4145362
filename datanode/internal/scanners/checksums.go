package scanners

import (
	"context"
	"encoding/json"
	"math"
	"time"
)

const (
	// saveInterval bounds the work that a crash has done again.
	saveInterval = time.Minute
	// openCost is charged, in bytes, for the seeks of each replica.
	openCost = 4 << 10
)

// cursor is the checksum scanner's place. It goes through the directories in order,
// and through each by block id.
type cursor struct {
	Began time.Time `json:"began"` // the latest round
	Done  bool      `json:"done"`
	Shelf int       `json:"shelf"`
	Next  int64     `json:"next"` // the least id on that shelf that is yet to be verified
}

// verifier is the checksum scanner of one beat.
type verifier struct {
	beat
	at, saved cursor
	savedAt   time.Time
}

func (v *verifier) run(ctx context.Context) {
	v.load()
	defer v.save()
	for !v.over(ctx) {
		var due <-chan time.Time
		if v.opts.ChecksumPeriod > 0 {
			due = time.After(v.untilDue())
		}
		select {
		case <-due:
			v.round(ctx)
			v.save()
		case <-v.pool.Suspects(v.volume).Added():
			v.verifySuspects(ctx)
		case <-ctx.Done():
		}
	}
}

// untilDue is never more than the period, however the clock has been set back.
func (v *verifier) untilDue() time.Duration {
	if !v.at.Done {
		return 0
	}
	return v.opts.ChecksumPeriod - max(v.opts.Now().Sub(v.at.Began), 0)
}

// round finishes the round under way, or else makes a new one.
func (v *verifier) round(ctx context.Context) {
	if v.at.Done || v.at.Began.IsZero() {
		v.at = cursor{Began: v.opts.Now(), Next: math.MinInt64}
	}
	shelves, err := v.slice.Shelves()
	if err != nil {
		v.log.WithError(err).Warn("cannot list a volume")
	}
	for _, shelf := range shelves {
		if shelf > v.at.Shelf {
			v.at.Shelf, v.at.Next = shelf, math.MinInt64
		}
		if shelf == v.at.Shelf && !v.finishShelf(ctx) {
			return
		}
	}
	v.at.Done = true
	v.log.Debug("verified every replica")
}

// finishShelf reports whether it got to the end.
func (v *verifier) finishShelf(ctx context.Context) bool {
	found, err := v.slice.Shelf(v.at.Shelf)
	if err != nil {
		v.log.WithError(err).Warn("cannot list a directory")
	}
	for _, r := range found {
		if r.ID < v.at.Next {
			continue
		}
		v.at.Next = r.ID
		if time.Since(v.savedAt) >= saveInterval {
			v.save()
		}
		if !v.verifySuspects(ctx) || !v.verify(ctx, r.ID) {
			return false
		}
	}
	return true
}

func (v *verifier) verifySuspects(ctx context.Context) bool {
	for _, id := range v.pool.Suspects(v.volume).Take() {
		if !v.verify(ctx, id) {
			return false
		}
	}
	return true
}

// verify reports whether the scan should go on.
func (v *verifier) verify(ctx context.Context, id int64) bool {
	err := v.allowance.bytes.Take(ctx, openCost)
	if err == nil {
		err = v.contain(ctx, func() error {
			return v.pool.Verify(v.volume, id, func(bytes int64) error {
				v.progress.Bytes.Add(bytes)
				return v.allowance.bytes.Take(ctx, bytes)
			})
		})
	}
	if v.over(ctx) {
		return false
	}
	v.progress.Replicas.Add(1)
	if err != nil {
		v.progress.Failures.Add(1)
		v.log.WithError(err).WithField("block", id).Warn("a replica could not be verified")
	}
	return true
}

func (v *verifier) load() {
	data, err := v.slice.LoadCursor()
	if len(data) > 0 {
		err = json.Unmarshal(data, &v.at)
	}
	if err != nil {
		v.log.WithError(err).Warn("the checksum scanner has lost its place, and starts again")
		v.at = cursor{}
	}
	v.saved, v.savedAt = v.at, time.Now()
}

func (v *verifier) save() {
	if v.at == v.saved || v.slice.Volume.Failed() {
		return
	}
	v.saved, v.savedAt = v.at, time.Now()
	data, err := json.Marshal(v.at)
	if err == nil {
		err = v.slice.SaveCursor(data)
	}
	if err != nil {
		v.log.WithError(err).Warn("cannot save the checksum scanner's place")
	}
}
