package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"herdfs/datanode"
)

func datanodeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "datanode",
		Short: "Run a datanode",
		Long:  `Run a datanode. It waits for its namenodes, and prints "ready ADDRESS" once one knows its blocks.`,
	}
	return serverCommand(cmd, func(ctx context.Context, s setup) error {
		node, err := datanode.Start(ctx, datanode.Options{ConfDir: s.confDir, Settings: s.settings, Log: s.log})
		if err != nil {
			return unlessStopped(ctx, err)
		}
		if err := node.WaitServing(ctx); err != nil {
			return errors.Join(unlessStopped(ctx, err), node.Close())
		}
		fmt.Println("ready " + node.TransferAddr())
		return serve(ctx, node)
	})
}
