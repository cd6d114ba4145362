package namenode

import (
	"errors"
	"math"
	"time"

	"herdfs/internal/config"
	"herdfs/namenode/internal/quarantine"
)

func readQuarantine(r *config.Reader) quarantine.Policy {
	const (
		keyTime, keyShare = "herdfs.quarantine.time", "herdfs.quarantine.hold.share"
		day               = 24 * time.Hour
	)
	policy := quarantine.Policy{
		// Whatever unit the writer of a bare number had in mind, days delete nothing early.
		Time:      r.Duration(keyTime, 7*day, day),
		HoldShare: r.Float(keyShare, 0.1),
		HoldFloor: int64(r.Int("herdfs.quarantine.hold.floor", 100, 1, math.MaxInt)),
	}
	if policy.Time <= 0 || policy.Time > 36500*day {
		r.Fail(keyTime, errors.New("it must be above 0, and at most 36500d"))
	}
	if inRange := policy.HoldShare > 0 && policy.HoldShare <= 1; !inRange {
		r.Fail(keyShare, errors.New("want a fraction above 0, and at most 1"))
	}
	return policy
}
