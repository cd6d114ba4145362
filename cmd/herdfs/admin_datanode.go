package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"herdfs/internal/admin"
)

func adminDatanodeCommand() *cobra.Command {
	var incremental bool
	var namenode string
	report := datanodeSubcommand("report", "Have it report its replicas now", func(c *admin.DatanodeClient, ctx context.Context) (admin.Order, error) {
		return c.Report(ctx, incremental, namenode)
	})
	report.Flags().BoolVar(&incremental, "incremental", false, "report only the replicas that have changed")
	report.Flags().StringVar(&namenode, "namenode", "", "report only to this `host:port`")

	return group(&cobra.Command{
		Use:   "datanode",
		Short: "Look after one datanode",
		Long: `Look after one datanode, named by the address of its IPC port (9867 by default). The
user must be the one that runs it, or in the supergroup.`,
	},
		datanodeSubcommand("info", "Show its version, uptime and volumes", (*admin.DatanodeClient).Info),
		datanodeSubcommand("reconfig", "Apply changes to its files, such as disks added to or taken from dfs.datanode.data.dir",
			(*admin.DatanodeClient).Reconfigure),
		datanodeSubcommand("refresh-namenodes", "Have it read the addresses of its namenodes again", (*admin.DatanodeClient).RefreshNamenodes),
		report,
		datanodeSubcommand("evict-writers", "Have the clients that are writing to it go on without it", (*admin.DatanodeClient).EvictWriters),
		datanodeSubcommand("shutdown", "Stop it", (*admin.DatanodeClient).Shutdown),
	)
}

func datanodeSubcommand[R fmt.Stringer](name, short string, action func(*admin.DatanodeClient, context.Context) (R, error)) *cobra.Command {
	cmd := &cobra.Command{Use: name + " HOST[:PORT]", Short: short, Args: cobra.ExactArgs(1)}
	confDir, defines := addConfFlags(cmd)
	show := addJSONFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		conf, err := loadConfig(*confDir, *defines)
		if err != nil {
			return err
		}
		client, err := admin.DialDatanode(cmd.Context(), conf, args[0])
		if err != nil {
			return err
		}
		defer client.Close()
		result, err := action(client, cmd.Context())
		if err != nil {
			return err
		}
		return show(result)
	}
	return cmd
}
