package namenode

import (
	"errors"
	"math"
	"time"

	"herdfs/internal/blockserver"
	"herdfs/internal/config"
	"herdfs/internal/handshake"
	"herdfs/internal/security"
	"herdfs/namenode/internal/contents"
	"herdfs/namenode/internal/service"
	"herdfs/ndbschema"
)

func readSmallFiles(r *config.Reader, secure security.Settings) service.SmallFileSettings {
	allowance := func(key string, limit, budget int64) contents.Allowance {
		return contents.Allowance{Limit: limit, Budget: r.Size(key, budget, 0, math.MaxInt64), Key: key}
	}
	limit := config.SmallFileLimit(r)
	inMemory := r.Size("herdfs.smallfiles.memory.limit", 1<<10, 0, ndbschema.MaxInMemory)
	const keyGrace = "herdfs.smallfiles.grace"
	grace := r.Duration(keyGrace, 10*time.Minute, time.Second)
	if grace < 0 {
		r.Fail(keyGrace, errors.New("it must not be negative"))
	}
	return service.SmallFileSettings{
		Memory:    allowance("herdfs.smallfiles.memory.budget", min(inMemory, limit), 1<<30),
		Disk:      allowance("herdfs.smallfiles.disk.budget", limit, 10<<30),
		Grace:     grace,
		Serving:   blockserver.ReadLimits(r),
		Handshake: handshake.ReadServer(r, secure),
	}
}
