package main

import (
	"context"
	"fmt"
	"maps"
	"net"

	"github.com/spf13/cobra"

	"herdfs/devcluster"
	"herdfs/internal/config"
	"herdfs/internal/web"
)

func devCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "dev",
		Short: "Run a whole cluster in one process",
		Long: `Run namenodes and datanodes in one process, with everything kept under --dir.
It formats on first use, writes client configuration to the folder conf there,
and prints "ready hdfs://ADDRESS" once a write would succeed.`,
	}
	var opts devcluster.Options
	flags := cmd.Flags()
	flags.StringVar(&opts.Dir, "dir", "./herdfs-dev", "the cluster's `directory`")
	flags.IntVar(&opts.Datanodes, "datanodes", 0, "how many datanodes (default 3, or as many as --dir holds; at least one for each zone)")
	flags.StringVar(&opts.RPCAddr, "rpc-addr", config.DefaultNamenodeAddr, "the first namenode's `address`; the others take the next ports, or free ones if it is 0")
	flags.StringVar(&opts.HTTPAddr, "http-addr", "127.0.0.1:"+web.NamenodeHTTPPort,
		"the first namenode's HTTP `address`; the default follows --rpc-addr's host, and gives way to a free port")
	flags.IntVar(&opts.DatanodePort, "datanode-port", 0, "the first `port` of the datanodes, which take four each (default free ones)")
	flags.StringVar(&opts.AdvertisedAddr, "advertised-addr", "", "where clients find the first namenode, as `host[:port]`; all other ports are moved by as much")
	flags.IntVar(&opts.Namenodes, "namenodes", 1, "how many namenodes")
	flags.IntVar(&opts.Zones, "zones", 1, "how many availability zones the datanodes and namenodes are dealt to")
	addStoreFlag(cmd, "a folder in --dir")

	return serverCommand(cmd, func(ctx context.Context, s setup) error {
		switch {
		case opts.Namenodes < 1:
			return fmt.Errorf("--namenodes %d: want at least 1", opts.Namenodes)
		case opts.Zones < 1:
			return fmt.Errorf("--zones %d: want at least 1", opts.Zones)
		case flags.Changed("datanodes") && opts.Datanodes < 1:
			return fmt.Errorf("--datanodes %d: want at least 1", opts.Datanodes)
		}
		opts.ConfDir, opts.Settings, opts.Log = s.confDir, s.settings, s.log
		if !flags.Changed("http-addr") {
			followRPCAddr(&opts)
		}
		cluster, err := devcluster.Start(ctx, opts)
		if err != nil {
			return unlessStopped(ctx, err)
		}
		s.log.WithField(envConfDir, cluster.ConfDir()).Info("wrote client configuration")
		s.log.WithField("addr", cluster.HTTPAddr()).Info("the console and WebHDFS are served")
		fmt.Println("ready hdfs://" + cluster.Addr())
		return serve(ctx, cluster)
	})
}

// followRPCAddr has HTTP take its usual port beside a fixed RPC port, but never fail for want of it.
func followRPCAddr(opts *devcluster.Options) {
	opts.HTTPAddr = ""
	if host, port, err := net.SplitHostPort(opts.RPCAddr); err == nil && port != "0" && opts.Settings[web.KeyNamenodeHTTP] == "" {
		opts.HTTPAddr = net.JoinHostPort(host, web.NamenodeHTTPPort)
		settings := map[string]string{web.KeyFindPort: "true"}
		maps.Copy(settings, opts.Settings)
		opts.Settings = settings
	}
}
