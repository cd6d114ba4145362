package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"herdfs/internal/admin"
)

func migrateStatusCommand() *cobra.Command {
	return adminSubcommand(&cobra.Command{
		Use:   "status",
		Short: "Show how far the roll call after an import or a restore has come",
		Long: `Show how far the roll call after an import or a restore has come: the datanodes that
have reported, the blocks that have too few replicas or none, and the first paths that
lack a block. No replica is deleted until it ends, which it does by itself once every
block is accounted for. It asks a running namenode, as a superuser.`,
		Args: cobra.NoArgs,
	}, func(ctx context.Context, c *admin.Client, _ []string) (fmt.Stringer, error) { return c.RollCall(ctx) })
}

func migrateFinishCommand() *cobra.Command {
	var missing int64
	cmd := adminSubcommand(&cobra.Command{
		Use:   "finish",
		Short: "End the roll call, and let replicas be DELETED again",
		Long: `End the roll call, though some blocks are not accounted for, and let replicas be DELETED
and repaired again. Those blocks then show as missing, until a datanode reports them.
First make sure that every datanode has reported. This cannot be undone.`,
		Args: cobra.NoArgs,
	}, func(ctx context.Context, c *admin.Client, _ []string) (fmt.Stringer, error) {
		if missing < 0 {
			return nil, fmt.Errorf("--accept-missing is %d: want a number of blocks", missing)
		}
		return c.EndRollCall(ctx, missing)
	})
	cmd.Flags().Int64Var(&missing, "accept-missing", 0, "refuse if more than this `number` of blocks have no replica")
	return cmd
}
