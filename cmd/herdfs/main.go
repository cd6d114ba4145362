// Command herdfs is all of HerdFS: its servers, a development cluster and a
// file system shell.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"herdfs/internal/logging"
	"herdfs/internal/version"
)

func main() {
	os.Exit(run())
}

// An exitError ends the process with its code. The cause has been printed.
type exitError int

func (e exitError) Error() string { return fmt.Sprintf("exit status %d", int(e)) }

func run() int {
	// The first signal asks for a clean stop. A second has its usual effect.
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop)

	root := &cobra.Command{
		Use:           "herdfs",
		Short:         "HDFS in one binary, with its metadata in a database",
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.AddCommand(devCommand(), formatCommand(), namenodeCommand(), datanodeCommand(), configCommand(), fsCommand(), adminCommand(), balancerCommand(), doctorCommand())
	root.AddCommand(fsckCommand(), migrateCommand(), versionCommand())
	root.Version = version.Read().String()
	root.SetVersionTemplate("{{.Version}}\n")
	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return 0
	}
	if code, ok := errors.AsType[exitError](err); ok {
		return int(code)
	}
	complain(cmd, err)
	return 1
}

func complain(cmd *cobra.Command, err error) {
	fmt.Fprintf(os.Stderr, "%s: %s\n", cmd.CommandPath(), oneLine(err))
}

func printJSON[T any](result T) error {
	encoder := json.NewEncoder(os.Stdout)
	encoder.SetIndent("", "  ")
	return encoder.Encode(result)
}

// group makes cmd a heading for subcommands.
func group(cmd *cobra.Command, subcommands ...*cobra.Command) *cobra.Command {
	// Without these two, cobra would answer a misspelt subcommand with help and success.
	cmd.Args = cobra.NoArgs
	cmd.RunE = func(cmd *cobra.Command, _ []string) error { return cmd.Help() }
	cmd.AddCommand(subcommands...)
	return cmd
}

// oneLine flattens an error that has several parts, or cobra's suggestions.
func oneLine(err error) string {
	text := strings.NewReplacer("\n\n", "; ", "\n\t", " ", "\n", "; ").Replace(strings.TrimSpace(err.Error()))
	return logging.Escape(text)
}
