package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"herdfs/internal/admin"
	"herdfs/internal/config"
)

func undeleteCommand() *cobra.Command {
	return group(&cobra.Command{
		Use:   "undelete",
		Short: "List what has been deleted and is still kept, restore it, or purge it",
		Long: `What is deleted or overwritten is kept for herdfs.undelete.retention, unless its room is
needed sooner. An entry is named by the path that was deleted, or by its id in the list.`,
	}, listKeptCommand(), restoreCommand(), purgeCommand())
}

func listKeptCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "list [PATH|ID]",
		Short: "List what is kept, oldest first",
		Long:  "List what is kept, oldest first. PATH selects what was at or below it, and the\ndirectories above it, in which it may be.",
		Args:  cobra.MaximumNArgs(1),
	}
	filter := addKeptFlags(cmd)
	limit := cmd.Flags().Int("limit", 1000, "list at most this `many`, or with 0 all")
	after := cmd.Flags().String("after", "", "go on from the `place` where a list left off")
	return adminSubcommand(cmd, func(ctx context.Context, c *admin.Client, args []string) (fmt.Stringer, error) {
		if filter.Name = "/"; len(args) > 0 {
			filter.Name = args[0]
		}
		return c.ListKept(ctx, *filter, *after, *limit)
	})
}

func restoreCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "restore PATH|ID",
		Short: "Put a deleted file or tree back",
		Long: `Put a deleted file or tree back, as it was. Its path must be free, in a directory that
exists and whose quotas have room.`,
	}
	to := cmd.Flags().String("to", "", "put it at this `path`, and not where it was")
	changingKept(cmd, "restore all that was at or below PATH: of each path, the last to be deleted",
		func(ctx context.Context, c *admin.Client, filter admin.KeptFilter, all bool) (admin.KeptChanges, error) {
			switch {
			case all:
				return c.RestoreAll(ctx, filter)
			case *to == "" && cmd.Flags().Changed("to"):
				return nil, errors.New("--to is empty: want an absolute path")
			}
			return c.Restore(ctx, filter, *to)
		})
	cmd.MarkFlagsMutuallyExclusive("all", "to")
	return cmd
}

func purgeCommand() *cobra.Command {
	return changingKept(&cobra.Command{
		Use:   "purge PATH|ID",
		Short: "DELETE a kept file or tree now",
		Long:  "DELETE a kept file or tree now, without waiting for it to expire. This cannot be undone.",
	}, "purge all that was at or below PATH",
		func(ctx context.Context, c *admin.Client, filter admin.KeptFilter, all bool) (admin.KeptChanges, error) {
			if all {
				return c.PurgeAll(ctx, filter)
			}
			return c.Purge(ctx, filter)
		})
}

// changingKept completes cmd. If some changes are refused, it prints them all and then fails.
func changingKept(
	cmd *cobra.Command, allUsage string, change func(ctx context.Context, c *admin.Client, filter admin.KeptFilter, all bool) (admin.KeptChanges, error),
) *cobra.Command {
	filter, all := addKeptFlags(cmd), cmd.Flags().Bool("all", false, allUsage)
	var changes admin.KeptChanges
	cmd.Args = cobra.ExactArgs(1)
	cmd.PostRunE = func(*cobra.Command, []string) error { return changes.Err() }
	return adminSubcommand(cmd, func(ctx context.Context, c *admin.Client, args []string) (_ fmt.Stringer, err error) {
		filter.Name = args[0]
		changes, err = change(ctx, c, *filter, *all)
		return changes, err
	})
}

// addKeptFlags refuses an empty value, which would select more than was meant.
func addKeptFlags(cmd *cobra.Command) *admin.KeptFilter {
	filter := new(admin.KeptFilter)
	cmd.Flags().Func("user", "only what the user of this `name` deleted", func(name string) error {
		if filter.User = name; name == "" {
			return errors.New("want a name")
		}
		return nil
	})
	cmd.Flags().Func("since", "only what was deleted within this `time`, such as 30m or 2d", readAge(&filter.Since))
	cmd.Flags().Func("older-than", "only what was deleted more than this `time` ago", readAge(&filter.OlderThan))
	return filter
}

func readAge(age *time.Duration) func(string) error {
	return func(text string) (err error) {
		// A bare number is read as nanoseconds, and so refused.
		if *age, err = config.ParseDuration(text, time.Nanosecond); err != nil || *age < time.Second {
			return errors.New("want 1s or more, as a whole number with s, m, h or d")
		}
		return nil
	}
}
