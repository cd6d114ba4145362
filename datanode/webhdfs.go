package datanode

import (
	"math"
	"time"

	"herdfs/client"
	"herdfs/datanode/internal/webdata"
	"herdfs/internal/blockio"
	"herdfs/internal/config"
	"herdfs/internal/host"
	"herdfs/internal/security"
	"herdfs/internal/web"
	"herdfs/internal/webhdfs"
)

func readWebHDFS(r *config.Reader, secure security.Settings) webdata.Settings {
	return webdata.Settings{Settings: webhdfs.ReadSettings(r), Security: secure, Nameservices: r.NamenodesForClients(), Client: client.ClientOptions{
		Zone:                r.Zone(),
		Replication:         r.Int("dfs.replication", 0, 0, math.MaxInt16),
		BlockSize:           r.Size("dfs.blocksize", 0, 0, math.MaxInt64),
		UseDatanodeHostname: r.Bool("dfs.client.use.datanode.hostname", false),
		DatanodeTimeout:     r.Duration("dfs.client.socket-timeout", blockio.DefaultTimeout, time.Millisecond),
	}}
}

func (n *Node) mountWebHDFS(s webdata.Settings, opts Options) {
	n.webhdfs = webdata.New(s, host.Host{Dial: opts.Dial}.OrReal().Dial)
	n.web.Handle(webhdfs.Prefix+"/", web.TokenHolders, n.webhdfs.Serve)
}
