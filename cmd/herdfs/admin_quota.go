package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"herdfs/internal/admin"
)

func quotaCommand() *cobra.Command {
	get := adminSubcommand(&cobra.Command{
		Use:   "get PATH...",
		Short: "Show directories' limits, and what counts against them",
		Args:  cobra.MinimumNArgs(1),
	}, func(ctx context.Context, c *admin.Client, paths []string) (fmt.Stringer, error) {
		return c.Quotas(ctx, paths), nil
	})
	var limits admin.Limits
	set := adminSubcommand(&cobra.Command{
		Use:     "set PATH...",
		Short:   "Change some of their limits",
		Example: "  herdfs admin quota set /user/ann --names 100000 --space 2t\n  herdfs admin quota set /user/ann --type SSD --space none",
		Args:    cobra.MinimumNArgs(1),
	}, func(ctx context.Context, c *admin.Client, paths []string) (fmt.Stringer, error) {
		return c.SetQuotas(ctx, paths, limits)
	})
	set.Flags().StringVar(&limits.Names, "names", "", "the `number` of files and directories, the directory itself included, or none")
	set.Flags().StringVar(&limits.Space, "space", "", "the `size` of all their replicas, such as 500g, or none")
	set.Flags().StringVar(&limits.Type, "type", "", "the one storage `type` that --space is of")
	remove := adminSubcommand(&cobra.Command{
		Use:   "clear PATH...",
		Short: "Remove all of their limits",
		Args:  cobra.MinimumNArgs(1),
	}, func(ctx context.Context, c *admin.Client, paths []string) (fmt.Stringer, error) {
		return c.ClearQuotas(ctx, paths), nil
	})
	return group(&cobra.Command{
		Use:   "quota",
		Short: "Show or change the quotas of directories",
		Long:  "Show or change the quotas of directories. If one path fails, the rest go on, and the exit code is 1.",
	}, get, set, remove)
}
