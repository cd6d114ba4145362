package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"herdfs/internal/version"
)

func versionCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "version", Short: "Print the release and the commit that this was built from", Args: cobra.NoArgs}
	asJSON := cmd.Flags().Bool("json", false, "print JSON")
	cmd.RunE = func(*cobra.Command, []string) error {
		if *asJSON {
			return printJSON(version.Read())
		}
		_, err := fmt.Println(version.Read())
		return err
	}
	return cmd
}
