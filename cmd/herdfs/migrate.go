package main

import "github.com/spf13/cobra"

func migrateCommand() *cobra.Command {
	return group(&cobra.Command{
		Use:   "migrate",
		Short: "Move a cluster from Apache HDFS without copying its data, or back",
	}, migrateCheckCommand(), migrateImportCommand(), migrateStatusCommand(), migrateFinishCommand(), migrateExportCommand())
}
