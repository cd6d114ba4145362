package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"herdfs/internal/admin"
	"herdfs/internal/config"
)

func adminCommand() *cobra.Command {
	return group(&cobra.Command{
		Use:   "admin",
		Short: "Look after a running cluster",
		Long: `Look after a running cluster. Any one of its namenodes will do, and the user must
be a superuser: $` + envUser + `, or else the login name. Under Kerberos it is
whoever has run kinit.`,
	}, namenodesCommand(), nodesCommand(), refreshNodesCommand(), quarantineCommand(), holdsCommand(), smallFilesCommand(), undeleteCommand(),
		adminDatanodeCommand(), upgradeCommand(),
		reportCommand(), topologyCommand(), safeModeCommand(), quotaCommand(), openFilesCommand(), balancerBandwidthCommand(), groupsCommand(),
		checkpointCommand(), refreshCommand(), reconfigCommand(), serviceStateCommand(), metaSaveCommand(), logLevelCommand(),
		backupCommand(), restoreBackupCommand(),
	)
}

// An adminAction is the work of a subcommand. Its result is printed as text or as JSON.
// A result that has failed in part says how in a method Err.
type adminAction func(ctx context.Context, c *admin.Client, args []string) (fmt.Stringer, error)

// adminSubcommand completes cmd with the flags that every subcommand has, and makes it do action.
func adminSubcommand(cmd *cobra.Command, action adminAction) *cobra.Command {
	return configuredSubcommand(cmd, func(ctx context.Context, conf *config.Config, args []string) (fmt.Stringer, error) {
		client, err := admin.New(conf, "")
		if err != nil {
			return nil, err
		}
		defer client.Close()
		return action(ctx, client, args)
	})
}

// configuredSubcommand is [adminSubcommand] for an action that may need no namenode.
func configuredSubcommand(cmd *cobra.Command, action func(ctx context.Context, conf *config.Config, args []string) (fmt.Stringer, error)) *cobra.Command {
	load, show := addNamespaceFlags(cmd), addJSONFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		conf, err := load()
		if err != nil {
			return err
		}
		result, err := action(cmd.Context(), conf, args)
		if err != nil {
			return err
		}
		if err := show(result); err != nil {
			return err
		}
		if partly, ok := result.(interface{ Err() error }); ok {
			return partly.Err()
		}
		return nil
	}
	return cmd
}

// addNamespaceFlags returns how to load a configuration whose fs.defaultFS is the namespace to call.
func addNamespaceFlags(cmd *cobra.Command) func() (*config.Config, error) {
	confDir, defines := addConfFlags(cmd)
	fs := cmd.Flags().String("fs", "", "the `namespace`: a nameservice, a namenode's host:port, or an hdfs:// URL (default fs.defaultFS)")
	return func() (*config.Config, error) {
		if cmd.Flags().Changed("fs") {
			if *fs == "" {
				return nil, errors.New("--fs is empty: want a nameservice, host:port or an hdfs:// URL")
			}
			*defines = append(*defines, "fs.defaultFS="+*fs)
		}
		return loadConfig(*confDir, *defines)
	}
}

// addJSONFlag returns how to print a result.
func addJSONFlag(cmd *cobra.Command) func(fmt.Stringer) error {
	asJSON := cmd.Flags().Bool("json", false, "print JSON")
	return func(result fmt.Stringer) error {
		if *asJSON {
			return printJSON(result)
		}
		_, err := fmt.Print(result)
		return err
	}
}
