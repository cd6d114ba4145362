package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"herdfs/internal/admin"
)

const namingDatanodes = "DATANODE is a UUID, a host name or an IP address, with the port if a machine has several."

func quarantineCommand() *cobra.Command {
	list := adminSubcommand(&cobra.Command{
		Use:   "list [DATANODE]",
		Short: "Count each datanode's quarantined replicas, or list one datanode's",
		Long:  "Count each datanode's quarantined replicas, or list one datanode's.\n" + namingDatanodes,
		Args:  cobra.MaximumNArgs(1),
	}, func(ctx context.Context, c *admin.Client, args []string) (fmt.Stringer, error) {
		if len(args) == 0 {
			return c.Quarantines(ctx)
		}
		return c.Quarantined(ctx, args[0])
	})
	release := adminSubcommand(&cobra.Command{
		Use:   "release DATANODE [BLOCK...]",
		Short: "DELETE a datanode's quarantined replicas now",
		Long: `DELETE a datanode's quarantined replicas now, without waiting for their time to end:
those of the named blocks, or else all. This cannot be undone. It is refused while
the datanode is held, and waits while the cluster is in safe mode.
` + namingDatanodes,
		Args: cobra.MinimumNArgs(1),
	}, func(ctx context.Context, c *admin.Client, args []string) (fmt.Stringer, error) {
		return c.ReleaseQuarantine(ctx, args[0], args[1:])
	})
	return group(&cobra.Command{
		Use:   "quarantine",
		Short: "List the replicas that no file has, or delete them early",
		Long: `A replica of a block that no file has waits in quarantine for herdfs.quarantine.time,
and is then deleted. Releasing it deletes it at once.`,
	}, list, release)
}

func holdsCommand() *cobra.Command {
	list := adminSubcommand(&cobra.Command{
		Use:   "list",
		Short: "List the datanodes that are held",
		Args:  cobra.NoArgs,
	}, func(ctx context.Context, c *admin.Client, _ []string) (fmt.Stringer, error) { return c.Holds(ctx) })
	release := adminSubcommand(&cobra.Command{
		Use:   "release DATANODE",
		Short: "Let a held datanode's quarantined replicas be DELETED when their time ends",
		Long: `Let a held datanode's quarantined replicas be DELETED when their time ends. This
cannot be undone. First make sure that the namenodes are on the right store, and
that it is not an older copy.
` + namingDatanodes,
		Args: cobra.ExactArgs(1),
	}, func(ctx context.Context, c *admin.Client, args []string) (fmt.Stringer, error) {
		return c.ReleaseHold(ctx, args[0])
	})
	return group(&cobra.Command{
		Use:   "holds",
		Short: "List the datanodes with too much in quarantine, or let it be deleted",
		Long: `A datanode is held when no file has a large share of its replicas, which may mean that
the store has lost metadata. None of them is deleted until the hold is released.`,
	}, list, release)
}
