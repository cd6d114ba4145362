package main

import (
	"context"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"herdfs/internal/admin"
)

func smallFilesCommand() *cobra.Command {
	cmd := adminSubcommand(&cobra.Command{
		Use:   "smallfiles",
		Short: "Show how much file data the store holds, or move it out or in",
		Long: `Show how much file data the store holds in memory and on disk, and the moves between
the store and datanodes that are queued. Sizes are in bytes. LIMIT is the largest
file that a tier takes. One that is closed takes none, and says why. On disk, a
file counts for whole pages.`,
		Args: cobra.NoArgs,
	}, func(ctx context.Context, c *admin.Client, _ []string) (fmt.Stringer, error) { return c.SmallFiles(ctx) })
	allow := adminSubcommand(&cobra.Command{
		Use:   "allow",
		Short: "End an eviction, and let new small files into the store",
		Long:  "End an eviction, and let new small files into the store. Those that have left it stay on\ndatanodes, until they are taken.",
		Args:  cobra.NoArgs,
	}, func(ctx context.Context, c *admin.Client, _ []string) (fmt.Stringer, error) {
		return c.AllowSmallFiles(ctx)
	})
	cmd.AddCommand(evictCommand(), allow, takeCommand())
	return cmd
}

const movesGoOn = `
It waits, and prints its progress on standard error. The namenodes do the work, and go on
with it if the command is interrupted or they are restarted.`

func evictCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "evict",
		Short: "Move every small file from the store to datanodes, and keep new ones out",
		Long: `Move every small file from the store to datanodes, and keep new ones out until
"herdfs admin smallfiles allow". Clients can read and write meanwhile.` + movesGoOn,
		Args: cobra.NoArgs,
	}
	progress := addDetachFlag(cmd)
	return adminSubcommand(cmd, func(ctx context.Context, c *admin.Client, _ []string) (fmt.Stringer, error) {
		return c.EvictSmallFiles(ctx, progress())
	})
}

const takeOutdatesBackups = `The files lose their replicas after herdfs.smallfiles.grace, and no earlier backup has their
bytes. So run "herdfs admin backup" once they are in.`

func takeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "take PATH",
		Short: "Take the small files at or below a path into the store",
		Long: `Take the small files at or below a path into the store, such as those that were imported
or evicted.
` + takeOutdatesBackups + movesGoOn,
		Args: cobra.ExactArgs(1),
	}
	progress := addDetachFlag(cmd)
	return adminSubcommand(cmd, func(ctx context.Context, c *admin.Client, args []string) (fmt.Stringer, error) {
		state, err := c.TakeSmallFiles(ctx, args[0], progress())
		if err == nil {
			cmd.PrintErrln(takeOutdatesBackups)
		}
		return state, err
	})
}

// addDetachFlag returns where to show progress, which is nil if the command is not to wait.
func addDetachFlag(cmd *cobra.Command) func() io.Writer {
	detach := cmd.Flags().Bool("detach", false, "return once the namenodes have the request")
	return func() io.Writer {
		if *detach {
			return nil
		}
		return os.Stderr
	}
}
