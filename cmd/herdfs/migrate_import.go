package main

import (
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"herdfs/namenode"
)

func migrateImportCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "import NAMEDIR",
		Short: "Load the image of an Apache namenode into an empty store",
		Long: `Load the newest image in an Apache namenode's name directory into an empty store, in place
of herdfs format, and verify the result. The directory is only read. If the import is cut
short, no namenode starts on the store, and the same command resumes it.`,
	}
	addStoreFlag(cmd, defaultStore)
	addNameserviceFlag(cmd)
	scratch := cmd.Flags().String("scratch", "", "a `directory` for sorting, with room for six times the image, uncompressed (default $TMPDIR)")
	show := addJSONFlag(cmd)
	serverCommand(cmd, func(ctx context.Context, s setup) error {
		done, err := namenode.Import(ctx, s.namenode(), namenode.ImportOptions{Source: cmd.Flags().Arg(0), Scratch: *scratch})
		if err != nil {
			return err
		}
		return show(imported{done})
	})
	cmd.Args = cobra.ExactArgs(1)
	return cmd
}

type imported struct{ *namenode.Imported }

func (r imported) String() string {
	var b strings.Builder
	fmt.Fprintf(&b, "Imported and verified %s, up to transaction %d.\n", r.Image, r.TransactionID)
	fmt.Fprintf(&b, "Cluster %s, block pool %s.\n", r.ClusterID, r.PoolID)
	fmt.Fprintf(&b, "Files: %d (%d open). Directories: %d. Links: %d. Blocks: %d. Delegation tokens: %d.\n",
		r.Files, r.OpenFiles, r.Directories, r.Symlinks, r.Blocks, r.Tokens)
	if r.LeftOut > 0 {
		fmt.Fprintf(&b, "Inodes left out, since no path leads to them: %d.\n", r.LeftOut)
	}
	b.WriteString("No replica is deleted until every block is accounted for. Start the namenodes, and see `herdfs migrate status`.\n")
	return b.String()
}
