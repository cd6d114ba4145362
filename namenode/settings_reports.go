package namenode

import (
	"math"
	"time"

	"github.com/sirupsen/logrus"

	"herdfs/internal/buckets"
	"herdfs/internal/config"
	"herdfs/namenode/internal/service"
	"herdfs/ndbschema"
)

func readReports(r *config.Reader) service.ReportSettings {
	return service.ReportSettings{
		CheckInterval: r.Duration("herdfs.namenode.report.check.interval", 24*time.Hour, time.Millisecond),
		Leases:        r.Int("dfs.namenode.max.full.block.report.leases", 6, 1, math.MaxInt32),
		LeaseLength:   time.Millisecond * time.Duration(r.Int("dfs.namenode.full.block.report.lease.length.ms", 300_000, 1, math.MaxInt32)),
	}
}

func readScheme(r *config.Reader) buckets.Spec {
	spec := buckets.Default
	spec.Buckets = r.Int("herdfs.report.buckets", spec.Buckets, 1, buckets.MaxBuckets)
	function := func(key string, name *string) {
		usual := *name
		*name = r.String(key, usual)
		if _, err := buckets.New(spec); err != nil {
			r.Fail(key, err)
			*name = usual // so that the next key is not blamed
		}
	}
	function("herdfs.report.bucket.assignment", &spec.Assignment)
	function("herdfs.report.bucket.hash", &spec.Hash)
	function("herdfs.report.bucket.combiner", &spec.Combiner)
	return spec
}

// warnOfAnotherScheme tells an operator that the settings count only at formatting.
func (env *environment) warnOfAnotherScheme(cluster *ndbschema.Cluster) {
	if stored := buckets.Spec(cluster.Scheme); stored != env.settings.scheme {
		env.log.WithFields(logrus.Fields{"stored": stored.String(), "configured": env.settings.scheme.String()}).
			Warn("the namespace keeps the bucket scheme that it was formatted with")
	}
}
