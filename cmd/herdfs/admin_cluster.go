package main

import (
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"herdfs/internal/admin"
	"herdfs/internal/hdfspb"
)

func reportCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "report",
		Short: "Show the cluster's space, the health of its blocks, and each datanode's use",
		Args:  cobra.NoArgs,
	}
	states := cmd.Flags().StringSlice("state", nil, "list only the datanodes in one of these `states`: "+strings.Join(admin.NodeStates(), ", "))
	return adminSubcommand(cmd, func(ctx context.Context, c *admin.Client, _ []string) (fmt.Stringer, error) {
		return c.Report(ctx, *states)
	})
}

func topologyCommand() *cobra.Command {
	return adminSubcommand(&cobra.Command{
		Use:   "topology",
		Short: "List the datanodes by rack",
		Args:  cobra.NoArgs,
	}, func(ctx context.Context, c *admin.Client, _ []string) (fmt.Stringer, error) { return c.Topology(ctx) })
}

func safeModeCommand() *cobra.Command {
	action := func(name, short string, action hdfspb.SafeModeAction) *cobra.Command {
		return adminSubcommand(&cobra.Command{Use: name, Short: short, Args: cobra.NoArgs},
			func(ctx context.Context, c *admin.Client, _ []string) (fmt.Stringer, error) {
				return c.SafeMode(ctx, action)
			})
	}
	wait := &cobra.Command{Use: "wait", Short: "Wait until it is off", Args: cobra.NoArgs}
	timeout := wait.Flags().Duration("timeout", 0, "fail after this long, such as 5m (default never)")
	adminSubcommand(wait, func(ctx context.Context, c *admin.Client, _ []string) (fmt.Stringer, error) {
		if *timeout < 0 {
			return nil, fmt.Errorf("--timeout %v is negative", *timeout)
		}
		if *timeout > 0 {
			var cancel context.CancelFunc
			ctx, cancel = context.WithTimeoutCause(ctx, *timeout, fmt.Errorf("%v have passed", *timeout))
			defer cancel()
		}
		return c.AwaitSafeModeOff(ctx)
	})
	return group(&cobra.Command{
		Use:   "safemode",
		Short: "Make the namespace read-only, or writable again",
		Long: `In safe mode every namenode refuses changes, and no replica is copied or deleted.
It is entered only by hand, and lasts through restarts until it is left.`,
	},
		action("get", "Say whether it is on", hdfspb.SafeModeAction_SAFEMODE_GET),
		action("enter", "Turn it on", hdfspb.SafeModeAction_SAFEMODE_ENTER),
		action("leave", "Turn it off", hdfspb.SafeModeAction_SAFEMODE_LEAVE),
		wait,
	)
}

func openFilesCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "open-files [PATH]",
		Short: "List the files that are being written, and their writers",
		Args:  cobra.MaximumNArgs(1),
	}
	blocking := cmd.Flags().Bool("blocking-decommission", false, "list only those being written to a datanode that is to leave service")
	return adminSubcommand(cmd, func(ctx context.Context, c *admin.Client, args []string) (fmt.Stringer, error) {
		return c.OpenFiles(ctx, append(args, "/")[0], *blocking)
	})
}

func balancerBandwidthCommand() *cobra.Command {
	return adminSubcommand(&cobra.Command{
		Use:     "balancer-bandwidth SIZE",
		Short:   "Set how many bytes a second each datanode may move for a balancer",
		Example: "  herdfs admin balancer-bandwidth 100m",
		Args:    cobra.ExactArgs(1),
	}, func(ctx context.Context, c *admin.Client, args []string) (fmt.Stringer, error) {
		return c.SetBalancerBandwidth(ctx, args[0])
	})
}

func groupsCommand() *cobra.Command {
	return adminSubcommand(&cobra.Command{
		Use:   "groups [USER...]",
		Short: "Show the groups that a namenode finds for some users, or for you",
	}, func(ctx context.Context, c *admin.Client, args []string) (fmt.Stringer, error) {
		return c.Groups(ctx, args)
	})
}

func checkpointCommand() *cobra.Command {
	return adminSubcommand(&cobra.Command{
		Use:   "checkpoint",
		Short: "Wait until every change is on the store's disk",
		Long:  "Wait until every change is on the store's disk. There is no image to save, or edit log to roll.",
		Args:  cobra.NoArgs,
	}, func(ctx context.Context, c *admin.Client, _ []string) (fmt.Stringer, error) { return c.Checkpoint(ctx) })
}
