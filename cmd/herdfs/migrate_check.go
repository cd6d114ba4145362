package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"herdfs/datanode"
	"herdfs/internal/config"
	"herdfs/namenode"
)

// exitBlocked tells a cluster that cannot be moved as it is from a check that failed.
const exitBlocked = 2

func migrateCheckCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "check NAMEDIR | IMAGE",
		Short: "List what of an Apache cluster would not carry over",
		Long: `Read a Hadoop 3 namenode's name directory, or one fsimage, and the cluster's settings.
List what would not carry over to HerdFS, and how large a database it would need.
It changes nothing, and Apache's namenode may be running.

It exits with 0 if nothing blocks an import, 2 if something does, and 1 if it cannot tell.`,
		Example: "  herdfs migrate check --conf /etc/hadoop/conf /data/dfs/name",
		Args:    cobra.ExactArgs(1),
	}
	confDir, defines := addConfFlags(cmd)
	addNameserviceFlag(cmd)
	show := addJSONFlag(cmd)
	paths := cmd.Flags().Int("paths", 20, "the most paths to list of each finding, a `number`")

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if *paths < 1 {
			return fmt.Errorf("--paths %d: want at least 1", *paths)
		}
		settings, err := config.ParseOverrides(*defines)
		if err != nil {
			return err
		}
		if err := applySettingFlags(cmd.Flags(), settings); err != nil {
			return err
		}
		opts := setup{confDir: *confDir, settings: settings}.namenode()
		report, err := namenode.CheckImage(cmd.Context(), opts, args[0], namenode.CheckOptions{Paths: *paths, Datanode: datanode.TrySettings})
		if err != nil {
			return err
		}
		if err := show(report); err != nil || report.Blockers == 0 {
			return err
		}
		return exitError(exitBlocked)
	}
	return cmd
}
