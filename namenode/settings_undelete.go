package namenode

import (
	"errors"
	"time"

	"herdfs/internal/config"
	"herdfs/internal/hdfspb"
	"herdfs/namenode/internal/undelete"
)

func readUndelete(r *config.Reader, defaults *hdfspb.FsServerDefaults) (retention time.Duration, _ undelete.Margins) {
	const (
		keyRetention, keyHeadroom = "herdfs.undelete.retention", "herdfs.undelete.headroom"
		day                       = 24 * time.Hour
	)
	// Whatever unit the writer of a bare number had in mind, days delete nothing early.
	retention = r.Duration(keyRetention, 0, day)
	if retention != 0 && (retention < time.Second || retention > 36500*day) {
		r.Fail(keyRetention, errors.New("want 0, or from 1s to 36500d"))
	}
	headroom := r.Float(keyHeadroom, 0.05)
	if inRange := headroom >= 0 && headroom <= 0.5; !inRange {
		r.Fail(keyHeadroom, errors.New("want a fraction from 0 to 0.5"))
	}
	return retention, undelete.Margins{Headroom: headroom, Replication: int64(defaults.GetReplication()), BlockSize: int64(defaults.GetBlockSize())}
}
