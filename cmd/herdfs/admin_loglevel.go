package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"herdfs/internal/admin"
	"herdfs/internal/config"
	"herdfs/internal/logging"
)

func logLevelCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "log-level [LEVEL]",
		Short: "Show or set the level of running servers' logs",
		Long: `Show the level of each live namenode's log, or set it to debug, info, warn or error
until the server restarts. If it fails at one server, it goes on at the rest, and the
exit code is 1.`,
		Args:      cobra.MaximumNArgs(1),
		ValidArgs: []string{"debug", "info", "warn", "error"},
	}
	datanodes := cmd.Flags().Bool("datanodes", false, "call every live datanode instead")
	server := cmd.Flags().String("server", "", "call only the server with this HTTP `host:port` or URL")
	cmd.MarkFlagsMutuallyExclusive("datanodes", "server")
	return configuredSubcommand(cmd, func(ctx context.Context, conf *config.Config, args []string) (_ fmt.Stringer, err error) {
		var level string
		if len(args) > 0 {
			if level, err = logging.LevelName(args[0]); err != nil {
				return nil, err
			}
		}
		if cmd.Flags().Changed("server") {
			return admin.ServerLogLevel(ctx, conf, *server, level)
		}
		client, err := admin.New(conf, "")
		if err != nil {
			return nil, err
		}
		defer client.Close()
		if *datanodes {
			return client.DatanodeLogLevels(ctx, conf, level)
		}
		return client.NamenodeLogLevels(ctx, conf, level)
	})
}
