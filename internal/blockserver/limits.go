package blockserver

import (
	"errors"
	"math"
	"time"

	"herdfs/internal/config"
)

const (
	keyMaxTransfers = "dfs.datanode.max.transfer.threads"
	keyReadTimeout  = "dfs.client.socket-timeout"
)

// Limits bound what peers can hold of a server. A timeout of zero means none, as
// in Hadoop.
type Limits struct {
	MaxTransfers int
	ReadTimeout  time.Duration
	WriteTimeout time.Duration
	// KeepAlive is how long a connection may idle between requests. With zero,
	// each serves one request.
	KeepAlive time.Duration
}

// ReadLimits reads the keys of Hadoop's datanode, whoever serves: clients take
// every server of blocks for a datanode, and time out by the same keys.
func ReadLimits(r *config.Reader) Limits {
	return Limits{
		MaxTransfers: r.Int(keyMaxTransfers, 4096, 1, math.MaxInt32),
		ReadTimeout:  readTimeout(r, keyReadTimeout, time.Minute),
		WriteTimeout: readTimeout(r, "dfs.datanode.socket.write.timeout", 8*time.Minute),
		KeepAlive:    readTimeout(r, "dfs.datanode.socket.reuse.keepalive", 4*time.Second),
	}
}

func readTimeout(r *config.Reader, key string, def time.Duration) time.Duration {
	d := r.Duration(key, def, time.Millisecond)
	if d < 0 {
		r.Fail(key, errors.New("must not be negative"))
	}
	return d
}
