package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"herdfs/internal/ndbconfig"
)

func configNDBCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "ndb",
		Short: "Print the config.ini of an NDB cluster that survives the loss of a zone",
		Long: `Print the config.ini of an NDB cluster with a copy of the data in each of two or
three zones. Its comments give the matching store URL.

Give --data and --sql for each zone. The zones' first data nodes make one node
group, their second another, and so on. Two zones need an --arbitrator in a third.
Any host may be followed by :port.`,
		Example: `  herdfs config ndb --name prod --data a=data1 --data b=data2 \
    --sql a=db1 --sql b=db2 --arbitrator c=mgm3 > config.ini`,
		Args: cobra.NoArgs,
	}
	var lists ndbconfig.Lists
	flags := cmd.Flags()
	name := flags.String("name", "", "the cluster's `name`, unlike any other's (required)")
	flags.StringArrayVar(&lists.Data, "data", nil, "a zone's data nodes, as `zone=host,host`")
	flags.StringArrayVar(&lists.SQL, "sql", nil, "a zone's SQL nodes, as `zone=host,host`")
	flags.StringArrayVar(&lists.Management, "management", nil, "a zone's management node, as `zone=host` (default the host of its first SQL node)")
	flags.StringArrayVar(&lists.Arbitrator, "arbitrator", nil, "a management node in a zone without data, as `zone=host`")
	dataDir := flags.String("data-dir", "/var/lib/ndb", "the `directory` of each data and management node")
	memory := flags.String("data-memory", ndbconfig.DefaultDataMemory, "the `size` of each data node's DataMemory")
	flags.StringArrayVar(&lists.Settings, "set", nil, "any other setting of the data nodes, as `name=value`")
	cobra.CheckErr(cmd.MarkFlagRequired("name"))

	cmd.RunE = func(*cobra.Command, []string) error {
		if flags.Changed("data-memory") {
			if slices.ContainsFunc(lists.Settings, func(s string) bool { return strings.HasPrefix(strings.ToLower(s), "datamemory=") }) {
				return errors.New("give --data-memory or --set DataMemory, not both")
			}
			lists.Settings = append(lists.Settings, ndbconfig.DataMemory+"="+*memory)
		}
		spec, err := lists.Parse()
		if err != nil {
			return err
		}
		spec.Name, spec.DataDir = *name, *dataDir
		cluster, err := ndbconfig.New(spec)
		if err != nil {
			return err
		}
		_, err = fmt.Print(cluster.INI())
		return err
	}
	return cmd
}
