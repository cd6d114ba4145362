package main

import (
	"context"
	"errors"

	"github.com/spf13/cobra"

	"herdfs/internal/fsimage"
	"herdfs/namenode"
)

func migrateExportCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "export NAMEDIR",
		Short: "Write a name directory from which Apache's namenode can take over",
		Long: `Write a name directory from which Apache's namenode can take over, on the same datanodes.
NAMEDIR must be missing, or hold nothing but the embedded store. First run "herdfs admin
smallfiles evict", and then stop every namenode. It refuses if any bytes would be lost. If
it succeeds, the store is left in safe mode.`,
	}
	addStoreFlag(cmd, defaultStore)
	addNameserviceFlag(cmd)
	var export namenode.ExportOptions
	flags, show := cmd.Flags(), addJSONFlag(cmd)
	flags.Int32Var(&export.Layout, "layout-version", fsimage.NewestLayout, "the layoutVersion of the Apache release, as in its namenodes' VERSION files")
	flags.BoolVar(&export.DiscardKept, "discard-kept", false, "let Apache DELETE what undelete keeps")
	flags.BoolVar(&export.DiscardQuarantined, "discard-quarantined", false, "let Apache DELETE the replicas in quarantine")
	serverCommand(cmd, func(ctx context.Context, s setup) error {
		if export.Dir = flags.Arg(0); export.Dir == "" {
			return errors.New("NAMEDIR is empty: want a directory")
		}
		report, err := namenode.Export(ctx, s.namenode(), export)
		if err != nil {
			return err
		}
		return show(report)
	})
	cmd.Args = cobra.ExactArgs(1)
	return cmd
}
