package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"herdfs/internal/admin"
)

func smallFilesCommand() *cobra.Command {
	return adminSubcommand(&cobra.Command{
		Use:   "smallfiles",
		Short: "Show how much file data the store holds, and the moves that are queued",
		Long: `Show how much file data the store holds in memory and on disk, and the moves between
the store and datanodes that are queued. Sizes are in bytes. LIMIT is the largest
file that a tier takes. One that is closed takes none, and says why. On disk, a
file counts for whole pages.`,
		Args: cobra.NoArgs,
	}, func(ctx context.Context, c *admin.Client, _ []string) (fmt.Stringer, error) { return c.SmallFiles(ctx) })
}
