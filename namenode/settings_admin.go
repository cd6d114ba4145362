package namenode

import (
	"fmt"
	"math"
	"path"
	"time"

	"herdfs/internal/config"
	"herdfs/namenode/internal/namespace"
	"herdfs/namenode/internal/service"
	"herdfs/namenode/internal/trash"
)

func readAdmin(r *config.Reader, conf *config.Config, opts Options) service.AdminSettings {
	return service.AdminSettings{
		OpenFilesPage:     r.Int("dfs.namenode.list.openfiles.num.responses", 1000, 1, math.MaxInt32),
		CorruptBlocksPage: r.Int("dfs.namenode.max-corrupt-file-blocks-returned", 100, 1, math.MaxInt32),
		LogDir:            r.String("hadoop.log.dir", "${env.HADOOP_LOG_DIR:-${hadoop.tmp.dir}/logs}"),
		LoadConfig:        opts.loadConfig,
		StartedWith:       conf,
		Changeables:       changeables,
	}
}

func (o Options) loadConfig() (*config.Config, error) { return config.Load(o.ConfDir, o.Settings) }

const keyHomes = "dfs.user.home.dir.prefix"

func readHomes(r *config.Reader) string { return path.Clean(r.String(keyHomes, "/user")) }

// readTrash takes the interval that clients are told, in minutes.
func readTrash(r *config.Reader, interval uint64) trash.Policy {
	// Some write a huge number for "never", which a Duration could not hold.
	const century = 100 * 365 * 24 * 60
	minutes := func(n float64) time.Duration { return time.Duration(max(0, min(n, century)) * float64(time.Minute)) }
	if interval == 0 {
		return trash.Policy{}
	}
	r.RequireClass("fs.trash.classname", "org.apache.hadoop.fs.TrashPolicyDefault")
	policy := trash.Policy{
		Keep:         minutes(float64(interval)),
		Every:        minutes(r.Float("fs.trash.checkpoint.interval", 0)),
		Homes:        readHomes(r),
		DeleteStrays: r.Bool("fs.trash.clean.trashroot.enable", false),
	}
	if !namespace.IsValidPath(policy.Homes) {
		r.Fail(keyHomes, fmt.Errorf("%q: want an absolute path", policy.Homes))
	}
	return policy
}

func readProtection(r *config.Reader) namespace.Protection {
	protection, err := namespace.Protect(r.Strings(keyProtected), r.Bool(keyProtectedBelow, false))
	if err != nil {
		r.Fail(keyProtected, err)
	}
	return protection
}
