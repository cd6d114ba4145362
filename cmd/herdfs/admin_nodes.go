package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"herdfs/internal/admin"
)

func namenodesCommand() *cobra.Command {
	return adminSubcommand(&cobra.Command{
		Use:   "namenodes",
		Short: "List the live namenodes, their zones, and which one leads",
		Args:  cobra.NoArgs,
	}, func(ctx context.Context, c *admin.Client, _ []string) (fmt.Stringer, error) { return c.Namenodes(ctx) })
}

func nodesCommand() *cobra.Command {
	return adminSubcommand(&cobra.Command{
		Use:   "nodes",
		Short: "List the datanodes, and their progress in decommissioning or maintenance",
		Args:  cobra.NoArgs,
	}, func(ctx context.Context, c *admin.Client, _ []string) (fmt.Stringer, error) { return c.Nodes(ctx) })
}

func refreshNodesCommand() *cobra.Command {
	return adminSubcommand(&cobra.Command{
		Use:   "refresh-nodes",
		Short: "Put changes to dfs.hosts and dfs.hosts.exclude in force",
		Long: `Have one namenode read its dfs.hosts and dfs.hosts.exclude again, and put them in force
on every namenode. Unless they all have the same files, choose it with --fs HOST:PORT.`,
		Args: cobra.NoArgs,
	}, func(ctx context.Context, c *admin.Client, _ []string) (fmt.Stringer, error) {
		return c.RefreshNodes(ctx)
	})
}
