package namenode

import (
	"math"

	"herdfs/internal/config"
	"herdfs/namenode/internal/audit"
)

const keyAuditFile = "herdfs.audit.log.file"

// readAudit has the limits of Hadoop's log4j.properties for defaults.
func readAudit(r *config.Reader, self config.Self) audit.Settings {
	return audit.Settings{
		File:        r.String(self.Key(keyAuditFile), ""),
		MaxSize:     r.Size("herdfs.audit.log.max.size", 256<<20, 0, math.MaxInt64),
		Backups:     r.Int("herdfs.audit.log.backups", 20, 1, 10_000),
		Omit:        r.Strings("dfs.namenode.audit.log.debug.cmdlist"),
		TrackTokens: r.Bool("dfs.namenode.audit.log.token.tracking.id", false),
		Contexts:    readCallerContexts(r),
	}
}

func readCallerContexts(r *config.Reader) audit.Contexts {
	if !r.Bool(keyCallerContexts, false) {
		return audit.Contexts{}
	}
	return audit.Contexts{
		MaxText:      r.Int("hadoop.caller.context.max.size", 128, 0, math.MaxInt32),
		MaxSignature: r.Int("hadoop.caller.context.signature.max.size", 40, 0, math.MaxInt32),
		WithPort:     r.Bool("dfs.namenode.audit.log.with.remote.port", false),
		Separator:    r.String("hadoop.caller.context.separator", ","),
	}
}
