package main

import (
	"context"
	"fmt"
	"net"

	"github.com/spf13/cobra"

	"herdfs/internal/admin"
	"herdfs/internal/hdfspb"
)

const atEveryNamenode = `It calls the namenodes of the configuration, and any others that are live. If it fails
at one, it goes on at the rest, and the exit code is 1.`

// namenodeSubcommand is an [adminSubcommand] with the flag --namenode.
func namenodeSubcommand(cmd *cobra.Command, action func(ctx context.Context, c *admin.Client, args []string, only string) (fmt.Stringer, error)) *cobra.Command {
	only := cmd.Flags().String("namenode", "", "call only the namenode at this `host:port`")
	return adminSubcommand(cmd, func(ctx context.Context, c *admin.Client, args []string) (fmt.Stringer, error) {
		if _, _, err := net.SplitHostPort(*only); err != nil && cmd.Flags().Changed("namenode") {
			return nil, fmt.Errorf("--namenode %q: want host:port", *only)
		}
		return action(ctx, c, args, *only)
	})
}

func refreshCommand() *cobra.Command {
	subject := func(name, short string) *cobra.Command {
		return namenodeSubcommand(&cobra.Command{Use: name, Short: short, Long: short + ".\n" + atEveryNamenode, Args: cobra.NoArgs},
			func(ctx context.Context, c *admin.Client, _ []string, only string) (fmt.Stringer, error) {
				return c.Refresh(ctx, name, only), nil
			})
	}
	nodes := refreshNodesCommand()
	nodes.Use = "nodes"
	return group(&cobra.Command{
		Use:   "refresh",
		Short: "Put changes to host lists, ACLs, groups, proxy users or the call queue in force",
		Long: `Have the namenodes read some of their settings again, from their files. One that finds
a fault in them keeps the old settings.`,
	},
		nodes,
		subject(hdfspb.RefreshServiceACL, "Read the protocols' ACLs in hadoop-policy.xml"),
		subject(hdfspb.RefreshGroups, "Read the group mapping's settings, and forget the groups that are cached"),
		subject(hdfspb.RefreshProxyUsers, "Read who may act for whom, in hadoop.proxyuser.*"),
		subject(hdfspb.RefreshCallQueue, "Read the call queue's settings, herdfs.namenode.fair.*"),
	)
}

func reconfigCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "reconfig",
		Short: "Have each namenode apply the settings that can change while it runs",
		Long: `Have each namenode read its files again, and apply the settings that can change while
it runs. It prints what has changed.
` + atEveryNamenode,
		Args: cobra.NoArgs,
	}
	list := cmd.Flags().Bool("list", false, "only list the settings that can change")
	namenodeSubcommand(cmd, func(ctx context.Context, c *admin.Client, _ []string, only string) (fmt.Stringer, error) {
		if *list {
			return c.Reconfigurable(ctx)
		}
		return c.Reconfigure(ctx, only), nil
	})
	cmd.MarkFlagsMutuallyExclusive("list", "namenode")
	return cmd
}

func serviceStateCommand() *cobra.Command {
	return namenodeSubcommand(&cobra.Command{
		Use:   "service-state",
		Short: "Ask each namenode whether it is active and healthy",
		Long: `Ask each namenode whether it is active and healthy. One is a standby only while it is
stopping, or cut off from the store.
` + atEveryNamenode,
		Args: cobra.NoArgs,
	}, func(ctx context.Context, c *admin.Client, _ []string, only string) (fmt.Stringer, error) {
		return c.ServiceStates(ctx, only), nil
	})
}

func metaSaveCommand() *cobra.Command {
	return namenodeSubcommand(&cobra.Command{
		Use:   "metasave NAME",
		Short: "Have a namenode list the blocks in trouble, in a file in its log directory",
		Long: `Have a namenode list the blocks in trouble, in a file in its hadoop.log.dir. It is the
first of the configuration, unless --namenode names another.`,
		Args: cobra.ExactArgs(1),
	}, func(ctx context.Context, c *admin.Client, args []string, only string) (fmt.Stringer, error) {
		return c.MetaSave(ctx, args[0], only)
	})
}
