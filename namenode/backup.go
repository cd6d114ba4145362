package namenode

import (
	"context"
	"errors"
	"io"
	"os"

	"herdfs/internal/backup"
	"herdfs/internal/load"
	"herdfs/internal/stores"
	"herdfs/namenode/internal/restore"
)

// Backup writes the store as of one moment, secrets included. Namenodes may be serving a database
// meanwhile. An embedded store that is in use needs [Options.Beside].
func Backup(ctx context.Context, opts Options, out io.Writer) (err error) {
	env, err := openEnvironment(ctx, opts, false)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, env.close()) }()
	if _, err := readCluster(ctx, env); err != nil {
		return err
	}
	return backup.Take(ctx, env.runner, env.host.Now, out)
}

// Restore fills a store that is not formatted from a file that [Backup] wrote. It touches the store
// only once it has found the whole file sound. If it is cut short, it may be called again.
func Restore(ctx context.Context, opts Options, path string) (err error) {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }()
	source, err := restore.Survey(ctx, path, file)
	if err != nil {
		return err
	}
	env, err := openEnvironment(ctx, opts, true)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, env.close()) }()
	err = source.Into(ctx, env.store, env.runner, env.host.Now, env.log)
	if errors.Is(err, load.ErrFormatted) || errors.Is(err, load.ErrUnfinished) {
		return env.storeIs(err)
	}
	if err == nil {
		env.log.WithField("store", stores.Redact(env.settings.store)).WithField("cluster", source.Summary.ClusterID).
			WithField("taken", source.Summary.TakenAt).Info("namespace restored")
	}
	return err
}
