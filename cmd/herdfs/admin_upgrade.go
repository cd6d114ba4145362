package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"herdfs/internal/admin"
)

func upgradeCommand() *cobra.Command {
	return group(&cobra.Command{
		Use:   "upgrade",
		Short: "Follow and finish an upgrade to a later release",
	},
		adminSubcommand(&cobra.Command{
			Use:   "status",
			Short: "Show the versions of the store, the namenodes and the datanodes",
			Args:  cobra.NoArgs,
		}, func(ctx context.Context, c *admin.Client, _ []string) (fmt.Stringer, error) { return c.Versions(ctx) }),
		adminSubcommand(&cobra.Command{
			Use:   "finalize",
			Short: "Put the new schema in force, and shut out the release before",
			Long: `Put the new schema in force. The release before can then never serve the store again.
It is refused while a namenode of that release is running.`,
			Args: cobra.NoArgs,
		}, func(ctx context.Context, c *admin.Client, _ []string) (fmt.Stringer, error) {
			return c.FinalizeUpgrade(ctx)
		}),
	)
}
