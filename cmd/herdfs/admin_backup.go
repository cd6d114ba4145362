package main

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"herdfs/internal/admin"
	"herdfs/internal/backup"
	"herdfs/internal/config"
	"herdfs/namenode"
)

func backupCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "backup FILE",
		Short: "Copy the metadata and small files, as of one moment, to a new file",
		Long: `Copy the metadata and small files, as of one moment, to a new file. The cluster goes on
serving. The file holds users' data and the secrets of tokens, so only its owner can read it.

A namenode makes the copy. With --store or --direct this command reads the store itself,
which needs no namenode, and for an embedded store needs them stopped.`,
		Args: cobra.ExactArgs(1),
	}
	addStoreFlag(cmd, "to call a namenode")
	addNameserviceFlag(cmd)
	direct := cmd.Flags().Bool("direct", false, "read the store that the settings name, as a namenode would")
	verify := cmd.Flags().Bool("verify", false, "copy nothing: check that FILE is a whole backup, and say what it holds")
	configuredSubcommand(cmd, func(ctx context.Context, conf *config.Config, args []string) (fmt.Stringer, error) {
		switch {
		case *verify:
			return backup.VerifyFile(ctx, args[0])
		case *direct || cmd.Flags().Changed("store"):
			s, err := setupOf(cmd)
			if err != nil {
				return nil, err
			}
			return backup.Save(ctx, args[0], func(out io.Writer) error { return namenode.Backup(ctx, s.namenode(), out) })
		case cmd.Flags().Changed("nameservice"):
			return nil, errors.New("--nameservice goes with --direct: choose the namenodes to call with --fs")
		}
		client, err := admin.New(conf, "")
		if err != nil {
			return nil, err
		}
		defer client.Close()
		return backup.Save(ctx, args[0], func(out io.Writer) error { return client.Backup(ctx, out) })
	})
	cmd.MarkFlagsMutuallyExclusive("verify", "fs", "store")
	cmd.MarkFlagsMutuallyExclusive("verify", "fs", "direct")
	return cmd
}

func restoreBackupCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "restore FILE",
		Short: "Fill a new store, of any kind, from a backup",
		Long: `Fill a new store, of any kind, from a backup. A store that is formatted is refused. If the
command is cut short, run it again. Stop every namenode of the old store before you start
one on the new. No replica is deleted until the datanodes have accounted for every block:
see "herdfs migrate status".`,
		Args: cobra.ExactArgs(1),
	}
	addConfFlags(cmd)
	addStoreFlag(cmd, defaultStore)
	addNameserviceFlag(cmd)
	show := addJSONFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		s, err := setupOf(cmd)
		if err != nil {
			return err
		}
		if err := namenode.Restore(cmd.Context(), s.namenode(), args[0]); err != nil {
			return err
		}
		return show(restored{args[0]})
	}
	return cmd
}

type restored struct {
	File string `json:"restored"`
}

func (restored) String() string { return "restored\n" }
