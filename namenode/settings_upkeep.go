package namenode

import (
	"context"
	"net"
	"time"

	"herdfs/internal/config"
	"herdfs/namenode/internal/hostlists"
	"herdfs/namenode/internal/repair"
	"herdfs/namenode/internal/service"
)

func readUpkeep(r *config.Reader, opts Options, defaultReplication int64) service.UpkeepSettings {
	positive := func(key string, def time.Duration) time.Duration { return readInterval(r, key, def, time.Second) }
	return service.UpkeepSettings{
		Settings: repair.Settings{
			Interval:           positive("dfs.namenode.redundancy.interval.seconds", 3*time.Second),
			Pace:               readPace(r),
			DrainInterval:      positive("dfs.namenode.decommission.interval", 30*time.Second),
			MaintenanceMinimum: int64(r.Int("dfs.namenode.maintenance.replication.min", 1, 0, int(defaultReplication))),
			DefaultReplication: defaultReplication,
		},
		ForgetAfter: positive("herdfs.namenode.lost.storage.time", 7*24*time.Hour),
		ZoneGrace:   r.Duration("herdfs.zone.absence.grace", 2*time.Hour, time.Second),
		// Apache waits as long for more datanodes before it leaves safe mode.
		RollCallExtension: r.Duration("dfs.namenode.safemode.extension", 30*time.Second, time.Millisecond),
		ReadHostLists: func(ctx context.Context) ([]hostlists.Rule, bool, error) {
			conf, err := opts.loadConfig()
			if err != nil {
				return nil, false, err
			}
			return hostlists.Read(ctx, conf.Reader(), net.DefaultResolver)
		},
	}
}
