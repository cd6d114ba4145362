package main

import (
	"cmp"
	"errors"
	"os"

	"github.com/spf13/cobra"

	"herdfs/internal/config"
)

func configCommand() *cobra.Command {
	return group(&cobra.Command{Use: "config", Short: "Print configuration"}, configClientCommand(), configNDBCommand())
}

func configClientCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "client",
		Short: "Print the core-site.xml that lets a client use every namenode",
		Long: `Print the settings that let a Hadoop client use every namenode, and fail over
between them. Save them as the client's core-site.xml: it needs no other file.
The namenodes are those of --namenodes, or else of the cluster's configuration,
with all of its nameservices and its ViewFs mount tables.`,
		Example: "  herdfs config client --nameservice prod --namenodes nn1:8020,nn2:8020 > core-site.xml",
		Args:    cobra.NoArgs,
	}
	confDir, defines := addConfFlags(cmd)
	flags := cmd.Flags()
	name := flags.String("nameservice", "", "the `name` in hdfs:// URLs (default the configured one, else "+config.DefaultNameservice+")")
	addrs := flags.StringSlice("namenodes", nil, "the namenodes' `addresses`, separated by commas; no configuration is read")
	providerName := flags.String("provider", "failover", "the Java client's proxy `provider`: failover, hedging or observer")

	settings := func(provider config.ProxyProvider) (map[string]string, error) {
		if !flags.Changed("namenodes") {
			conf, err := loadConfig(*confDir, *defines)
			if err != nil {
				return nil, err
			}
			return conf.Reader().ClientSettings(*name, provider)
		}
		if flags.Changed("conf") || flags.Changed("define") {
			return nil, errors.New("--namenodes takes the place of --conf and -D; give one or the other")
		}
		n, err := config.NewNameservice(cmp.Or(*name, config.DefaultNameservice), *addrs)
		return n.ClientSettings(provider), err
	}
	cmd.RunE = func(*cobra.Command, []string) error {
		provider, err := config.ParseProxyProvider(*providerName)
		if err != nil {
			return err
		}
		all, err := settings(provider)
		if err != nil {
			return err
		}
		return config.Write(os.Stdout, all)
	}
	return cmd
}
