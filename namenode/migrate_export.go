package namenode

import (
	"context"
	"errors"

	"herdfs/namenode/internal/exporter"
)

type (
	// ExportOptions say where [Export] writes, and what it may leave out.
	ExportOptions = exporter.Options
	// An ExportReport says what it has written.
	ExportReport = exporter.Report
)

// Export writes a name directory from which Apache's namenode can serve the namespace, on the same
// datanodes. It refuses while a namenode runs, or if any bytes would be lost. It leaves the store
// in safe mode, unless it fails.
func Export(ctx context.Context, opts Options, export ExportOptions) (_ *ExportReport, err error) {
	env, err := openEnvironment(ctx, opts, false)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, env.close()) }()
	cluster, err := readCluster(ctx, env)
	if err != nil {
		return nil, err
	}
	if err := env.checkClaim(cluster); err != nil {
		return nil, err
	}
	return exporter.Run(ctx, exporter.Config{
		Options: export, Cluster: cluster, Runner: env.runner, Store: env.settings.store, Sole: env.sole, Now: env.host.Now, Log: env.log,
	})
}
