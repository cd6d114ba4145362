package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"herdfs/namenode"
)

const defaultStore = "the setting " + keyStore + ", else a folder in dfs.namenode.name.dir"

func (s setup) namenode() namenode.Options {
	return namenode.Options{ConfDir: s.confDir, Settings: s.settings, Log: s.log}
}

func addNameserviceFlag(cmd *cobra.Command) {
	addSettingFlag(cmd, "nameservice", "dfs.nameservice.id", "the `name` of one of dfs.nameservices (default the one with an address of this machine)")
}

func formatCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "format",
		Short: "Make a new, empty file system in a store",
		Long:  "Make a new, empty file system in a store. A store that has one already is left as it is.",
	}
	addStoreFlag(cmd, defaultStore)
	addNameserviceFlag(cmd)
	addSettingFlag(cmd, "cluster-id", "herdfs.cluster.id", "the `id` of the cluster whose datanodes this namespace is to share (default a new one)")
	return serverCommand(cmd, func(ctx context.Context, s setup) error {
		if err := namenode.Format(ctx, s.namenode()); err != nil {
			return err
		}
		fmt.Println("formatted")
		return nil
	})
}

func namenodeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "namenode",
		Short: "Run a namenode",
		Long: `Run a namenode on a formatted store. It prints "ready hdfs://ADDRESS" once it serves.
Any number may share a MySQL store. On SIGTERM it sends its clients to the others,
answers the calls in flight, and leaves.`,
	}
	addStoreFlag(cmd, defaultStore)
	addNameserviceFlag(cmd)
	return serverCommand(cmd, func(ctx context.Context, s setup) error {
		node, err := namenode.Start(ctx, s.namenode())
		if err != nil {
			return unlessStopped(ctx, err)
		}
		fmt.Println("ready hdfs://" + node.Addr())
		<-ctx.Done()
		return node.Close()
	})
}
